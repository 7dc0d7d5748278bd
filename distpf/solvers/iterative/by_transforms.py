"""Iterations that the direct solver preconditions: it inverts the equation with constant coefficients."""

import math

import numpy as np

from distpf.compiled import kernel
from distpf.errors import NumericalError
from distpf.grid import Grid
from distpf.grid.layout import Field, zeros
from distpf.grid.stencil import Coefficient, stencil_products, stencil_sum
from distpf.solvers.direct.lines import Constant, Lines, LineSolver
from distpf.solvers.iterative.equations import Aim, Equation, MixedEquation
from distpf.solvers.planning.rates import ROUGH, is_direct, mismatch, stiffness
from distpf.solvers.system import Operator
from distpf.solvers.vectors import blend

_LARGEST_CONTRAST = 100.0  # a coefficient that vanishes somewhere must not set the typical value
_JITTER, _FINEST = 0.2, 1e-7
_MOST_ITERATIONS = 2000


class ConstantInverse:
    def __init__(self, grid: Grid, equation: Equation) -> None:
        self._equation, self._lines = equation, Lines(grid)
        self._solver, self._room = LineSolver(self._lines, 1), self._lines.transform.room()

    def update(self) -> None:
        coefficients, conserved = self._equation.coefficients, self._equation.unknowns == 2
        (low, high), (least, most) = coefficients.d_range, coefficients.m_range
        self.d = (low + (high if conserved else min(high, _LARGEST_CONTRAST * low))) / 2
        reach = coefficients.g * (0.6 * most + 0.4 * least) if conserved else math.inf
        self._solver.factorise(Constant(conserved, reach, self.d, coefficients.c))

    def apply(self, v: Field, x: Field, is_flow: bool = False) -> None:
        """x = P v; or R v, if v has been through G already."""
        self._lines.transform.forward(v, self._room)
        self._solver.project([self._room], [(0, 0)])
        self._solver.apply(self._solver.r if is_flow else self._solver.c)
        self._lines.transform.inverse(self._room, x)

    def __call__(self, b: Field, x: Field) -> None:
        """As a KSP's preconditioner."""
        equation = self._equation
        if not isinstance(equation, MixedEquation):
            return self.apply(b[0], x[0])
        assert self._solver.operator
        ghosted, reach = equation.halos[1].exchange(b[1]), self._solver.operator.reach
        stencil_sum(x[1], reach, ghosted, None, equation.mesh.weights(), 0.0, 1.0, b[0])
        self.apply(x[1], x[0], is_flow=True)
        return equation.eliminate(b[1], x[0], x[1], self.d)


