"""A step from separate solves, p = P μ0 and xᵢ = P uᵢ, combined as δ = −(p + Σ aᵢ xᵢ).

The aᵢ are fitted to the solves as they came out, so the nonlocal equations, and with them the
volume, hold to round-off whatever the solver's tolerance.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from distpf.compiled import kernel
from distpf.grid import Grid
from distpf.grid.layout import NO_FLUX, Field, Piece
from distpf.grid.stencil import Coefficient, Mesh, at, dirichlet_sum, stencil_sum
from distpf.solvers.iterative.equations import (
    MOBILITY_FLOOR,
    Coefficients,
    Equation,
    MixedEquation,
    ScalarEquation,
)
from distpf.solvers.system import Operator, Solution, StepSystem, Term, solve_multipliers
from distpf.solvers.vectors import Sums, Vectors, added, entry, mixture

_GUESS_CONTRAST = 1e3  # beyond this range of mobility, a guess has a larger residual than zero has


class Inverse(Protocol):
    """A way to solve an Equation."""

    takes_guess: bool

    def update(self, operator: Operator) -> None:
        """Follow the equation's new coefficients."""

    def solve(self, b: Field, x: Field, rtol: float, from_guess: bool) -> int:
        """Returns the number of iterations."""

    def close(self) -> None: ...


class WoodburySolver:
    def __init__(
        self, grid: Grid, conserved: bool, rtol: float, invert: Callable[[Equation], Inverse]
    ) -> None:
        self._grid = grid
        self._rtol = rtol
        mesh = Mesh.uniform(grid.layout, grid.spacing)
        self._equation = (MixedEquation if conserved else ScalarEquation)(mesh, grid.timings)
        self._inverse = invert(self._equation)
        # Pages are only backed once written, so what a scheme does not use costs nothing.
        self._diagonal = grid.field()
        self._b, self._p = self._equation.vector(), self._equation.vector()
        self._stacks: list[Field] = []  # one for each term

    def solve(self, system: StepSystem, out: Field) -> Solution:
        operator, terms = system.operator, list(system.terms)
        self._equation.update(Coefficients.of(operator, self._diagonal))
        self._inverse.update(operator)
        self._iterations = 0
        self._stacks += [self._equation.vector() for _ in terms[len(self._stacks) :]]
        responses = [self._respond(operator, *pair) for pair in zip(terms, self._stacks, strict=False)]
        self._respond_to_potential(system, responses)
        if operator.conserved:  # removes the mean that inexact solves leave in δ
            terms.append(Term(1.0, 0.0))
            responses.append(1.0)

        self._terms, self._responses = terms, self._as_rows(*responses, self._p[0])
        self._gram = self._products([term.u for term in terms], self._responses) if terms else []
        right = [term.s - row[-1] for term, row in zip(terms, self._gram, strict=True)]
        a = solve_multipliers(self._gram, right, terms)

        mobility = 1.0 if operator.conserved else operator.mobility
        floor = MOBILITY_FLOOR * (1.0 if operator.conserved else operator.mobility_range[1])
        friction = _combine(out, system.phi[0], (*a, 1.0), self._responses, mobility, floor)
        a = a[: len(system.terms)]
        dissipation = self._flux_dissipation(system, a) if operator.conserved else friction / operator.dt**2
        return Solution(a, dissipation * self._grid.cell_volume, self._iterations, self._response)

    def accept(self) -> None:
        pass

    def carried(self) -> dict[str, Piece]:
        return {}

    def trust_carried(self) -> None:
        pass

    def close(self) -> None:
        self._inverse.close()

    def _response(self, place: int) -> tuple[Field, list[float]]:
        rates = solve_multipliers(self._gram, np.eye(len(self._terms))[place].tolist(), self._terms)
        _combine(self._b[0], 0.0, tuple(rates), self._responses[:-1], 1.0, 1.0)
        return self._b[0], rates

    def _as_rows(self, *vectors: Coefficient) -> Vectors:
        row = (1, 1, self._grid.local_shape[2])
        return tuple(np.full(row, vector) if isinstance(vector, float) else vector for vector in vectors)

    def _products(self, us: list[Coefficient], xs: Vectors) -> list[list[float]]:
        sums = _products((0.0,) * len(us) * len(xs), self._as_rows(*us), xs, self._grid.local_shape)
        return (self._grid.sum(sums) * self._grid.cell_volume).reshape(len(us), -1).tolist()

    def _respond(self, operator: Operator, term: Term, x: Field) -> Coefficient:
        """P u."""
        d = self._equation.coefficients.d
        if isinstance(term.u, float) and isinstance(d, float) and operator.slip == NO_FLUX:
            return term.u / d
        if isinstance(term.u, float) or operator.conserved:
            b = self._b
            np.multiply(term.u, 1 / self._equation.coefficients.sigma, out=b[-1])
        else:
            b = term.u[np.newaxis]
        weakness = 0.0
        if term.k > 0:  # |a x| ≤ |δ| (u, u) ‖P‖ / k, so a weak term, as SAV's usually is, needs few digits
            ((size,),) = self._products([term.u], self._as_rows(term.u))
            weakness = term.k / (size * operator.norm_bound) if size else np.inf
        self._iterations += self._inverse.solve(b, x, self._rtol * max(1.0, weakness), from_guess=False)
        return x[0]

    def _respond_to_potential(self, system: StepSystem, responses: list[Coefficient]) -> None:
        """p = P μ0."""
        operator, equation = system.operator, self._equation
        scale = 1 / equation.coefficients.sigma
        c, d = 2 * scale * operator.gamma1, 2 * scale * operator.stabilizer
        force = (scale * system.scale, system.force)
        stencil_sum(self._b[-1], c, system.phi, None, equation.weights, d, *force, equation.rows[0])
        least, most = operator.mobility_range
        from_guess = self._inverse.takes_guess and system.ratio > 0 and most < _GUESS_CONTRAST * least
        if from_guess:
            a, x = (system.terms[-1].guess, responses[-1]) if responses else (0.0, 0.0)
            _guess(self._p[0], system.ratio, system.phi[0], system.previous, a, x)
        self._iterations += self._inverse.solve(self._b, self._p, self._rtol, from_guess)

    def _flux_dissipation(self, system: StepSystem, a: list[float]) -> float:
        """Σ M |∇μ̃|², with μ̃ put together from the solves' second unknowns."""
        equation = self._equation
        assert isinstance(equation, MixedEquation)
        nu = self._p[1]
        if system.terms:
            nu = self._b[1]
            _combine(nu, 0.0, (*a, 1.0), (*(x[1] for x in self._stacks[: len(a)]), self._p[1]), 1.0, 1.0)
        total = dirichlet_sum(
            equation.halos[1].exchange(nu), equation.m, equation.mesh.weights(), equation.rows[0]
        )
        return float(total * equation.coefficients.g * equation.coefficients.sigma / system.operator.dt)


