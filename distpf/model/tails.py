"""How a grain fades away inside another, and so where a sparse family may leave it out."""

import math
from typing import NamedTuple

import numpy as np

from distpf.expressions.algebra import apply, derivative
from distpf.expressions.arrays import evaluated
from distpf.job import Job
from distpf.model.defaults import TOLERANCE
from distpf.model.description import FieldGroup, model_of
from distpf.model.profile import usual_value

_THRESHOLD, _MOST_THRESHOLD = 3e-3, 1e-2  # of the upper well; the first at the default tolerance
_SAMPLES = 64
COLUMNS = ("entries_per_cell", "dropped_energy")  # of series.csv


class Tails(NamedTuple):
    threshold: float
    length: float  # over which a grain falls by the factor e
    rings: int  # of cells that are kept around those above the threshold


def tails(job: Job, group: FieldGroup) -> Tails:
    share = min(_THRESHOLD * ((job.time.tolerance or TOLERANCE) / TOLERANCE) ** (2 / 3), _MOST_THRESHOLD)
    curvatures = at_absence(job, group, group.wells[1], 2)
    length = math.sqrt(2 * group.gamma1 / np.median(curvatures[curvatures > 0]))
    return Tails(share * group.wells[1], length, max(round(length / min(job.grid.spacing)), 1))


def at_absence(job: Job, group: FieldGroup, other: float, order: int) -> np.ndarray:
    """A derivative of f along a grain that is 0, beside one `other`; in each of the `surroundings`."""
    model, (first, second) = model_of(job), group.members
    f = model.potential.interpret(
        {name: name for name in (*model.parameters, *model.members, *"xyzt")}, apply
    )
    for _ in range(order):
        f = derivative(f, second)
    return np.broadcast_to(evaluated(f, surroundings(job) | {first: other, second: 0.0}), _SAMPLES)


def surroundings(job: Job) -> dict[str, np.ndarray | float]:
    """Samples of x, y, z and t, and of the fields: between their wells, or where they start."""
    model, chance = model_of(job), np.random.Generator(np.random.Philox(key=0))
    ranges: dict[str, tuple[float, ...]] = {
        name: (low, low + size)
        for name, low, size in zip("xyz", job.grid.origin, job.grid.size, strict=False)
    }
    for group in model.groups:
        is_held = not group.equation.is_pushed and group.initial.kind in ("formula", "random")
        ranges |= dict.fromkeys(group.members, (usual_value(job, group),) * 2 if is_held else group.wells)
    ranges["t"] = (0.0, job.time.end)
    return {name: chance.uniform(ends[0], ends[1], _SAMPLES) for name, ends in ranges.items()} | dict(
        model.parameters
    )
