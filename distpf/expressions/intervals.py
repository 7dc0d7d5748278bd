"""Interval arithmetic on arrays: bounds on an operation of a formula, from those on its operands."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from distpf.expressions.formula import Formula
from distpf.expressions.operations import CHOOSE, MULTIPLY, Operation
from distpf.expressions.tree import EACH, EACH_NUMBER, Symbol, fold

Interval = tuple[Any, Any]

HUGE = 1e300  # Bounds saturate here, so that an overflow still has an inverse.
_DOMAINS = {"sqrt": (0, HUGE), "log": (1 / HUGE, HUGE), "arccosh": (1, HUGE)}
_DOMAINS |= dict.fromkeys(("arcsin", "arccos", "arctanh"), (1e-16 - 1, 1 - 1e-16))
_PEAKS = {"sin": math.pi / 2, "cos": 0.0}


def bounds_of_parts(formula: Formula, ranges: Mapping[str, Interval]) -> list[Interval]:
    """Bounds on the result of each operation. In `ranges` a family stands for all its members."""
    known: dict[Any, Any] = {**formula.parameters, **ranges, EACH_NUMBER: ranges.get("i")}
    parts: list[Interval] = []

    def apply(op: Operation, operands: Sequence[Any]) -> Interval:
        if len(operands) > op.arity:  # a simplified sum or product
            operands = [apply(op, operands[:-1]), operands[-1]]
        parts.append(bounds(op, *(x if isinstance(x, tuple) else (x, x) for x in operands)))
        return parts[-1]

    def value_of(symbol: Symbol) -> Any:
        if isinstance(symbol, str):
            return known[symbol]
        known[EACH] = known[symbol.family]
        return apply(MULTIPLY, [fold(symbol.term, value_of, apply), float(formula.families[symbol.family])])

    fold(formula.tree, value_of, apply)
    return parts


def bounds(op: Operation, *operands: Interval) -> Interval:
    with np.errstate(all="ignore"):
        low, high = (
            _of_choice(*operands)
            if op is CHOOSE
            else (_of_one if op.arity == 1 else _of_two)(op.in_numpy, *operands)
        )
    # A NaN becomes a limit.
    return np.fmax(np.minimum(low, HUGE), -HUGE), np.fmin(np.maximum(high, -HUGE), HUGE)


def _of_one(name: str, x: Interval) -> Interval:
    """From the values at the ends, and at whatever turning point or pole lies between them."""
    first, last = (getattr(np, name)(np.clip(end, *_DOMAINS[name]) if name in _DOMAINS else end) for end in x)
    low, high = np.minimum(first, last), np.maximum(first, last)
    if name in _PEAKS:
        has_peak, has_trough = (_holds(x, _PEAKS[name] + shift, 2 * math.pi) for shift in (0, math.pi))
        return np.where(has_trough, -1.0, low), np.where(has_peak, 1.0, high)
    if name == "tan":
        return _unless(_holds(x, math.pi / 2, math.pi), low, high)
    if name in ("abs", "cosh"):
        return np.where(_has_zero(x), float(name == "cosh"), low), high
    return low, high


def _of_two(name: str, x: Interval, y: Interval) -> Interval:
    if name in ("add", "subtract"):
        return (x[0] + y[0], x[1] + y[1]) if name == "add" else (x[0] - y[1], x[1] - y[0])
    is_power = name == "power"
    if is_power and not np.all((y[0] == y[1]) & (y[0] % 1 == 0)):
        x = np.maximum(x[0], 0.0), np.maximum(x[1], 0.0)
    points = (*x, np.clip(0.0, *x)) if is_power else x
    values = np.array(np.broadcast_arrays(*(getattr(np, name)(a, b) for a in points for b in y)))
    low, high = values.min(axis=0), values.max(axis=0)
    if name == "arctan2":
        return _unless(_has_zero(x) & (y[0] <= 0), low, high, math.pi)
    return _unless(_has_zero(y), low, high) if name == "divide" else (low, high)


def _of_choice(holds: Interval, chosen: Interval, other: Interval) -> Interval:
    first = [np.where(holds[1] > 0, a, b) for a, b in zip(chosen, other, strict=True)]
    second = [np.where(holds[0] < 1, b, a) for a, b in zip(chosen, other, strict=True)]
    return np.minimum(first[0], second[0]), np.maximum(first[1], second[1])


def _has_zero(x: Interval) -> Any:
    return (x[0] <= 0) & (x[1] >= 0)


def _holds(x: Interval, point: float, period: float) -> Any:
    return np.ceil((x[0] - point) / period) * period + point <= x[1]


def _unless(is_broken: Any, low: Any, high: Any, limit: float = HUGE) -> Interval:
    return np.where(is_broken, -limit, low), np.where(is_broken, limit, high)
