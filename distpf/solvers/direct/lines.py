"""P with constant coefficients, exactly: transforms along all axes but one, and recursions along that.

With K = −Δ and H = h0 + γ1 K, both P and R = (I + Δt G H)⁻¹ are sums over poles of Q = (K + α)⁻¹:

    Allen-Cahn      γ1 α = h0 + 1/(Δt M)                   P = Σ c Q,  c = 1/γ1
    Cahn-Hilliard   γ1 α² − h0 α + 1/(Δt M) = 0            P = Σ c Q,  c = α/(γ1 (α − the other α))

On the line of a mode with eigenvalue k⊥², Q is a convolution with κ ρ^|j|, where ρ + 1/ρ = 2 + h² (k⊥² + α):

    (Q z)ⱼ = κ (Fⱼ + Bⱼ − zⱼ),    Fⱼ = zⱼ + ρ Fⱼ₋₁,    Bⱼ = zⱼ + ρ Bⱼ₊₁

So ranks share only the F and B at the ends of their blocks, and inner products need only F.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from distpf.grid import Grid
from distpf.grid.layout import Field, zeros
from distpf.grid.stages import swept_axis
from distpf.grid.transform import Transform
from distpf.lanes import WIDTH
from distpf.solvers.direct import sweeps
from distpf.solvers.direct.ring import Ring

Amounts = tuple[complex, complex]  # one for each pole

_FACTORED = ("operator", "poles", "c", "r", "_parts", "_on")
_APART = 3e-6  # Closer real poles cancel. Moved to be complex, they do not, and P changes by its square.
_SLOWEST = 1e-28  # h² α, for which 1 − ρ still has digits


class Constant(NamedTuple):
    """An operator with constant coefficients."""

    conserved: bool
    reach: float  # Δt M
    h0: float
    gamma1: float

    @property
    def on_constants(self) -> float:
        """What P multiplies a constant by."""
        return 0.0 if self.conserved else 1 / (self.h0 + 1 / self.reach)


class Lines:
    """The lines of this rank, which all fields share."""

    def __init__(self, grid: Grid) -> None:
        axis = swept_axis(grid.shape, grid.process_grid)
        self.transform = transform = Transform(grid, axis)
        _, outer, inner = transform.order
        self.rows, self.h2 = transform.layout.local_shape[axis], grid.spacing[axis] ** 2
        eigenvalues = transform.eigenvalues[outer], transform.eigenvalues[inner]
        self.k2 = np.add.outer(*eigenvalues).ravel()
        self.ring = Ring(transform.layout, axis, eigenvalues, self.h2, grid.timings)
        self._cells = math.prod(grid.shape)
        self.holds_means = self.k2.size > 0 and not self.k2[0]
        self.unit = math.sqrt(self._cells / grid.shape[axis])  # the coefficient of 1, on each row
        self.state, self.chunk = zeros((2, self.k2.size)), zeros((3 * sweeps.CHUNK * WIDTH,))

    def as_rows(self, coefficients: Field) -> Field:
        return coefficients.transpose(self.transform.order).reshape(self.rows, self.k2.size)

    def mean(self, coefficients: Field) -> float:
        """This rank's share of the field's."""
        return (
            float(self.as_rows(coefficients)[:, 0].sum()) * self.unit / self._cells
            if self.holds_means
            else 0.0
        )

    def pairs(self, count: int | None = None) -> Field:
        """Room for a stack of pairs; by default one for each mark."""
        return zeros((-(-self.rows // sweeps.CHUNK) if count is None else count, 2, self.k2.size))


class LineSolver:
    """For one operator at a time, and a fixed number of vectors of coefficients."""

    def __init__(self, lines: Lines, vectors: int) -> None:
        self._lines = lines
        self._stored = (*lines.pairs(2), lines.pairs())
        self._marks = [lines.pairs() for _ in range(vectors)]
        self._leaving, self._entering = lines.pairs(4 * vectors).reshape(2, vectors, 2, 2, lines.k2.size)
        self.operator: Constant | None = None
        self._is_borrowing = False

    def factorise(self, operator: Constant, earlier: "LineSolver | None" = None) -> None:
        """It may borrow the factors of an `earlier` solver, until that one is next factorised."""
        if earlier and earlier.operator == operator:
            vars(self).update({name: getattr(earlier, name) for name in _FACTORED}, _is_borrowing=True)
        elif operator != self.operator or self._is_borrowing:
            self._factorise(operator)

    def _factorise(self, operator: Constant) -> None:
        self.operator, self._is_borrowing, lines, gamma1 = operator, False, self._lines, operator.gamma1
        if operator.conserved:
            mean, product = operator.h0 / (2 * gamma1), 1 / (operator.reach * gamma1)
            half_gap = cmath.sqrt(mean * mean - product)
            if abs(half_gap) < _APART * mean:
                half_gap = 1j * max(half_gap.imag, 1e-9 * mean)
            fast = mean + half_gap
            slow = fast.conjugate() if half_gap.imag else max(product / fast.real, _SLOWEST / lines.h2)
            self.c = (fast / (gamma1 * (fast - slow)), slow / (gamma1 * (slow - fast)))
            self.r = (fast * slow / (slow - fast), fast * slow / (fast - slow))
        else:
            fast = slow = max((operator.h0 + 1 / operator.reach) / gamma1, _SLOWEST / lines.h2)
            self.c, self.r = (1 / gamma1, 0.0), (1 / (gamma1 * operator.reach), 0.0)
        self._parts = 1 + operator.conserved
        self.poles, is_complex = (fast, slow), bool(fast.imag)
        self._on = sweeps.Factors(is_complex, (1.0, float(not is_complex)), *self._stored)
        sweeps.factorise(self._on, lines.k2, self._two(self.poles), lines.h2)

    def project(
        self, coefficients: list[Field], pairs: list[tuple[int, int]], push: Field | None = None
    ) -> None:
        """Take in the vectors. Each must be in one of the `pairs` (m, n), if only with itself.

        u₀ gains half of a `push` now, and the other half in `advance`. `pushed` is this rank's (u₁, push).
        """
        lines, self._alone, self.plain = self._lines, {}, {}
        self._vectors = [self._vector(values, place) for place, values in enumerate(coefficients)]
        self._push = None if push is None else self._vector(push, 0)
        self.pushed = 0.0
        for m, n in pairs:
            pushing = self._push if (m, n) == (0, 1) else None  # which is the first pair
            sums = sweeps.project(self._vectors[m], self._vectors[n], pushing, self._on, lines.rows)
            self._alone[m, n], self._alone[n, n], self.plain[m, n], pushed = sums
            self.pushed += pushed
        lines.ring.exchange(self._leaving, self._entering, self._on, self.poles[1], self._parts)

    def product(self, m: int, n: int, weights: Amounts = (1, 1)) -> float:
        """This rank's share of (uₙ, Σ weight × c Q uₘ), for a pair that was projected, or for (n, n)."""
        ends = sweeps.across_ends(self._vectors[m], self._vectors[n], self._on)
        first, second = (alone + more for alone, more in zip(self._alone[m, n], ends, strict=True))
        if self._on.is_complex:
            return 2 * (weights[0] * self.c[0] * complex(first, second)).real
        return (weights[0] * self.c[0] * first + weights[1] * self.c[1] * second).real

    def fold(self, into: int, scale: float, vector: int, amount: float) -> None:
        sweeps.fold(self._vectors[into], scale, self._vectors[vector], amount, self._lines.rows)

    def advance(self, weights: Amounts, scale: float, shift: float) -> tuple[float, float]:
        """u₀ += δ, where δ = shift − 2u₀ − Σ c Q (weight × u₀ + scale × u₁). Returns Σ δ² and Σ |∇μ̃|²."""
        lines = self._lines
        offset = np.array([shift * lines.unit * lines.holds_means])
        outputs = sweeps.Outputs(self._two(self.c), self._two(self.r), 2.0, offset, 1.0, bool(self._push))
        change, across, along = self._solve(weights, 1, scale, outputs)
        return change, across + along / lines.h2

    def apply(self, amounts: Amounts) -> None:
        """u₀ becomes Σ amount × Q u₀."""
        self._solve((-1, -1), 0, 0.0, sweeps.Outputs(self._two(amounts), (0.0, 0.0), 0.0, np.zeros(1), 0.0))

    def _solve(
        self, weights: Amounts, other: int, scale: float, outputs: sweeps.Outputs
    ) -> tuple[float, ...]:
        lines, both = self._lines, (self._two(weights), self._two((scale, scale)))
        room = (lines.k2, lines.rows, lines.state, lines.chunk)
        vectors = (self._vectors[0], self._vectors[other], self._push or self._vectors[0])
        return tuple(sweeps.solve(*vectors, both, self._on, outputs, *room))

    def _vector(self, coefficients: Field, place: int) -> sweeps.Vector:
        rows, ends = self._lines.as_rows(coefficients), (self._leaving[place], self._entering[place])
        return sweeps.Vector(rows[:1, :1].ravel(), rows.strides[0] // 8, self._marks[place], *ends)

    def _two(self, amounts: Amounts) -> sweeps.Two:
        return float(amounts[0].real), float(amounts[0].imag if self._on.is_complex else amounts[1].real)