@kernel
def _guess(p: Field, ratio: float, phi: Field, previous: Field, a: float, x: Coefficient) -> None:
    nz, ny, nx = p.shape
    for k in range(nz):
        for j in range(ny):
            for i in range(nx):
                p[k, j, i] = ratio * (previous[k, j, i] - phi[k, j, i]) - a * at(x, k, j, i)


@kernel
def _products(sums: Sums, us: Vectors, xs: Vectors, shape: tuple[int, int, int]) -> Sums:
    """For each m in turn, Σ uₘ xₙ for each n."""
    for k in range(shape[0]):
        for j in range(shape[1]):
            for i in range(shape[2]):
                for m in range(len(us)):
                    for n in range(len(xs)):
                        sums = added(sums, m * len(xs) + n, entry(us[m], k, j, i) * entry(xs[n], k, j, i))
    return sums


@kernel
def _combine(
    out: Field, phi: Coefficient, a: Sums, xs: Vectors, mobility: Coefficient, floor: float
) -> float:
    """out = φ + δ, with δ = −Σ aₙ xₙ. Returns Σ δ²/M."""
    nz, ny, nx = out.shape
    friction = 0.0
    for k in range(nz):
        for j in range(ny):
            for i in range(nx):
                delta = -mixture(a, xs, k, j, i)
                out[k, j, i] = at(phi, k, j, i) + delta
                friction += delta * delta / max(at(mobility, k, j, i), floor)
    return friction
