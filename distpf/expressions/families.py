"""Derivatives along one member of a field or a family, by the chain rule through the sums.

The member at hand goes by its family's name, and its number is i. All expressions here are simplified.
"""

from collections.abc import Mapping

from distpf.expressions.algebra import (
    absolute,
    add,
    chained,
    derivative,
    multiply,
    power,
    substituted,
    subtract,
    total,
)
from distpf.expressions.algebra import apply as call
from distpf.expressions.operations import FUNCTIONS
from distpf.expressions.tree import EACH, EACH_NUMBER, Counts, Expression, member_names, sums


def slope(expression: Expression, name: str, counts: Counts) -> Expression:
    """Along the field `name`, or the member at hand of that family."""
    terms = [_along(expression, name)]
    for one in sums(expression):
        if one.family == name:
            terms.append(chained(derivative(expression, one), _at_hand(derivative(one.term, EACH), name)))
    for number, member in enumerate(member_names(name, counts[name] or 0), 1):
        is_another = call(FUNCTIONS["min"], [1.0, absolute(subtract("i", float(number)))])
        terms.append(multiply(subtract(1.0, is_another), _along(expression, member)))
    return add(*terms)


def curvature(force: Expression, name: str, counts: Counts, spans: Mapping[str, Expression]) -> Expression:
    """Gershgorin's bound on the Hessian from the row of `force`, which is the slope along `name`.

    Each field is taken in units of its entry in `spans`.
    """
    pulls = [
        (other, absolute(_along(force, member)))
        for other, count in counts.items()
        for member in member_names(other, count)
        if member != name
    ]
    for one in sums(force):
        each = absolute(derivative(one.term, EACH))
        others = subtract(total(one.family, each), _at_hand(each, name) if one.family == name else 0.0)
        pulls.append((one.family, chained(absolute(derivative(force, one)), others)))
    scaled = (multiply(pull, spans[other], power(spans[name], -1.0)) for other, pull in pulls)
    return add(slope(force, name, counts), *scaled)


def _along(expression: Expression, name: str) -> Expression:
    """A name that may also stand in the terms of sums."""
    inner = {one: total(one.family, derivative(one.term, name)) for one in sums(expression)}
    through = (chained(derivative(expression, one), rate) for one, rate in inner.items() if rate != 0)
    return add(derivative(expression, name), *through)


def _at_hand(term: Expression, family: str) -> Expression:
    return substituted(term, {EACH: family, EACH_NUMBER: "i"})
