"""Simplified expressions, and their derivatives.

Like terms and like factors are collected, so that the slope of φ log φ is log φ + 1 and that of φ √φ is
finite at 0. Nothing is multiplied out. Operands are sorted, so that a + b and b + a are one node.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, lru_cache

from distpf.expressions.operations import (
    ABS,
    ADD,
    CHOOSE,
    DIVIDE,
    MULTIPLY,
    NEGATE,
    POWER,
    SQRT,
    STEP,
    SUBTRACT,
    Operation,
)
from distpf.expressions.parser import Scope, parse
from distpf.expressions.tree import Expression, Node, Sum, Symbol, fold, symbols


@lru_cache(maxsize=1024)  # the members of a sweep share their formulas
def derivative(expression: Expression, symbol: Symbol) -> Expression:
    """Of a simplified expression. Other symbols are held fixed, and so are sums: see families.py."""
    if not isinstance(expression, Node) or symbol not in expression.symbols:
        return float(expression == symbol)
    slopes: list[Expression] = []
    for part, places, _ in expression.steps:
        if not isinstance(part, Node) or symbol not in part.symbols:
            slopes.append(float(part == symbol))
        elif part.operation is CHOOSE:
            slopes.append(choose(part.operands[0], slopes[places[1]], slopes[places[2]]))
        else:
            moving = ((n, slopes[place]) for n, place in enumerate(places) if slopes[place] != 0)
            slopes.append(add(*(multiply(_partial(part, n), slope) for n, slope in moving)))
    return slopes[-1]


@lru_cache(maxsize=256)
def simplified(expression: Expression) -> Expression:
    """Of a tree from the parser."""
    return fold(expression, lambda x: total(x.family, simplified(x.term)) if isinstance(x, Sum) else x, apply)


def substituted(expression: Expression, replacements: Mapping[Symbol, Expression]) -> Expression:
    """Simplified, if the replacements are. Sums stay as they are."""
    return fold(expression, lambda symbol: replacements.get(symbol, symbol), apply)


def apply(operation: Operation, operands: Sequence[Expression]) -> Expression:
    """The operation on simplified operands, simplified."""
    first, last = operands[0], operands[-1]
    if rule := {ADD: add, MULTIPLY: multiply, POWER: power, CHOOSE: choose}.get(operation):
        return rule(*operands)  # type: ignore[operator]
    if operation in (SUBTRACT, NEGATE):
        return subtract(first if operation is SUBTRACT else 0.0, last)
    if operation is DIVIDE:
        return multiply(first, power(last, -1.0))
    return power(first, 0.5) if operation is SQRT else _call(operation, *operands)


def add(*terms: Expression) -> Expression:
    weights: dict[tuple[Expression, ...], float] = {}
    for weight, factors in (pair for term in terms for pair in _weighted(term, 1.0)):
        weights[factors] = weights.get(factors, 0.0) + weight
    return _joined(ADD, [_product(weight, factors) for factors, weight in weights.items() if weight], 0.0)


def subtract(first: Expression, second: Expression) -> Expression:
    return add(first, multiply(-1.0, second))


def multiply(*factors: Expression) -> Expression:
    weight, exponents = 1.0, dict[Expression, float]()
    for factor in (part for each in factors for part in _parts(each, MULTIPLY)):
        if isinstance(factor, float):
            weight *= factor
        else:
            base, exponent = _as_power(factor)
            exponents[base] = exponents.get(base, 0.0) + exponent
    powers = (power(base, exponent) for base, exponent in exponents.items() if exponent)
    parts = [part for each in powers for part in _parts(each, MULTIPLY)]
    weight *= math.prod(part for part in parts if isinstance(part, float))
    return _product(weight, tuple(part for part in parts if not isinstance(part, float))) if weight else 0.0


def power(base: Expression, exponent: Expression) -> Expression:
    if exponent in (0, 1):
        return base if exponent else 1.0
    if isinstance(base, Node) and isinstance(exponent, float):
        inner, first = _as_power(base)
        if first != 1 and (exponent % 1 == 0 or first % 2 != 1):
            drops_sign = first % 2 == 0 and exponent % 1 != 0  # as the root of a square does
            return power(absolute(inner) if drops_sign else inner, first * exponent)
        if base.operation is ABS and exponent % 2 == 0:
            return power(base.operands[0], exponent)
        if base.operation is MULTIPLY and exponent == -1:  # so that its factors can cancel
            return multiply(*(power(factor, exponent) for factor in base.operands))
    return _call(POWER, base, exponent)


def choose(holds: Expression, chosen: Expression, other: Expression) -> Expression:
    if holds == 1 or chosen == other:
        return chosen
    return other if holds == 0 else _call(CHOOSE, holds, chosen, other)


def where_positive(test: Expression, value: Expression) -> Expression:
    """0 elsewhere, even if the value is undefined there."""
    return choose(_call(STEP, test, 0.0), value, 0.0)


def chained(outer: Expression, inner: Expression) -> Expression:
    """A product of two slopes. Where a choice makes the outer one 0, the inner one may be undefined."""
    product = multiply(outer, inner)
    steps = outer.steps if isinstance(outer, Node) else []
    has_choice = any(isinstance(part, Node) and part.operation is CHOOSE for part, _, _ in steps)
    return where_positive(absolute(outer), product) if has_choice else product


def absolute(expression: Expression) -> Expression:
    return _call(ABS, expression)


def total(family: str, term: Expression) -> Expression:
    return 0.0 if term == 0 else Sum(family, term)


def terms_of(expression: Expression) -> tuple[Expression, ...]:
    """They add up to it."""
    return tuple(_product(weight, factors) for weight, factors in _weighted(expression, 1.0))


def factored(
    expression: Expression, is_picked: Callable[[Expression], bool]
) -> tuple[Expression, Expression]:
    """The product of the factors that are picked, and that of the others."""
    factors = _parts(expression, MULTIPLY)
    return multiply(*filter(is_picked, factors)), multiply(*(x for x in factors if not is_picked(x)))


def _partial(node: Node, place: int) -> Expression:
    if node.operation in (ADD, MULTIPLY):  # they have any number of operands
        return 1.0 if node.operation is ADD else multiply(*node.operands[:place], *node.operands[place + 1 :])
    return substituted(_rule(node.operation.partials[place]), dict(zip("ab", node.operands, strict=False)))


@cache
def _rule(text: str) -> Expression:
    return parse(text, ("a", "b"), Scope()).tree


def _call(operation: Operation, *operands: Expression) -> Expression:
    if any(map(symbols, operands)):
        return Node(operation, *operands)
    try:
        return float(operation.on_floats(*operands))
    except (ArithmeticError, ValueError):
        return math.nan


def _weighted(term: Expression, weight: float) -> Iterator[tuple[float, tuple[Expression, ...]]]:
    """The terms of weight × term, each as a number and its other factors."""
    for part in _parts(term, ADD):
        factors = _parts(part, MULTIPLY)
        own = weight * math.prod(x for x in factors if isinstance(x, float))
        rest = tuple(x for x in factors if not isinstance(x, float))
        yield from (
            _weighted(rest[0], own) if len(rest) == 1 and _parts(rest[0], ADD) != rest else [(own, rest)]
        )


@lru_cache(maxsize=8192)  # a long sum is built term by term
def _product(weight: float, factors: tuple[Expression, ...]) -> Expression:
    return _joined(MULTIPLY, factors if weight == 1 else (weight, *factors), 1.0)


def _joined(operation: Operation, operands: Sequence[Expression], neutral: float) -> Expression:
    return (
        Node(operation, *sorted(operands, key=repr)) if len(operands) > 1 else next(iter(operands), neutral)
    )


def _parts(expression: Expression, operation: Operation) -> tuple[Expression, ...]:
    return (
        expression.operands
        if isinstance(expression, Node) and expression.operation is operation
        else (expression,)
    )


def _as_power(expression: Expression) -> tuple[Expression, float]:
    base, *exponent = _parts(expression, POWER)
    return (base, exponent[0]) if exponent and isinstance(exponent[0], float) else (expression, 1.0)
