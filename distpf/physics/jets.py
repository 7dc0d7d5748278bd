"""A formula's value, gradient and Hessian at one point, by the chain rule through each operation."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from distpf.job.compiler import Operation
from distpf.job.formula import Formula


class Jet(NamedTuple):
    value: float
    gradient: np.ndarray
    hessian: np.ndarray


def expand(formula: Formula, point: Mapping[str, float], names: Sequence[str], **aliases: str) -> Jet:
    """In the variables `names`; NaN or infinite where undefined. An alias stands for one of them."""
    count = len(names)
    flat = np.zeros((count, count))
    jets = {name: Jet(point[name], unit, flat) for name, unit in zip(names, np.eye(count), strict=True)}
    with np.errstate(all="ignore"):
        found = formula.interpret({**point, **jets, **{a: jets[name] for a, name in aliases.items()}}, _apply)
    return found if isinstance(found, Jet) else Jet(float(found), np.zeros(count), flat)


def _apply(operation: Operation, operands: list[Any]) -> Any:
    jets = [x for x in operands if isinstance(x, Jet)]
    value = getattr(np, operation.in_numpy)(*(x.value if isinstance(x, Jet) else x for x in operands))
    if not jets:
        return value
    constants = tuple(None if isinstance(x, Jet) else float(x) for x in operands)
    first, second = _partials(operation, constants)(*(np.float64(jet.value) for jet in jets))
    gradients = np.array([jet.gradient for jet in jets])
    inner = sum(slope * jet.hessian for slope, jet in zip(first, jets, strict=True))
    outer = gradients.T @ np.array(second, float) @ gradients
    return Jet(value, np.array(first, float) @ gradients, inner + outer)


@cache
def _partials(operation: Operation, constants: tuple[float | None, ...]) -> Callable[..., Any]:
    """First and second, in the operands that are not constant. Kinks carry no force."""
    import sympy

    symbols = sympy.symbols("a b", real=True)
    operands = [x if c is None else sympy.Float(c, 17) for x, c in zip(symbols, constants, strict=False)]
    variables = [x for x in operands if x.is_Symbol]
    function = getattr(sympy, operation.in_sympy) if operation.in_sympy else operation.on_floats

    def derivative(expression: Any, x: Any) -> Any:
        return expression.diff(x).replace(sympy.DiracDelta, lambda *_: 0)

    first = [derivative(function(*operands), x) for x in variables]
    second = [[derivative(slope, x) for x in variables] for slope in first]
    return sympy.lambdify(variables, [first, second], "numpy")  # type: ignore[no-any-return]
