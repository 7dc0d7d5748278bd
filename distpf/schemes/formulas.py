"""The job's functions of the fields, for the kernels.

The built-in well is written out, which spares sympy.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from distpf.compiled import inlined, source_digest
from distpf.job import Job
from distpf.job.groups import formula_of, groups, parameters
from distpf.physics import volume as volumes
from distpf.schemes.cellwise import Cellwise, compiled

if TYPE_CHECKING:
    from distpf.physics.symbolic import Algebra

_made: dict[object, Cellwise] = {}  # the members of a sweep share their formulas


def force(job: Job) -> Cellwise:
    """f1′ = f′ − 2Sφ."""
    if job.model.potential is None:
        return Cellwise({0: [_well_force]}, "force")
    return _from_text(job, job.model.potential, _forces)


def energy(job: Job) -> Cellwise:
    """The whole cell's f, and the curvature that S must cover."""
    if job.model.potential is None:
        return Cellwise({0: [_well, _well_curvature]}, "energy")
    return _from_text(job, job.model.potential, _energies)


def root(job: Job) -> Cellwise:
    """EQ's defining value Q − √C0 for the whole cell, and its slope."""
    if job.scheme.quadratization == "natural":
        return Cellwise({0: [_natural_root, _natural_slope]}, "natural")
    if job.model.potential is None:
        bulk = Cellwise({0: [_well_bulk, _well_force]}, "bulk")
    else:
        bulk = _from_text(job, job.model.potential, _bulks)
    return bulk._replace(functions={group: _rooted(*pair) for group, pair in bulk.functions.items()})


def of_one_group(job: Job, text: str, group: int) -> Cellwise:
    """A mobility or a source."""
    return _from_text(job, text, _plain, group)


def slope_of_mobility(job: Job, text: str, group: int) -> Cellwise:
    return _from_text(job, text, _clipped_slope, group)


def volume(job: Job, group: int) -> Cellwise:
    """h and dh/dφ."""
    order = groups(job)[group].volume_order
    h, dh = map(inlined, volumes.volume_functions(order))

    @inlined
    def content(phi: float, number: float, shared: Any, cell: int, c: Any) -> float:
        own = c.groups[group]
        return h((phi - own.a) / (own.b - own.a))

    @inlined
    def slope(phi: float, number: float, shared: Any, cell: int, c: Any) -> float:
        own = c.groups[group]
        return dh((phi - own.a) / (own.b - own.a)) / (own.b - own.a)

    return Cellwise({group: [content, slope]}, repr((group, order, source_digest(volumes.__name__))))


def partners(job: Job, group: int) -> set[int]:
    """The other groups that this one's force depends on."""
    if len(groups(job)) == 1:
        return set()
    from distpf.physics.symbolic import Algebra

    algebra = Algebra(job)
    return algebra.groups_in(algebra.slope(algebra.parse(job.model.potential or 0.0), group)) - {group}


def _from_text(job: Job, text: str, express: Callable[..., Any], *group: int) -> Cellwise:
    kinds = tuple((each.name, min(each.count or 0, 2)) for each in groups(job))
    numbers = tuple(parameters(job))
    formula = formula_of(job, text)
    counts = tuple(each.count for each in groups(job) if each.name in formula.used)  # a sum may cancel to one
    if (key := (formula.key, kinds, counts, numbers, express, group)) not in _made:
        from distpf.physics.symbolic import Algebra

        algebra = Algebra(job)
        expression = algebra.parse(text, *(algebra.groups[place] for place in group))
        _made[key] = compiled(algebra, express(algebra, expression, *group))
    return _made[key]


def _forces(algebra: "Algebra", f: Any) -> dict[int, list[Any]]:
    return {
        g: [algebra.slope(f, g) - 2 * algebra.constant(g, "stabilizer") * algebra.own(g)] for g in algebra
    }


def _energies(algebra: "Algebra", f: Any) -> dict[int, list[Any]]:
    return {g: [algebra.whole(f), algebra.curvature(algebra.slope(f, g), g)] for g in algebra}


def _bulks(algebra: "Algebra", f: Any) -> dict[int, list[Any]]:
    f1 = f - sum(algebra.constant(g, "stabilizer") * algebra.square(g) for g in algebra)
    return {g: [algebra.whole(f1), *listed] for g, listed in _forces(algebra, f).items()}


def _plain(algebra: "Algebra", expression: Any, group: int) -> dict[int, list[Any]]:
    return {group: [expression]}


def _clipped_slope(algebra: "Algebra", mobility: Any, group: int) -> dict[int, list[Any]]:
    from sympy import Piecewise

    return {group: [Piecewise((algebra.slope(mobility, group), mobility > 0), (0, True))]}


def _rooted(bulk: Any, force: Any) -> list[Any]:
    @inlined
    def excess(phi: float, number: float, shared: Any, cell: int, c: Any) -> float:
        f1 = bulk(phi, number, shared, cell, c)
        return f1 / (math.sqrt(f1 + c.root_c0 * c.root_c0) + c.root_c0) if f1 else 0.0

    @inlined
    def slope(phi: float, number: float, shared: Any, cell: int, c: Any) -> float:
        radicand = bulk(phi, number, shared, cell, c) + c.root_c0 * c.root_c0
        return force(phi, number, shared, cell, c) / (2 * math.sqrt(radicand))

    return [excess, slope]


def _of_the_well(function: Callable[[float, float, float, float, float], float]) -> Any:
    """A function of φ, γ2, a, b and S."""
    inner = inlined(function)
    return inlined(
        lambda phi, _, __, ___, c: inner(
            phi, c.numbers[0], c.groups[0].a, c.groups[0].b, c.groups[0].stabilizer
        )
    )


_well = _of_the_well(lambda phi, gamma2, a, b, s: gamma2 * ((phi - a) * (b - phi)) ** 2)
_well_bulk = _of_the_well(lambda phi, gamma2, a, b, s: gamma2 * ((phi - a) * (b - phi)) ** 2 - s * phi * phi)
_well_force = _of_the_well(
    lambda phi, gamma2, a, b, s: 2 * gamma2 * (phi - a) * (b - phi) * (a + b - 2 * phi) - 2 * s * phi
)
_well_curvature = _of_the_well(
    lambda phi, gamma2, a, b, s: 2 * gamma2 * ((b - a) ** 2 - 6 * (phi - a) * (b - phi))
)
_natural_root = _of_the_well(lambda phi, gamma2, a, b, s: math.sqrt(gamma2) * (phi - a) * (b - phi))
_natural_slope = _of_the_well(lambda phi, gamma2, a, b, s: math.sqrt(gamma2) * (a + b - 2 * phi))
