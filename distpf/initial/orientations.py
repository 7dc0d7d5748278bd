"""Each grain's orientation, as a function of its number: random, near a texture, or from a file."""

import math
import re
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from distpf.initial.from_file import refusing
from distpf.initial.readers import text
from distpf.job import Job
from distpf.job.initial import Grains, Texture
from distpf.job.values import BadKey
from distpf.model import FieldGroup
from distpf.model.crystal import from_bunge

Orientations = Callable[[np.ndarray], np.ndarray]  # from grains' numbers to their unit quaternions, in rows


def orientations_of(job: Job, group: FieldGroup) -> Orientations:
    """The function raises InputError for a grain that the file lacks."""
    start = group.initial if isinstance(group.initial, Grains) else Grains.model_construct(kind="grains")
    if not (path := start.orientations):
        return partial(_drawn, start.seed, start.texture)

    def look_up(grains: np.ndarray) -> np.ndarray:
        with refusing(job, path, lambda _: group.key("initial.orientations")):
            numbers, quaternions = _table(path, path.stat().st_mtime_ns)
            places = np.searchsorted(numbers, grains).clip(max=len(numbers) - 1)
            if (missing := grains[numbers[places] != grains]).size:
                raise BadKey("path", f"has no line for grain {int(missing.min())}. Give every grain one.")
        return quaternions[places]

    return look_up


def _drawn(seed: int, texture: Texture | None, grains: np.ndarray) -> np.ndarray:
    """Four normal deviates point in a uniform direction, which as a quaternion is a uniform rotation."""
    uniform = _uniform(seed, grains, 5)
    radii, turns = np.sqrt(-2 * np.log(uniform[:, :2])), 2 * math.pi * uniform[:, 2:4]
    normal = np.hstack([radii * np.cos(turns), radii * np.sin(turns)])
    if texture:
        is_near = uniform[:, 4] <= texture.fraction
        axes = normal[is_near, 1:]
        lengths = np.linalg.norm(axes, axis=1, keepdims=True)
        halves = lengths * math.radians(texture.spread) / math.sqrt(3) / 2
        normal[is_near] = np.hstack([np.cos(halves), np.sin(halves) * axes / lengths])
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _uniform(seed: int, grains: np.ndarray, count: int) -> np.ndarray:
    """Numbers in (0, 1] for each grain. SplitMix64 can be entered anywhere, for a whole array at once."""
    places = grains.astype(np.uint64)[:, None] * np.uint64(count) + np.arange(count, dtype=np.uint64)
    bits = places * np.uint64(0x9E3779B97F4A7C15) + np.random.Philox(key=seed + (1 << 64)).random_raw(1)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits >> np.uint64(11)) + 1.0) * math.ldexp(1, -53)


@lru_cache(maxsize=2)
def _table(path: Path, version: int) -> tuple[np.ndarray, np.ndarray]:
    """The grains' numbers, rising, and their quaternions."""
    lines, _ = text.read_lines(path)
    separator = text.find_separator([line for _, line in lines[-20:]])
    rows = [
        text.TextRow(number, text.split_cells(line.rstrip(separator), separator)) for number, line in lines
    ]
    heading = " ".join(rows.pop(0).cells).lower() if text.read_number(rows[0].cells[0]) is None else ""
    if re.match(r"\W*(phi|φ|euler|angle)", heading):
        raise BadKey("path", "begins with an angle. Put the grain's number in the first column.")
    text.check_decimal_mark(rows, separator)
    values = text.read_values(rows) if rows else np.empty((0, 0))
    if values.shape[1] != 4:
        raise BadKey("path", f"has {values.shape[1]} columns. Give a grain's number and its 3 Bunge angles.")
    if (is_odd := ~np.isfinite(values).all(axis=1) | (np.rint(values[:, 0]) != values[:, 0])).any():
        raise BadKey("path", f"needs a whole number and 3 angles in line {rows[is_odd.argmax()].line}.")
    numbers, first, counts = np.unique(values[:, 0], return_index=True, return_counts=True)
    if counts.max() > 1:
        raise BadKey("path", f"lists grain {numbers[counts.argmax()]:.0f} more than once. Keep one line.")
    angles = values[first, 1:]
    if re.search(r"(?<![a-z])rad", heading):
        return numbers, from_bunge(np.degrees(angles))
    if 0 < abs(angles).max() < 6.3 and not re.search("deg|°", heading):
        raise BadKey(
            "path",
            "has no angle above 2 pi, so its unit is in doubt. Name it in a first line: "
            "grain, phi1 (rad), Phi (rad), phi2 (rad); or the same with deg.",
        )
    return numbers, from_bunge(angles)
