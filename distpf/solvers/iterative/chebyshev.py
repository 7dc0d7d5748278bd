"""Chebyshev iteration. Its spectrum is bounded beforehand, so it needs halos but no reductions.

That makes it the cheapest method while P is nearly diagonal, as it is at small steps.
"""

from functools import cache

import numpy as np

from distpf.errors import NumericalError
from distpf.grid.layout import Field
from distpf.grid.stencil import stencil_sum
from distpf.solvers.iterative.equations import Aim, Equation, MixedEquation
from distpf.solvers.planning.rates import spectrum, sweeps_needed
from distpf.solvers.system import Operator
from distpf.solvers.vectors import blend

_MOST_SWEEPS = 5000


class Chebyshev:
    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._spare = equation.vector()

    def update(self, operator: Operator) -> None:
        self._bounds = spectrum(operator, max(sum(self._equation.reaches), self._equation.flow_reach))

    def solve(self, b: Field, x: Field, aim: Aim) -> int:
        count = sweeps_needed(*self._bounds, aim.rtol)
        require_few_sweeps(count, 'solver.method = "chebyshev"', 'use "auto", or a smaller time.step')
        omegas = chebyshev_weights(*self._bounds, count)
        if isinstance(self._equation, MixedEquation):
            self._eliminating_nu(self._equation, b, aim.has_w, omegas, x)
        else:
            self._equation.start(b, omegas, x, self._spare)
        return count

    def close(self) -> None:
        pass

    def _eliminating_nu(
        self, equation: MixedEquation, b: Field, has_w: bool, omegas: list[float], out: Field
    ) -> None:
        """Sweep on I + Δt G H, whose spectrum is real; that of the mixed form is not."""
        d, c, g = equation.coefficients.d, equation.coefficients.c, equation.coefficients.g
        x_halo, nu_halo, _ = equation.halos
        flow_weights, (w, v) = equation.flow_weights, b
        new, old = (out[0], self._spare[0]) if len(omegas) % 2 else (self._spare[0], out[0])
        old.fill(0.0)
        nu = v  # `new` and `old` hold −x, which suits the signs of the kernel
        for omega in omegas:
            stencil_sum(new, -omega * g, nu_halo.exchange(nu), equation.m, flow_weights, 0.0, 1 - omega, old)
            if has_w:
                blend(new, 1.0, (-omega,), (w,))
            nu = out[1]
            stencil_sum(nu, c, x_halo.exchange(new), None, equation.weights, d, 1.0, v)
            new, old = old, new
        np.negative(out[0], out=out[0])


def require_few_sweeps(count: int, cause: str, fix: str) -> None:
    if count > _MOST_SWEEPS:
        raise NumericalError(f"{cause} would need {count} sweeps at this step; {fix}")


def chebyshev_weights(low: float, high: float, count: int) -> list[float]:
    """The ω for which Π (1 − ω λ) is least over low ≤ λ ≤ high."""
    return [2 / (high + low + (high - low) * node) for node in _leja_nodes(count)]


@cache
def _leja_nodes(count: int) -> list[float]:
    """The Chebyshev nodes, each farthest from those before it. In their own order round-off grows."""
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    ordered, log_distance = [], np.zeros(count)
    with np.errstate(divide="ignore"):
        for _ in range(count):
            ordered.append(float(nodes[np.argmax(log_distance)]))
            log_distance += np.log(np.abs(nodes - ordered[-1]))
    return ordered
