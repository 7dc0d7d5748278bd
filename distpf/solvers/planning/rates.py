"""How fast the iterations converge, from the operator's bounds alone."""

import math

from distpf.solvers.system import Operator

_LARGEST_LAGGED_CONTRACTION = 0.1


def contraction(operator: Operator) -> float:
    """The factor by which repeating a step in transform space shrinks the error; 0 for SAV."""
    low, high = operator.slope_squared_range
    return (high - low) / 2 * operator.norm_bound


def is_direct(operator: Operator) -> bool:
    """Whether the whole step can be taken in transform space."""
    return operator.has_constant_flow and contraction(operator) <= _LARGEST_LAGGED_CONTRACTION


def spectrum(operator: Operator, reach: float) -> tuple[float, float]:
    """Bounds on the eigenvalues of what Chebyshev sweeps on, given those of −Δ lie in [0, 2 × reach]."""
    rate, coupling = operator.dt * operator.mobility_range[1], operator.gamma1 * reach
    low, high = (operator.stabilizer + b2 for b2 in operator.slope_squared_range)
    if operator.conserved:
        return 1.0, 1 + 2 * reach * rate * (high + 2 * coupling)
    diagonal = 1 / rate + low
    return diagonal / (diagonal + coupling), (diagonal + 2 * coupling) / (diagonal + coupling)


def sweeps_needed(low: float, high: float, rtol: float) -> int:
    if high <= low or rtol >= 1:
        return 1
    return math.ceil(math.acosh(1 / rtol) / (2 * math.atanh(math.sqrt(low / high))))
