"""The volume V = ∫ h(u), u = (φ − a)/(b − a), with h′ = (2m + 1)!/(m!)² [u (1 − u)]^m and h(0) = 0."""

import math
from collections.abc import Callable
from typing import Any

OfU = Callable[[Any], Any]


def volume_functions(order: int) -> tuple[OfU, OfU]:
    """h and dh/du for m = `order`. They take numbers or arrays, and numba can compile them."""
    # h = u^(m+1) Σ C(m + j, j) (1 − u)^j has no cancellation between the wells.
    coefficients = tuple(float(math.comb(order + j, j)) for j in range(order, -1, -1))
    norm = float((2 * order + 1) * math.comb(2 * order, order))
    leading = order + 1

    def h(u: Any) -> Any:
        total = 0.0 * u
        for coefficient in coefficients:
            total = total * (1 - u) + coefficient
        return total * u**leading

    def slope(u: Any) -> Any:
        return norm * (u * (1 - u)) ** order

    return h, slope
