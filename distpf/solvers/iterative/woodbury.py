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
        self._stacks = [self._equation.vector() for _ in range(2)]

    def solve(self, system: StepSystem, out: Field) -> Solution:
        operator, terms = system.operator, list(system.terms)
        self._equation.update(Coefficients.of(operator, self._diagonal))
        self._inverse.update(operator)
        self._iterations = 0
        responses = [self._respond(operator, *pair) for pair in zip(terms, self._stacks, strict=False)]
        self._respond_to_potential(system, responses)
        if operator.conserved:  # removes the mean that inexact solves leave in δ
            terms.append(Term(1.0, 0.0))
            responses.append(1.0)

        p, count = self._p[0], len(terms)
        self._terms, self._responses = terms, [*responses, 0.0, 0.0][:2]
        sums = np.zeros((2, 3))
        if terms:
            vectors = [*(term.u for term in terms), 0.0][:2]
            sums = self._grid.sum(_inner_products(*vectors, *self._responses, p)) * self._grid.cell_volume
        self._gram = sums[:count, :count].tolist()
        a = solve_multipliers(self._gram, np.array([term.s for term in terms]) - sums[:count, 2], terms)

        mobility = 1.0 if operator.conserved else operator.mobility
        floor = MOBILITY_FLOOR * (1.0 if operator.conserved else operator.mobility_range[1])
        friction = _combine(out, system.phi[0], p, *self._pairs(a), mobility, floor)
        dissipation = self._flux_dissipation(system, a) if operator.conserved else friction / operator.dt**2
        return Solution(a[: len(system.terms)], dissipation * self._grid.cell_volume, self._iterations)

    def response_to_last_term(self) -> tuple[Field, Field]:
        """How δ and the aᵢ of the last solution move with the last term's s. It takes no solve."""
        rates = solve_multipliers(self._gram, np.eye(len(self._terms))[-1], self._terms)
        _combine(self._b[0], 0.0, 0.0, *self._pairs(rates), 1.0, 1.0)
        return self._b[0], rates

    def accept(self) -> None:
        pass

    def carried(self) -> dict[str, Piece]:
        return {}

    def trust_carried(self) -> None:
        pass

    def close(self) -> None:
        self._inverse.close()

    def _pairs(self, a: Field) -> tuple[Coefficient, ...]:
        first, second = [*a.tolist(), 0.0, 0.0][:2]
        return first, self._responses[0], second, self._responses[1]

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
            (size,) = self._grid.sum([_inner_products(term.u, 0.0, term.u, 0.0, self._p[0])[0][0]])
            weakness = term.k / (size * self._grid.cell_volume * operator.norm_bound) if size else np.inf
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

    def _flux_dissipation(self, system: StepSystem, a: Field) -> float:
        """Σ M |∇μ̃|², with μ̃ put together from the solves' second unknowns."""
        equation = self._equation
        assert isinstance(equation, MixedEquation)
        nu = self._p[1]
        if system.terms:
            nu = self._b[1]
            _combine(nu, 0.0, self._p[1], float(a[0]), self._stacks[0][1], 0.0, 0.0, 1.0, 1.0)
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
def _inner_products(
    u: Coefficient, v: Coefficient, x: Coefficient, y: Coefficient, p: Field
) -> tuple[tuple[float, float, float], tuple[float, float, float]]:
    """Each of u and v against each of x, y and p."""
    nz, ny, nx = p.shape
    ux = uy = up = vx = vy = vp = 0.0
    for k in range(nz):
        for j in range(ny):
            for i in range(nx):
                ui, vi, xi, yi, pi = (
                    at(u, k, j, i),
                    at(v, k, j, i),
                    at(x, k, j, i),
                    at(y, k, j, i),
                    p[k, j, i],
                )
                ux, uy, up = ux + ui * xi, uy + ui * yi, up + ui * pi
                vx, vy, vp = vx + vi * xi, vy + vi * yi, vp + vi * pi
    return (ux, uy, up), (vx, vy, vp)


@kernel
def _combine(
    out: Field,
    phi: Coefficient,
    p: Coefficient,
    a: float,
    x: Coefficient,
    b: float,
    y: Coefficient,
    mobility: Coefficient,
    floor: float,
) -> float:
    """out = φ + δ, with δ = −(p + a x + b y). Returns Σ δ²/M."""
    nz, ny, nx = out.shape
    friction = 0.0
    for k in range(nz):
        for j in range(ny):
            for i in range(nx):
                delta = -(at(p, k, j, i) + a * at(x, k, j, i) + b * at(y, k, j, i))
                out[k, j, i] = at(phi, k, j, i) + delta
                friction += delta * delta / max(at(mobility, k, j, i), floor)
    return friction
