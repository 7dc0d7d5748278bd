"""The bulk energy along one field, from which that field's scales, phases and doubts follow.

With one field and a potential in φ alone, this is the potential. Otherwise it is a cut through it: other
fields lie in their lower wells, two members of a family trade places as they do across a boundary, and x, y,
z and t are those at which f is least convex.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distpf.job import Job
from distpf.job.groups import Group, formula_of, groups, parameters

_INSET = 0.02  # of a span: where other fields lie if f is undefined in their wells
_TIMES = 9


@dataclass(frozen=True)
class Cut:
    """A formula of the job as a function of one field."""

    identity: tuple[Any, ...]  # all that decides its expression
    arguments: tuple[float, ...]  # x, y, z, t, the inset, and the defined numbers
    express: Callable[[], tuple[Any, list[Any]]] = field(compare=False)  # the expression, and its symbols

    def __call__(self, phi: NDArray[np.float64], order: int = 0) -> NDArray[np.float64]:
        function = _derivative(replace(self, arguments=()), order)

        def guarded(value: float) -> float:
            try:
                return float(function(float(value), *self.arguments))
            except (ArithmeticError, ValueError, TypeError):
                return np.nan

        with np.errstate(all="ignore"):
            return np.asarray(np.vectorize(guarded, otypes=[float])(phi))


@dataclass(frozen=True)
class Profile:
    wells: tuple[float, ...]
    gamma1: float
    gamma2: float | None  # of the built-in well, f = γ2 (φ − a)² (b − φ)²
    potential: Cut | None
    mobility: Cut | float
    longest: float  # side of the box
    is_whole: bool  # rather than a cut through a potential in more than φ

    @property
    def span(self) -> float:
        return self.wells[1] - self.wells[0]


def potential(profile: Profile, phi: ArrayLike, order: int = 0) -> NDArray[np.float64]:
    """f or a derivative of it; NaN or infinite where it is undefined."""
    phi = np.asarray(phi, dtype=float)
    if profile.potential is None:
        root = np.polynomial.Polynomial([0.0, profile.span, -1.0])  # in φ − a
        return np.asarray(profile.gamma2 * (root**2).deriv(order)(phi - profile.wells[0]))
    return profile.potential(phi, order)


def mobility(profile: Profile, phi: ArrayLike) -> NDArray[np.float64]:
    if isinstance(profile.mobility, Cut):
        return np.maximum(profile.mobility(np.asarray(phi, dtype=float)), 0.0)
    return np.full(np.shape(phi), profile.mobility)


def profile(job: Job, group: Group | None = None, member: int | None = None) -> Profile:
    """Of the first field unless one is given. With a family's `member`, from 0, that alone moves."""
    group, text = group or groups(job)[0], job.model.potential
    cut, arguments, is_whole = None, _candidates(job, set())[0], not job.fields
    if text is not None:
        used = formula_of(job, text).used
        cut = _least_convex(_cut(job, text, group, member, True), tuple(_candidates(job, used)), group.wells)
        arguments, is_whole = cut.arguments, is_whole and used <= {"phi"}
    flow = group.mobility
    return Profile(
        group.wells,
        group.gamma1,
        job.model.gamma2 if cut is None else None,
        cut,
        replace(_cut(job, flow, group, member, False), arguments=arguments)
        if isinstance(flow, str)
        else flow,
        max(job.grid.size),
        is_whole,
    )


def _candidates(job: Job, used: frozenset[str] | set[str]) -> list[tuple[float, ...]]:
    grid, choices = job.grid, []
    for axis, name in enumerate("xyz"):
        low, size, h = (
            (grid.origin[axis], grid.size[axis], grid.spacing[axis]) if axis < grid.ndim else (0, 0, 0)
        )
        choices.append([low + size / 2, low + h / 2, low + size - h / 2][: 3 if name in used else 1])
    choices.append(np.linspace(0, job.time.end, _TIMES if "t" in used else 1).tolist())
    numbers = parameters(job).values()
    insets = [0.0, _INSET] if job.fields else [0.0]
    return [(*place, inset, *numbers) for inset in insets for place in itertools.product(*choices)]


@cache
def _least_convex(cut: Cut, candidates: tuple[tuple[float, ...], ...], wells: tuple[float, ...]) -> Cut:
    cuts = [replace(cut, arguments=arguments) for arguments in candidates]
    phi = np.linspace(wells[0], wells[1], 19)[1:-1]

    def rank(cut: Cut) -> tuple[float, ...]:
        is_defined = np.isfinite(cut(phi) + (curvature := cut(phi, 2)))
        return -is_defined.sum(), cut.arguments[4], curvature[is_defined].min(initial=np.inf)

    return min(cuts, key=rank) if len(cuts) > 1 else cuts[0]


def _cut(job: Job, text: str, group: Group, member: int | None, is_energy: bool) -> Cut:
    others = tuple((g.name, g.count, g.sum_to_one, g.wells if job.fields else None) for g in groups(job))
    numbers = tuple(parameters(job))
    identity = (formula_of(job, text).key, others, numbers, group.name, member, is_energy)
    return Cut(identity, (), lambda: _expression(job, text, group, member, is_energy))


def _expression(
    job: Job, text: str, group: Group, member: int | None, is_energy: bool
) -> tuple[Any, list[Any]]:
    from distpf.physics import symbolic as on

    algebra, inset = on.Algebra(job), on.real("inset")
    expression, trades = algebra.parse(text, group), member is None and (group.count or 0) > 1
    states = []
    for other in algebra.groups:
        (a, b), count = other.wells, other.count or 1
        values = [a + inset * (b - a) / count] * count
        if other.name == group.name and trades:
            room = 1 - sum(values[2:]) if other.sum_to_one else 1
            values[:2] = room * on.OWN, room * ((1 if other.sum_to_one else a + b) - on.OWN)
        elif other.name == group.name:
            values[member or 0] = on.OWN
        elif other.sum_to_one:
            values[0] = 1 - sum(values[1:])
        states.append(values)
    named = {symbol: states[owner][place] for symbol, (owner, place) in algebra.named.items()}
    sums = {
        symbol: sum(
            term.xreplace(named | {on.EACH: value, on.EACH_NUMBER: on.sympy.Integer(number)})
            for number, value in enumerate(states[owner], 1)
        )
        for symbol, (owner, term) in algebra.sums.items()
    }
    expression = expression.xreplace(named | sums | {on.NUMBER: on.sympy.Integer((member or 0) + 1)})
    symbols = [on.OWN, *on.AXES.values(), on.TIME, inset, *algebra.parameters]
    return expression / 2 if trades and is_energy else expression, symbols  # each has half the boundary's


@cache
def _derivative(cut: Cut, order: int) -> Callable[..., float]:
    import sympy

    from distpf.physics.symbolic import derivative

    expression, symbols = cut.express()
    for _ in range(order):
        expression = derivative(expression, symbols[0])
    return sympy.lambdify(symbols, expression, "math", cse=True)  # type: ignore[no-any-return]
