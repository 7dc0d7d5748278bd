"""The volume V = ∫ h(u), u = (φ − a)/(b − a), with h′ = (2m + 1)!/(m!)² [u (1 − u)]^m and h(0) = 0."""

from math import comb

from distpf.expressions.algebra import add, multiply, power, subtract
from distpf.expressions.tree import Expression


def volume_function(order: int, phi: Expression, a: Expression, b: Expression) -> list[Expression]:
    """h and dh/dφ for m = `order`. Of floats, they are floats."""
    per_span = power(subtract(b, a), -1.0)
    u = multiply(subtract(phi, a), per_span)
    # h = u^(m+1) Σ C(m + j, j) (1 − u)^j has no cancellation between the wells.
    terms = (multiply(float(comb(order + j, j)), power(subtract(1.0, u), float(j))) for j in range(order + 1))
    bump, norm = (
        power(multiply(u, subtract(1.0, u)), float(order)),
        (2.0 * order + 1) * comb(2 * order, order),
    )
    return [multiply(power(u, order + 1.0), add(*terms)), multiply(norm, bump, per_span)]
