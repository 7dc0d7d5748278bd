"""The bulk energy along one field, from which that field's scales, phases and doubts follow.

With one field and a potential in φ alone, this is the potential. Otherwise it is a cut through it: other
fields lie in their lower wells, or where they start if the energy does not move them;
two members of a family trade places as they do across a boundary, and x, y,
z and t are those at which f is least convex.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distpf.expressions import Formula
from distpf.expressions.algebra import add, apply, derivative, multiply, subtract
from distpf.expressions.arrays import evaluated
from distpf.expressions.tree import Expression, symbols
from distpf.job import Job
from distpf.job.field_tables import formula_of
from distpf.job.initial import FromFormula, Random
from distpf.model.description import FieldGroup, model_of

_MOVING, _INSET, _PARTNER = "[phi]", "[inset]", "[partner]"  # symbols
_INSETS = (0.0, 0.02)  # of a span: where other fields lie, the second if f is undefined in their wells
_TIMES = 9

_Values = tuple[tuple[str, float], ...]


class Cut(NamedTuple):
    """A formula of the job as a function of one field."""

    expression: Expression
    fixed: _Values  # x, y, z, t, the inset and the parameters

    def __call__(self, phi: ArrayLike, order: int = 0) -> NDArray[np.float64]:
        """It or a derivative of it; NaN where that is undefined."""
        expression, phi = self.expression, np.asarray(phi, dtype=float)
        for _ in range(order):
            expression = derivative(expression, _MOVING)
        values = evaluated(expression, {**dict(self.fixed), _MOVING: phi})
        return np.where(np.isfinite(values), values, np.full(phi.shape, np.nan))


@dataclass(frozen=True)
class Profile:
    wells: tuple[float, ...]
    gamma1: float
    gamma2: float | None  # of the built-in well, whose phases and scales need no search
    potential: Cut
    mobility: Cut  # not yet clipped at 0
    flat_curvature: float  # stands in for f″/2 if f is flat
    is_whole: bool  # rather than a cut through a potential in more than φ

    @property
    def span(self) -> float:
        return self.wells[1] - self.wells[0]


def profile(job: Job, group: FieldGroup | None = None, member: int | None = None) -> Profile:
    """Of the first field unless one is given. With a family's `member`, from 0, that alone moves."""
    model = model_of(job)
    group = group or model.groups[0]
    trades = member is None and (group.count or 0) > 1
    state: dict[str, Expression] = {name: name for name in (*model.parameters, *"xyzt")}
    state |= {**dict(_members(job, group, None if trades else member or 0)), "i": (member or 0) + 1.0}
    state.setdefault(group.name, _MOVING)
    f = model.potential.interpret(state, apply)
    f = multiply(0.5, f) if trades else f  # each has half the boundary's
    if not group.equation.is_pushed:
        f = multiply(0.5, _MOVING, _MOVING)  # whose slope is the field itself
    cut = _least_convex(tuple(Cut(f, fixed) for fixed in _candidates(job, f)), group.wells)
    flow = group.mobility.interpret(state, apply) if isinstance(group.mobility, Formula) else group.mobility
    # That of the longest wave; or with no gradient energy, one that would move nothing in the whole run.
    k2, speed = max(job.grid.size) ** -2, flow if isinstance(flow, float) and flow else 1.0
    flat = group.mean_gamma1 / max(job.grid.size) ** 2 or 1e-6 / (
        speed * group.equation.operator(k2) * job.time.end
    )
    return Profile(
        group.wells, group.mean_gamma1, model.gamma2, cut, Cut(flow, cut.fixed), flat, model.is_plain
    )


def cut_with_partner(
    job: Job, group: FieldGroup, partner: FieldGroup
) -> Callable[[ArrayLike, ArrayLike], NDArray[np.float64]]:
    """The potential as a function of two fields, neither of them a family. The rest is as in `profile`."""
    model, fixed = model_of(job), dict(profile(job, group).potential.fixed)
    state: dict[str, Expression] = {name: name for name in (*model.parameters, *"xyzt")}
    f = model.potential.interpret(state | dict(_members(job, group, 0)) | {partner.name: _PARTNER}, apply)

    def at(phi: ArrayLike, other: ArrayLike) -> NDArray[np.float64]:
        values = evaluated(f, {**fixed, _MOVING: np.asarray(phi), _PARTNER: np.asarray(other)})
        return np.where(np.isfinite(values), values, np.full(np.broadcast(phi, other).shape, np.nan))

    return at


def _members(job: Job, group: FieldGroup, moving: int | None) -> Iterator[tuple[str, Expression]]:
    """Where each lies along the cut. If no one member of the group moves, its first two trade places."""
    for other in model_of(job).groups:
        (a, b), count = other.wells, other.count or 1
        values = [add(a, multiply((b - a) / count, _INSET))] * count
        if other.name == group.name and moving is None:
            room, both = (subtract(1.0, add(*values[2:])), 1.0) if other.sum_to_one else (1.0, a + b)
            values[:2] = multiply(room, _MOVING), multiply(room, subtract(both, _MOVING))
        elif other.name == group.name:
            values[moving or 0] = _MOVING
        elif not other.equation.is_pushed:
            values = [usual_value(job, other)] * count
        elif other.sum_to_one:
            values[0] = subtract(1.0, add(*values[1:]))
        yield from zip(other.members, values, strict=True)


def usual_value(job: Job, group: FieldGroup) -> float:
    """Of a start: a temperature in kelvin is nowhere near its wells."""
    if not isinstance(group.initial, FromFormula):
        return group.initial.mean if isinstance(group.initial, Random) else group.wells[0]
    axes = zip("xyz", job.grid.origin, job.grid.size, strict=False)
    diagonal = {name: low + size * np.linspace(0.05, 0.95, 9) for name, low, size in axes}
    values = formula_of(job, group.initial.formula).evaluate(**diagonal, t=0.0, i=1)
    return float(np.median(np.nan_to_num(values)))


def _candidates(job: Job, f: Expression) -> Iterator[_Values]:
    choices = {_INSET: list(_INSETS)}
    for name, low, size, h in zip("xyz", job.grid.origin, job.grid.size, job.grid.spacing, strict=False):
        choices[name] = [low + size / 2, low + h / 2, low + size - h / 2]
    choices["t"] = np.linspace(0, job.time.end, _TIMES).tolist()
    for chosen in itertools.product(
        *(each if name in symbols(f) else each[:1] for name, each in choices.items())
    ):
        yield (*zip(choices, chosen, strict=True), *model_of(job).parameters.items())


@cache
def _least_convex(cuts: tuple[Cut, ...], wells: tuple[float, ...]) -> Cut:
    phi = np.linspace(wells[0], wells[1], 19)[1:-1]

    def rank(cut: Cut) -> tuple[float, ...]:
        is_defined = np.isfinite(cut(phi) + (curvature := cut(phi, 2)))
        return -is_defined.sum(), dict(cut.fixed)[_INSET], curvature[is_defined].min(initial=np.inf)

    return min(cuts, key=rank) if len(cuts) > 1 else cuts[0]
