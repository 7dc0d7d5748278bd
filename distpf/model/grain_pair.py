"""The potential of a sparse family as a function of two grains, which is all that a boundary feels."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distpf.expressions.algebra import apply, derivative
from distpf.expressions.arrays import evaluated
from distpf.expressions.tree import Expression, symbols
from distpf.job import Job
from distpf.model.description import FieldGroup, model_of
from distpf.model.profile import usual_value

_MOST_SURROUNDINGS = 81


@dataclass(frozen=True)
class GrainPair:
    f: Expression
    names: tuple[str, ...]  # of the two grains
    others: tuple[tuple[str, float], ...]  # the values of all else in f
    well: float  # b, a grain's value inside itself
    gamma1: float

    def __call__(self, first: ArrayLike, second: ArrayLike, *along: int) -> np.ndarray:
        """f, or its derivative along the grains with these places."""
        f = self.f
        for place in along:
            f = derivative(f, self.names[place])
        grains = dict(zip(self.names, map(np.asarray, (first, second)), strict=True))
        return evaluated(f, dict(self.others) | grains) + np.zeros(np.broadcast(first, second).shape)

    @property
    def tail_curvature(self) -> float:
        """f″ along a grain that is absent, inside another."""
        return float(self(self.well, 0.0, 1, 1))


def grain_pairs(job: Job, group: FieldGroup) -> Iterator[GrainPair]:
    """In the middle of the box at t = 0, with each other field where it starts, or else in either well."""
    model = model_of(job)
    f = model.potential.interpret(
        {name: name for name in (*model.parameters, *model.members, *"xyzt")}, apply
    )
    middle = {
        name: low + size / 2 for name, low, size in zip("xyz", job.grid.origin, job.grid.size, strict=False)
    }
    choices = {
        member: dict.fromkeys((usual_value(job, other), *other.wells))
        for other in model.groups
        for member in other.members
        if not other.is_sparse and member in symbols(f)
    }
    for values in itertools.islice(itertools.product(*choices.values()), _MOST_SURROUNDINGS):
        others = {**model.parameters, **middle, "t": 0.0, **dict(zip(choices, values, strict=True))}
        yield GrainPair(f, group.members, tuple(others.items()), group.wells[1], group.gamma1)


def grain_pair(job: Job, group: FieldGroup) -> GrainPair:
    """The first in which a grain is nearest to rest in its upper well, and keeps other grains out."""

    def unrest(pair: GrainPair) -> float:
        slope, curvature = float(pair(pair.well, 0.0, 0)), pair.tail_curvature
        return (
            round(abs(slope) / (curvature * pair.well), 1) if curvature > 0 and np.isfinite(slope) else np.inf
        )

    return min(grain_pairs(job, group), key=unrest)
