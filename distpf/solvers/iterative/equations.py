"""x = P v as second-order equations on one mesh, for the iterative methods.

    Allen-Cahn       d x − c Δx = v                          d = 1/(Δt M) + S + b²,  c = γ1
    Cahn-Hilliard    x + g ∇·m∇ν = w,  d x − c Δx + ν = v    d = (S + b²)/σ,  c = γ1/σ,  g m = σ Δt M

In the mixed form σν is the part of the chemical potential that drives x; the scale σ makes x and ν
alike in size, and v is divided by it. A vector is a stack of fields: (x,) or (x, ν). Only a push or a
reservoir makes w other than 0.
"""

import cmath
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from distpf.grid.halo import Ghosted, Halo, edge
from distpf.grid.layout import NO_FLUX, Field, zeros
from distpf.grid.stencil import Coefficient, Mesh, stencil_sum
from distpf.solvers.iterative import jacobi
from distpf.solvers.iterative.transfers import Transfer
from distpf.solvers.system import Operator
from distpf.timing import Timings

# Allen-Cahn divides by M, so a vanishing mobility is raised to this share of the largest.
MOBILITY_FLOOR = 1e-14


class Aim(NamedTuple):
    """Solve until the norm of the error is under `rtol` times that of x or its guess, or under `floor`."""

    rtol: float
    floor: float = 0.0
    guess: Callable[[Field], float] | None = None  # fills a field with one, and returns its norm
    has_w: bool = False  # else the mixed form's first right-hand side is 0


class Inverse(Protocol):
    """A way to solve an Equation."""

    def update(self, operator: Operator) -> None:
        """Follow the equation's new coefficients."""

    def solve(self, b: Field, x: Field, aim: Aim) -> int:
        """Returns the number of iterations."""

    def close(self) -> None: ...


@dataclass(slots=True)
class Coefficients:
    d: Coefficient
    d_range: tuple[float, float]
    c: float
    slip: tuple[float, ...]
    g: float = 0.0
    m: Field | None = None  # None stands for 1
    m_range: tuple[float, float] = (1.0, 1.0)
    sigma: float = 1.0
    flow_slip: tuple[float, ...] = NO_FLUX

    @classmethod
    def of(cls, operator: Operator, diagonal: Field) -> "Coefficients":
        """`diagonal` is room for d, which is left untouched if d is constant."""
        dt, mobility, slope = operator.dt, operator.mobility, operator.slope
        least, most = operator.mobility_range
        low, high = (operator.stabilizer + b2 for b2 in operator.slope_squared_range)
        m = None if isinstance(mobility, float) else mobility
        if operator.conserved:
            sigma = math.sqrt(operator.gamma1 / (dt * most)) + high
            if slope is not None:
                jacobi.diagonal(diagonal, 0.0, 1.0, 1.0, operator.stabilizer, slope, 1 / sigma)
            d = low / sigma if slope is None else diagonal
            g, m_range = (sigma * dt * most, (1.0, 1.0)) if m is None else (sigma * dt, (least, most))
            d_range = (low / sigma, high / sigma)
            return cls(
                d, d_range, operator.gamma1 / sigma, operator.slip, g, m, m_range, sigma, operator.flow_slip
            )
        floor = MOBILITY_FLOOR * most
        d_range = (low + 1 / (dt * most), high + 1 / (dt * max(least, floor)))
        if m is None and slope is None:
            return cls(d_range[0], d_range, operator.gamma1, operator.slip)
        b = 0.0 if slope is None else slope
        jacobi.diagonal(diagonal, 1 / dt, mobility, floor, operator.stabilizer, b, 1.0)
        return cls(diagonal, d_range, operator.gamma1, operator.slip)

    def spread(self, reach: float, flow_reach: float) -> float:
        """How far the eigenvalues of D⁻¹A can lie from 1, if −Δ has these diagonals for x and for ν."""
        coupling = self.c * reach
        if not self.g:
            return coupling / (self.d_range[0] + coupling)
        flow, d = self.g * self.m_range[1] * flow_reach, self.d_range[1]
        # The larger root of det(D − A − λD) = 0 on the longest and shortest waves.
        a, b, c = 1 + flow * (d + coupling), flow * (d + 2 * coupling), flow * coupling
        return abs(b + cmath.sqrt(b * b - 4 * a * c)) / (2 * a)


