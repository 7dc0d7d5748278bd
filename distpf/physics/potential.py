"""The bulk energy f(φ) and the mobility M(φ), as functions of numbers or numpy arrays.

The built-in well is f = γ2 (φ − a)² (b − φ)². A formula is differentiated symbolically.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distpf.job.formula import Formula
from distpf.job.sections import ModelSettings


def potential(model: ModelSettings, phi: ArrayLike, order: int = 0) -> NDArray[np.float64]:
    """f or a derivative of it; NaN or infinite where it is undefined."""
    phi = np.asarray(phi, dtype=float)
    if model.potential is None:
        a, b = model.wells
        root = np.polynomial.Polynomial([0.0, b - a, -1.0])  # in φ − a
        return np.asarray(model.gamma2 * (root**2).deriv(order)(phi - a))
    with np.errstate(all="ignore"):
        return np.vectorize(_defined_everywhere(scalar_function(model.potential, order)), otypes=[float])(phi)


def mobility(model: ModelSettings, phi: ArrayLike) -> NDArray[np.float64]:
    if isinstance(model.mobility, str):
        return np.maximum(Formula(model.mobility, ["phi"]).evaluate(phi=phi), 0.0)
    return np.full(np.shape(phi), model.mobility)


@cache
def scalar_function(formula: str, order: int = 0) -> Callable[[float], float]:
    """A derivative of a formula in phi, written with `math` alone so that numba can compile it."""
    import sympy

    phi = sympy.Symbol("phi", real=True)
    expression = Formula(formula, ["phi"]).to_sympy()
    for _ in range(order):
        expression = expression.diff(phi).replace(sympy.DiracDelta, lambda *_: 0)  # kinks carry no force
    # sympy cannot tell that a logarithm's argument is positive, so abs() would bring in complex parts.
    expression = expression.replace(sympy.re, lambda x: x).replace(sympy.im, lambda x: 0).doit()
    return sympy.lambdify(phi, expression, "math", cse=True)  # type: ignore[no-any-return]


def _defined_everywhere(function: Callable[[float], float]) -> Callable[[Any], float]:
    def guarded(phi: float) -> float:
        try:
            return float(function(float(phi)))
        except (ArithmeticError, ValueError, TypeError):
            return np.nan

    return guarded
