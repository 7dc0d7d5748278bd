"""Simplified expressions as lines of Python, which numba can compile."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

from distpf.expressions.operations import POWER, SQRT, Operation
from distpf.expressions.tree import Expression, Symbol, fold

NAMESPACE = {"math": math, "inf": math.inf, "nan": math.nan}  # what the lines need besides their symbols
_LONGEST_PRODUCT = 1000  # a whole power up to this is multiplied out by numba


def printed(
    expressions: Sequence[Expression], code_of: Callable[[Symbol], str]
) -> tuple[list[str], list[str]]:
    """Assignments to v0, v1, ... that work the expressions out, and the code for the value of each.

    `code_of` gives the code that reads a symbol. No symbol is printed itself, so no user's name is.
    """
    variables: dict[str, str] = {}

    def assigned(template: str, *operands: Any) -> str:
        return variables.setdefault(template.format(*map(_code, operands)), f"v{len(variables)}")

    def apply(operation: Operation, operands: Sequence[Any]) -> str:
        base, exponent = operands[0], operands[-1]
        if operation is POWER and isinstance(exponent, float):
            if exponent < 0:
                return assigned("1.0 / {}", base if exponent == -1 else apply(POWER, [base, -exponent]))
            if exponent == 0.5:
                return assigned(SQRT.code, base)
            if exponent % 1 == 0 and exponent <= _LONGEST_PRODUCT:
                return assigned(f"{{}} ** {exponent:.0f}", base)
        if len(operands) == operation.arity:
            return assigned(operation.code, *operands)
        return reduce(lambda a, b: assigned(operation.code, a, b), operands)

    values = [_code(fold(expression, code_of, apply)) for expression in expressions]
    return [f"{name} = {code}" for code, name in variables.items()], values


def _code(value: float | str) -> str:
    return value if isinstance(value, str) else f"({value!r})"