class ConjugateGradients:
    """For Allen-Cahn, on H x = v, with H = d − cΔ. For Cahn-Hilliard, on (I + G H) x = w + G v.

    With G = −g ∇·m∇, that is symmetric in the inner product (u, H v), and so is R. It takes one pair of
    transforms an iteration, where the mixed form would take a long recurrence too.
    """

    def __init__(self, grid: Grid, equation: Equation, rtol: float) -> None:
        self._grid, self._equation, self._inverse = grid, equation, ConstantInverse(grid, equation)
        # Memory's speed bounds an iteration. Only the mixed form's scaling keeps singles within their range.
        dtype = np.float32 if equation.unknowns == 2 and rtol > ROUGH else np.float64
        self._r, self._z, self._p, self._ap = (zeros(grid.local_shape, dtype) for _ in range(4))
        self._row = zeros((1, 1, grid.local_shape[2]))

    def update(self, operator: Operator) -> None:
        self._inverse.update()
        self._is_exact = is_direct(operator)
        self._mismatch = mismatch(operator)
        # A stiff step multiplies any jitter in δ into its speed's error, and would shrink to be rid of it.
        self._roughest = max(_JITTER / (1 + stiffness(operator)), _FINEST)

    def solve(self, b: Field, x: Field, aim: Aim) -> int:
        equation, iterations = self._equation, 1
        if not self._is_exact:
            iterations = self._iterate(b, x[0], x[-1], aim)
        elif aim.has_w and isinstance(equation, MixedEquation):  # x = w + P (v − H w)
            equation.eliminate(b[1], b[0], x[1])
            self._inverse.apply(x[1], x[0])
            x[0] += b[0]
        else:
            self._inverse.apply(b[-1], x[0])
        if isinstance(equation, MixedEquation):
            equation.eliminate(b[1], x[0], x[1])
        return iterations

    def close(self) -> None:
        pass

    def _iterate(self, b: Field, x: Field, spare: Field, aim: Aim) -> int:
        r, z, p, ap, total = self._r, self._z, self._p, self._ap, self._grid.sum
        is_mixed = self._equation.unknowns == 2
        if aim.guess:
            aim.guess(x)
        else:
            x.fill(0.0)
        # r holds minus the residual. In a steady flow w all but cancels G v, so they meet before rounding.
        self._apply(x, r, spare, b[-1], np.subtract(x, b[0], out=b[0]) if aim.has_w else None)
        # The error that a change leaves, as a share of it. Where the bounds allow more, it seldom is.
        left = self._mismatch / max(1 - self._mismatch, self._mismatch)
        curvature = math.inf
        for iteration in range(1, _MOST_ITERATIONS):
            self._inverse.apply(r, z, is_flow=is_mixed)
            with_r, with_ap = total(self._weighted(z, r, ap) if is_mixed else _dots(z, r, ap)).tolist()
            if not with_r:
                return iteration
            if iteration > 1:  # conjugate to the last, even if R is not quite symmetric
                blend(p, -with_ap / curvature, (1.0,), (z,))
            else:
                p, z = z, p
            (curvature,) = total([self._apply(p, ap, z)]).tolist()
            change, size = total(_advance(x.ravel(), r.ravel(), -with_r / curvature, p.ravel(), ap.ravel()))
            if not left * math.sqrt(change) > max(min(aim.rtol, self._roughest) * math.sqrt(size), aim.floor):
                return iteration
        raise NumericalError(
            f"the linear solver did not converge in {_MOST_ITERATIONS} iterations; "
            'try a smaller time.step, or solver.method = "multigrid"'
        )

    def _apply(
        self, x: Field, out: Field, spare: Field, v: Coefficient = 0.0, y: Field | None = None
    ) -> float:
        """out = H x − v, or y + G (H x − v), where y is x unless it is given.

        If v = 0, returns this rank's share of its product with x.
        """
        equation = self._equation
        d, c = equation.coefficients.d, equation.coefficients.c
        half = (c, equation.halos[0].exchange(x), None, equation.weights, d, -1.0, v)
        if not isinstance(equation, MixedEquation):
            return float(stencil_products(out, *half, x, x)[0])
        stencil_sum(spare, *half)
        flow = (
            equation.coefficients.g,
            equation.halos[1].exchange(spare),
            equation.m,
            equation.mesh.weights(),
        )
        return float(stencil_products(out, *flow, 0.0, 1.0, x if y is None else y, spare, spare)[0])

    def _weighted(self, z: Field, first: Field, second: Field) -> tuple[float, float]:
        equation, coefficients = self._equation, self._equation.coefficients
        half = (coefficients.c, equation.halos[0].exchange(z), None, equation.weights, coefficients.d)
        return stencil_products(self._row, *half, 0.0, 0.0, first, second)  # type: ignore[no-any-return]


@kernel
def _dots(z: Field, first: Field, second: Field) -> tuple[float, float]:
    with_first = with_second = 0.0
    for k in range(z.shape[0]):
        for j in range(z.shape[1]):
            for i in range(z.shape[2]):
                with_first += z[k, j, i] * first[k, j, i]
                with_second += z[k, j, i] * second[k, j, i]
    return with_first, with_second


@kernel
def _advance(x: Field, r: Field, amount: float, p: Field, ap: Field) -> tuple[float, float]:
    """Returns the sums of the squares of x's change, and of x."""
    change = size = 0.0
    for i in range(x.size):
        x[i] += amount * p[i]
        r[i] += amount * ap[i]
        change, size = change + (amount * p[i]) ** 2, size + x[i] * x[i]
    return change, size
