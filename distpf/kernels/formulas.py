"""The model's functions of the fields, for the kernels."""

import math
from typing import Any

from distpf.compiled import inlined
from distpf.expressions import Formula, families
from distpf.expressions.algebra import add, multiply, power, simplified, subtract, total, where_positive
from distpf.expressions.tree import EACH, Expression
from distpf.kernels.cellwise import Cellwise, compiled, own_number
from distpf.model import FieldGroup, Model
from distpf.model.volume import volume_function


def force(model: Model) -> Cellwise:
    """f1′ = f′ − 2Sφ."""
    return compiled(model, _forces(model))


def spans(model: Model) -> dict[str, Expression]:
    """The unit of each field in a bound on the curvature."""
    return {
        g.name: subtract(own_number(g, "b"), own_number(g, "a")) if g.equation.moves else 0.0
        for g in model.groups
    }


def energy(model: Model) -> Cellwise:
    """The whole cell's f, and the curvature that S must cover."""
    bounds = {
        place: [
            families.curvature(_slope(model, model.potential, g), g.name, model.counts, spans(model))
            if g.equation.is_pushed
            else 0.0
        ]
        for place, g in enumerate(model.groups)
    }
    return compiled(model, bounds, simplified(model.potential.tree))


def root(model: Model, is_natural: bool) -> Cellwise:
    """EQ's defining value Q − √C0 for the whole cell, and its slope."""
    if is_natural and model.natural_root:
        slope = _slope(model, model.natural_root, model.groups[0])
        return compiled(model, {0: [slope]}, simplified(model.natural_root.tree))
    squares = (
        multiply(
            own_number(g, "stabilizer"), total(g.name, power(EACH, 2.0)) if g.count else power(g.name, 2.0)
        )
        for g in model.stages[0]
    )
    bulk = compiled(model, _forces(model), subtract(simplified(model.potential.tree), add(*squares)))
    return bulk._replace(functions={group: _rooted(*pair) for group, pair in bulk.functions.items()})


def of_one_group(model: Model, formula: Formula, group: int) -> Cellwise:
    """A mobility or a source."""
    return compiled(model, {group: [simplified(formula.tree)]})


def slope_of_mobility(model: Model, mobility: Formula, group: int) -> Cellwise:
    slope = _slope(model, mobility, model.groups[group])
    return compiled(model, {group: [where_positive(simplified(mobility.tree), slope)]})


def volume(model: Model, group: int) -> Cellwise:
    """h and dh/dφ."""
    own = model.groups[group]
    functions = volume_function(own.volume_order, own.name, own_number(own, "a"), own_number(own, "b"))
    return compiled(model, {group: functions})


def _slope(model: Model, formula: Formula, group: FieldGroup) -> Expression:
    return families.slope(simplified(formula.tree), group.name, model.counts)


def _forces(model: Model) -> dict[int, list[Expression]]:
    return {
        place: [add(_slope(model, model.potential, g), multiply(-2.0, own_number(g, "stabilizer"), g.name))]
        if g.equation.is_pushed
        else [0.0]
        for place, g in enumerate(model.groups)
    }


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