class Sweeps(ABC):
    """A x = b, with weighted Jacobi sweeps x ← x + ω D⁻¹ (b − A x)."""

    unknowns: int
    coefficients: Coefficients
    reaches: list[float]  # see Mesh.reach

    def start(self, b: Field, omegas: list[float], x: Field, spare: Field) -> None:
        """Sweeps from a zero guess, one for each ω, ending in x."""
        current, other = (x, spare) if len(omegas) % 2 else (spare, x)
        self._first_sweep(b, omegas[0], current)
        self.continue_(b, omegas[1:], current, other)

    def continue_(self, b: Field, omegas: list[float], x: Field, spare: Field) -> None:
        """More sweeps from x. An even number of them ends in x, an odd number in `spare`."""
        for omega in omegas:
            self._sweep(x, b, omega, spare)
            x, spare = spare, x

    @abstractmethod
    def vector(self) -> Field: ...

    @property
    @abstractmethod
    def spread(self) -> float: ...

    @abstractmethod
    def apply(self, x: Field, out: Field) -> None: ...

    @abstractmethod
    def _first_sweep(self, b: Field, omega: float, out: Field) -> None: ...

    @abstractmethod
    def _sweep(self, x: Field, b: Field, omega: float, out: Field) -> None: ...


class Equation(Sweeps):
    """On a mesh. D takes no notice of walls or solids, which only damps the cells beside them."""

    flow_reach = 0.0

    def __init__(self, mesh: Mesh, timings: Timings) -> None:
        self.mesh = mesh
        self.halos = [Halo(mesh.layout, timings) for _ in range(2 * self.unknowns - 1)]  # x; ν and m
        self.rows = zeros((self.unknowns, mesh.layout.local_shape[2]))
        self._slip: tuple[float, ...] | None = None

    def vector(self) -> Field:
        return zeros((self.unknowns, *self.mesh.layout.local_shape))

    def update(self, coefficients: Coefficients) -> None:
        self.coefficients = coefficients
        if coefficients.slip != self._slip:
            self._slip = coefficients.slip
            self.weights = self.mesh.weights(self._slip)
            self.reaches = self.mesh.reach(self._slip)
        self.coupling = coefficients.c * sum(self.reaches)  # the share of −cΔ in D

    @property
    def spread(self) -> float:
        return self.coefficients.spread(sum(self.reaches), self.flow_reach)

    @abstractmethod
    def restrict_residual(self, x: Field, b: Field, transfer: Transfer, coarse: Field) -> None:
        """Add the cell averages of b − A x to `coarse`."""


class ScalarEquation(Equation):
    unknowns = 1

    def apply(self, x: Field, out: Field) -> None:
        self._stencil(x, self.coefficients.d, self.coefficients.c, out)

    def start(self, b: Field, omegas: list[float], x: Field, spare: Field) -> None:
        d, c = self.coefficients.d, self.coefficients.c
        if len(omegas) < 2 or not isinstance(d, float):
            super().start(b, omegas, x, spare)
            return
        # With a constant D the first two sweeps are one stencil on b.
        first, second = (omega / (d + self.coupling) for omega in omegas[:2])
        current, other = (spare, x) if len(omegas) % 2 else (x, spare)
        self._stencil(b, first + second - first * second * d, -first * second * c, current)
        self.continue_(b, omegas[2:], current, other)

    def restrict_residual(self, x: Field, b: Field, transfer: Transfer, coarse: Field) -> None:
        jacobi.scalar_restrict(coarse[0], transfer.parents, *self._stencil_arguments(x, b))

    def _first_sweep(self, b: Field, omega: float, out: Field) -> None:
        jacobi.scalar_first_sweep(out[0], omega, self.coupling, b[0], self.coefficients.d)

    def _sweep(self, x: Field, b: Field, omega: float, out: Field) -> None:
        d, c = self.coefficients.d, self.coefficients.c
        if isinstance(d, float):
            share = omega / (d + self.coupling)
            self._stencil(x, 1 - share * d, -share * c, out, share, b[0])
        else:
            jacobi.scalar_sweep(out[0], omega, self.coupling, *self._stencil_arguments(x, b))

    def _stencil_arguments(self, x: Field, b: Field) -> tuple[object, ...]:
        d, c = self.coefficients.d, self.coefficients.c
        return self.halos[0].exchange(x[0]), b[0], d, c, self.weights, self.rows[0]

    def _stencil(
        self, x: Field, d: Coefficient, c: float, out: Field, scale: float = 0.0, source: Coefficient = 0.0
    ) -> None:
        ghosted = self.halos[0].exchange(x[0])
        stencil_sum(out[0], c, ghosted, None, self.weights, d, scale, source)


