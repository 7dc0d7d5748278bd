"""Boundaries that differ by misorientation, after Moelans, Blanpain and Wollants (2008).

Each pair of grains adds its own g ηᵢ² ηⱼ² to f. The tension that a g gives is the least of 2 ∫ √(γ1 f) ds
over the paths from one grain to the other, in the plane of their fields. It is tabulated, and read backwards.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.job import Job
from distpf.job.field_tables import ANGLE, Varying
from distpf.model.crystal import LARGEST_ANGLE
from distpf.model.description import FieldGroup
from distpf.model.grain_pair import GrainPair, grain_pair

BINS = 2**14  # of sin(angle/2), from 0 to 1
_STEEPNESS = 2.0 ** np.linspace(-4, 4, 17)  # of a tail, as f″ over that of the potential alone
_NARROWEST = 2.5  # cells across a boundary
_POINTS, _BENDS = 200, 5  # along a path, and in its shape


class PairLaws(NamedTuple):
    """In each bin of the misorientation."""

    excess: np.ndarray  # g
    mobility: np.ndarray  # the factor on M


class _Tensions(NamedTuple):
    excess: np.ndarray  # g, rising
    tension: np.ndarray  # over that with g = 0
    width: np.ndarray


def pair_laws(job: Job, group: FieldGroup) -> PairLaws:
    """Raises InputError for factors that cannot be had.

    A curved boundary's speed is 2 γ1 M times its curvature, whatever g is. So M takes both factors.
    """
    laws = group.boundaries
    assert laws
    angles = np.degrees(2 * np.arcsin((np.arange(BINS) + 0.5) / BINS)).clip(max=LARGEST_ANGLE[laws.symmetry])
    energy, mobility = _factors(laws.energy, angles), _factors(laws.mobility, angles)

    def require(key: str, values: np.ndarray, holds: np.ndarray, fix: str) -> None:
        if not holds.all():
            at = np.argmax(np.where(holds, -1, np.nan_to_num(abs(values - 1), nan=math.inf)))
            raise InputError(
                f"{group.key(f'boundaries.{key}')}: is {values[at]:.3g} at {angles[at]:.3g} degrees. {fix}"
            )

    require("mobility", mobility, (mobility >= 0) & (mobility < math.inf), "Keep it finite, and 0 or more.")
    require(
        "mobility", mobility, mobility.any(keepdims=True), "It is 0 at every angle, so nothing would move."
    )
    if (energy == 1).all():
        return PairLaws(np.zeros(BINS), mobility)
    table = _tensions(grain_pair(job, group))
    is_carried = (table.width >= _NARROWEST * max(_spacings(job))) | (table.excess <= 0)
    least, most = (
        math.ceil(100 * table.tension[0]) / 100,
        math.floor(100 * table.tension[is_carried][-1]) / 100,
    )
    fix = (
        f"This potential and grid carry {least:g} to {most:g}: below that a boundary is too wide, and "
        f"above it too thin. Scale it so that the largest is 1, and bound it, as in max({least:g}, ...)."
    )
    require("energy", energy, (least <= energy) & (energy <= most), fix)
    from scipy.interpolate import CubicSpline

    return PairLaws(CubicSpline(table.tension, table.excess)(energy), energy * mobility)


def _spacings(job: Job) -> list[float]:
    return [h for h, cells in zip(job.grid.spacing, job.grid.cells, strict=True) if cells > 1] or [0.0]


def _factors(law: Varying, angles: np.ndarray) -> np.ndarray:
    return law.evaluate(**{ANGLE: angles}) if isinstance(law, Formula) else np.full(angles.shape, law)


@cache
def _tensions(pair: GrainPair) -> _Tensions:
    """The path is symmetric. On its half, with d = (η1 − η2)/b, η1 + η2 is b and a polynomial bend in d."""
    from scipy.optimize import minimize

    d = np.linspace(0, 1, 2 * _POINTS + 1)
    shapes = np.polynomial.legendre.legvander(2 * d - 1, _BENDS - 1) * (1 - d[:, None])
    level = pair(pair.well, 0.0)

    def height(bends: np.ndarray, excess: float) -> tuple[np.ndarray, np.ndarray]:
        first, second = (pair.well * (1 + shapes @ bends + sign * d) / 2 for sign in (1, -1))
        steps = np.hypot(np.diff(first[::2]), np.diff(second[::2]))
        return (pair(first, second) - level + excess * (first * second) ** 2).clip(min=0), steps

    def length(bends: np.ndarray, excess: float) -> float:
        f, steps = height(bends, excess)
        return float(np.sqrt(f[1::2] / unit) @ steps / pair.well)

    unit = pair.tail_curvature * pair.well**2
    excesses = (_STEEPNESS - 1) * pair.tail_curvature / (2 * pair.well**2)
    best = [minimize(length, np.zeros(_BENDS), (excess,), tol=1e-7) for excess in excesses]
    tensions = np.array([path.fun for path in best])
    passes = np.array([height(path.x, excess)[0][0] for path, excess in zip(best, excesses, strict=True)])
    if not (np.diff(tensions) > 0).all():
        raise InputError(
            "boundaries.energy needs a model.potential whose boundaries lose tension smoothly as the "
            "coupling of two grains falls. Remove that key, or use a quartic in sum(eta^2) and sum(eta^4)."
        )
    widths = pair.well * np.sqrt(2 * pair.gamma1 / passes)
    return _Tensions(excesses, tensions / tensions[excesses == 0], widths)
