"""Whether the potential, the mobilities and the sources are defined on the initial field."""

import math
from collections.abc import Iterator

import numpy as np

from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.grid import cells
from distpf.initial.starts import group_tiles, small_tiles
from distpf.job import Job
from distpf.model import model_of

_EVALUATED_VALUES = 2**21  # of a larger start, only a sample is put into the formulas


def require_defined(job: Job, extremes: tuple[float, float]) -> None:
    """`extremes` are the least and the greatest initial value, which serve if there is one field."""
    model = model_of(job)
    formulas = [("model.potential", model.potential, model.groups[0])] if model.gamma2 is None else []
    given = ((g.key(key), getattr(g, key), g) for g in model.groups for key in ("mobility", "source"))
    formulas += [entry for entry in given if isinstance(entry[1], Formula)]
    is_plain = not model.naming.is_by_field and all(each.used <= {"phi", "t"} for _, each, _ in formulas)
    for values in [{"phi": np.array(extremes)}] if is_plain else _first_values(job):
        for key, formula, own in formulas:
            # A step takes a source half way through, so that one such as 1/sqrt(t) will do.
            time = 1e-9 * job.time.end if key.endswith("source") else 0.0
            differs = own.count and formula.free & {own.name, "i"}
            for number in range(1, len(own.members) + 1) if differs else [1]:
                if (undefined := ~np.isfinite(formula.evaluate(**values, t=time, i=number))).any():
                    place = _place(job, formula.used, values, int(undefined.argmax()))
                    raise InputError(
                        f"{key}: is undefined at {place}, which the initial field reaches. "
                        "Keep the field inside the formula's domain."
                    )


def _first_values(job: Job) -> Iterator[dict[str, np.ndarray]]:
    """Fields, families and coordinates in the cells of the domain, a tile at a time."""
    every, count = model_of(job).groups, len(model_of(job).members)
    is_small = math.prod(job.grid.cells) * count <= _EVALUATED_VALUES
    boxes = [cells.whole(job.grid)] if is_small else cells.sample(job.grid, in_blocks=True)
    tiles = [tile for box in boxes for tile in small_tiles(box, count)]
    for parts in zip(*(group_tiles(job, group, tiles) for group in every), strict=True):
        tile, _, inside = parts[0]
        inside = np.ones(cells.box_shape(tile), bool) if inside is None else inside
        values = {
            axis: np.broadcast_to(x, inside.shape)[inside]
            for axis, x in cells.centres(job.grid, tile).items()
        }
        for group, (_, stack, _) in zip(every, parts, strict=True):
            values[group.name] = stack[:, inside] if group.count else stack[0, inside]
        yield values


def _place(job: Job, used: frozenset[str], values: dict[str, np.ndarray], cell: int) -> str:
    names = used | {group.name for group in model_of(job).groups if used.intersection(group.members)}
    shown = {name: np.atleast_1d(array[..., cell]) for name, array in values.items() if name in names}
    return (
        ", ".join(f"{name} = {' '.join(f'{x:g}' for x in numbers)}" for name, numbers in shown.items())
        or "t = 0"
    )