class MixedEquation(Equation):
    """D holds each cell's 2 × 2 block."""

    unknowns = 2

    def __init__(self, mesh: Mesh, timings: Timings) -> None:
        super().__init__(mesh, timings)
        self._flow_field = mesh.layout.field()

    def update(self, coefficients: Coefficients) -> None:
        super().update(coefficients)
        g, m = coefficients.g, coefficients.m
        self.flow_weights = self.mesh.weights(coefficients.flow_slip)
        self.flow_reach = sum(self.mesh.reach(coefficients.flow_slip))
        self.m = None if m is None else self.halos[2].exchange(m)
        self._flow: Coefficient = g * self.flow_reach  # the share of −g ∇·m∇ in D
        if self.m is not None:  # Σ weight × face mobility = reach × m + Δm/2
            self._mirror_at_reservoirs(self.m)
            stencil_sum(self._flow_field, -g / 2, self.m, None, self.flow_weights, self._flow, 0.0, 0.0)
            self._flow = self._flow_field
        self._operator = (coefficients.d, coefficients.c, self.weights, g, self.flow_weights)

    def _mirror_at_reservoirs(self, m: Ghosted) -> None:
        """A wall's face has the mobility of its cell."""
        for wall, slip in enumerate(self.coefficients.flow_slip):
            axis, side = divmod(wall, 2)
            if math.isfinite(slip) and self.mesh.layout.neighbour(axis, side) is None:
                m[1 + axis][side] = m[0][edge(axis, side)]

    def apply(self, x: Field, out: Field) -> None:
        jacobi.mixed_apply(out[0], out[1], *self._stencil_arguments(x))

    def restrict_residual(self, x: Field, b: Field, transfer: Transfer, coarse: Field) -> None:
        jacobi.mixed_restrict(coarse, transfer.parents, b, *self._stencil_arguments(x))

    def _first_sweep(self, b: Field, omega: float, out: Field) -> None:
        jacobi.mixed_first_sweep(out[0], out[1], omega, self.coupling, self._flow, b, self.coefficients.d)

    def _sweep(self, x: Field, b: Field, omega: float, out: Field) -> None:
        jacobi.mixed_sweep(out[0], out[1], omega, self.coupling, self._flow, b, *self._stencil_arguments(x))

    def _stencil_arguments(self, x: Field) -> tuple[object, ...]:
        return self.halos[0].exchange(x[0]), self.halos[1].exchange(x[1]), self.m, self._operator, self.rows

    def eliminate(self, v: Field, x: Field, nu: Field, d: Coefficient | None = None) -> None:
        """ν = v − (d − cΔ) x"""
        d, ghosted = self.coefficients.d if d is None else d, self.halos[0].exchange(x)
        if isinstance(d, float):
            stencil_sum(nu, -self.coefficients.c, ghosted, None, self.weights, -d, 1.0, v)
        else:
            stencil_sum(nu, self.coefficients.c, ghosted, None, self.weights, d, -1.0, v)
            np.negative(nu, out=nu)
