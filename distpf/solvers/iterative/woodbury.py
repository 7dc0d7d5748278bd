"""A step from separate solves, p = P (μ0 + Σ a*ᵢ uᵢ) and xᵢ = P uᵢ, combined as δ = −p − Σ (aᵢ − a*ᵢ) xᵢ.

The a*ᵢ are guesses. The solves may be rough, and yet two things hold to round-off. The aᵢ are fitted to the
solves as they came out, which keeps the nonlocal equations, and with them the volume. And δ is then scaled by
the θ ≈ 1 for which the energy falls by just what is dissipated:

    θ × (the part of that balance that is linear in δ) + θ² × (the part that is quadratic) = 0
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from distpf.compiled import kernel
from distpf.grid import Grid
from distpf.grid.halo import Ghosted, Halo
from distpf.grid.layout import NO_FLUX, Field, zeros
from distpf.grid.stencil import Coefficient, Mesh, Weights, at, stencil_products, stencil_row, stencil_sum
from distpf.solvers.iterative.equations import (
    MOBILITY_FLOOR,
    Aim,
    Coefficients,
    Equation,
    MixedEquation,
    ScalarEquation,
)
from distpf.solvers.planning.rates import contraction
from distpf.solvers.system import Matrix, Operator, Solution, Solver, StepSystem, Term, solve_multipliers
from distpf.solvers.vectors import Vectors, blend, combine, products

_GUESS_CONTRAST = (
    1e3  # beyond this range of Allen-Cahn's mobility, a guess has a larger residual than zero has
)
_ROUND_OFF = 1e-14  # of φ
_ROUGHER = 3  # than p, for a response: only the guess's error multiplies it
_SLACK = 8  # times the tolerance, for the sum of the bounds on all errors
_ROUNDS = 5


class Inverse(Protocol):
    """A way to solve an Equation."""

    def update(self, operator: Operator) -> None:
        """Follow the equation's new coefficients."""

    def solve(self, b: Field, x: Field, aim: Aim) -> int:
        """Returns the number of iterations."""

    def close(self) -> None: ...


class _Balance(NamedTuple):
    """A rank's share of sums over cells."""

    linear: float
    quadratic: float  # with the next
    dissipated: float  # Δt (μ̃, G μ̃)
    change: float  # δ²


class WoodburySolver(Solver):
    def __init__(
        self, grid: Grid, conserved: list[bool], rtol: float, invert: Callable[[Equation], Inverse]
    ) -> None:
        self._grid, self._rtol = grid, rtol
        mesh = Mesh.uniform(grid.layout, grid.spacing)
        equations = {
            kind: (MixedEquation if kind else ScalarEquation)(mesh, grid.timings)
            for kind in sorted(set(conserved))
        }
        self._inverses = {kind: invert(equation) for kind, equation in equations.items()}
        # Pages are only backed once written, so what a scheme does not use costs nothing.
        shared = grid.field(), Halo(grid.layout, grid.timings)
        self._fields = [_Field(grid, equations[kind], self._inverses[kind], *shared) for kind in conserved]

    def solve(self, systems: list[StepSystem]) -> list[Solution]:
        fields, grid, rtol = self._fields, self._grid, self._rtol
        for field, system in zip(fields, systems, strict=True):
            field.begin(system)
        for _ in range(_ROUNDS):
            grams, rights = zip(*(field.respond(rtol) for field in fields), strict=True)
            corrections = solve_multipliers([field.terms for field in fields], list(grams), list(rights))
            for field, correction in zip(fields, corrections, strict=True):
                field.combine(correction)
            balances = [field.balance() for field in fields]
            total = _Balance(*grid.sum(np.sum(balances, axis=0)).tolist())
            linear, quadratic = np.sum([field.nonlocal_work for field in fields], axis=0) / grid.cell_volume
            quadratic += total.quadratic
            theta = -(total.linear + linear) / quadratic if quadratic > 0 else 1.0
            size, floor = math.sqrt(total.change), math.hypot(*(field.floor for field in fields))
            # Poor guesses leave errors that are large beside δ. This δ is a better one.
            is_rough = math.hypot(*(field.error for field in fields)) > _SLACK * (self._rtol * size + floor)
            is_off = abs(theta - 1) * size > _SLACK * (max(self._rtol, 1e-7) * size + 1e3 * floor)
            if not (is_rough or is_off):
                break
            rtol /= 10 if is_off else 1
        return [field.finish(theta, balance) for field, balance in zip(fields, balances, strict=True)]

    def close(self) -> None:
        for inverse in self._inverses.values():
            inverse.close()


class _Field:
    """One field's solves. Until `finish`, the system's `out` holds δ."""

    def __init__(self, grid: Grid, equation: Equation, inverse: Inverse, diagonal: Field, halo: Halo) -> None:
        self._grid, self._equation, self._inverse, self._diagonal, self._halo = (
            grid,
            equation,
            inverse,
            diagonal,
            halo,
        )
        self._b, self._p = equation.vector(), equation.vector()
        self._stacks: list[Field] = []  # one for each term
        self._row = zeros((1, 1, grid.local_shape[2]))

    def begin(self, system: StepSystem) -> None:
        self._system, self.terms, self._iterations = system, list(system.terms), 0
        self._stacks += [self._equation.vector() for _ in self.terms[len(self._stacks) :]]
        if system.operator.conserved:  # removes the mean that inexact solves leave in δ
            self.terms.append(Term(1.0, 0.0))
        self.a = [term.guess for term in self.terms]
        self._minus_guess = (
            ((system.ratio, -system.ratio), (system.previous, system.phi[0])) if system.ratio else None
        )

    def respond(self, rtol: float) -> tuple[Matrix, list[float]]:
        """Solve. Returns the equations for the corrections to the aᵢ."""
        system, operator, terms = self._system, self._system.operator, self.terms
        if operator.slope is not None and contraction(operator) <= rtol:  # b² may as well be constant
            stabilizer = operator.stabilizer + sum(operator.slope_squared_range) / 2
            operator = dataclasses.replace(
                operator, stabilizer=stabilizer, slope=None, slope_squared_range=(0.0, 0.0)
            )
        self._equation.update(coefficients := Coefficients.of(operator, self._diagonal))
        self._inverse.update(operator)
        self._sigma, self._us = coefficients.sigma, self._as_rows(*(term.u for term in terms))
        self.floor = _ROUND_OFF * system.magnitude * math.sqrt(math.prod(self._grid.shape))
        solved = [
            self._respond(*each, rtol) for each in zip(system.terms, self._us, self._stacks, strict=False)
        ]
        solved += [((1.0,), 0.0)] * operator.conserved
        self._errors = [error for _, error in solved]
        self._respond_to_potential(rtol)

        self._xs = self._as_rows(*(x[0] for x, _ in solved), self._p[0])
        self._nus = {place: x[1] for place, (x, _) in enumerate(solved) if len(x) == 2}
        *gram, squares = self._products(self._us, self._xs)
        self._errors = [
            tolerance * math.sqrt(square) for tolerance, square in zip(self._errors, squares, strict=False)
        ]
        self.error = rtol * max(self._guess_size, math.sqrt(squares[-1]))
        self._gram = [[value * self._grid.cell_volume for value in row] for row in gram]
        return self._gram, [
            t.s - t.k * a - row[-1] for t, a, row in zip(terms, self.a, self._gram, strict=True)
        ]

    def combine(self, corrections: list[float]) -> None:
        self._amounts = (*(-correction for correction in corrections), -1.0)
        combine(self._system.out, self._amounts, self._xs)
        self.error += sum(abs(c) * error for c, error in zip(corrections, self._errors, strict=True))
        self._guessed, self.a = self.a, [a + c for a, c in zip(self.a, corrections, strict=True)]
        self._minus_guess = ((-1.0, 0.0), (self._system.out,) * 2)

    def balance(self) -> _Balance:
        operator, delta, equation = self._system.operator, self._system.out, self._equation
        mobility, least = (
            (1.0, 1.0)
            if operator.conserved
            else (operator.mobility, MOBILITY_FLOOR * operator.mobility_range[1])
        )
        weights, b = equation.mesh.weights(operator.slip), 0.0 if operator.slope is None else operator.slope
        stiffness = (self._halo.exchange(delta), weights, operator.gamma1, operator.stabilizer, b)
        work, quadratic, friction, change = _balance(
            *stiffness, self._b[-1], mobility, least, self._row[0, 0]
        )
        dissipated = self._flux_dissipation() if operator.conserved else friction / operator.dt
        return _Balance(self._sigma * work, quadratic + dissipated, dissipated, change)

    @property
    def nonlocal_work(self) -> tuple[float, float]:
        """What the terms add to the two parts of the balance."""
        linear = quadratic = 0.0
        for term, a, guess, row in zip(self.terms, self.a, self._guessed, self._gram, strict=True):
            moved = sum(
                amount * product for amount, product in zip(self._amounts, row, strict=True)
            )  # (u, δ)
            linear -= guess * moved
            if term.k:
                moved = term.k * a - term.s  # with all its digits, however small k is
                linear, quadratic = linear + moved * term.s / term.k, quadratic + moved * moved / term.k
            else:
                linear += a * moved
        return linear, quadratic

    def finish(self, theta: float, balance: _Balance) -> Solution:
        system = self._system
        blend(system.out, theta, (1.0,), (system.phi[0],))
        a = [
            a + (theta - 1) * (a - t.s / t.k) if t.k else a
            for t, a in zip(system.terms, self.a, strict=False)
        ]
        dissipation = theta**2 * balance.dissipated * self._grid.cell_volume / system.operator.dt
        return Solution(a, dissipation, self._iterations, self._response)

    def _response(self, place: int) -> tuple[Field, list[float]]:
        (rates,) = solve_multipliers([self.terms], [self._gram], [np.eye(len(self.terms))[place].tolist()])
        combine(self._b[-1], tuple(-rate for rate in rates), self._xs[:-1])
        return self._b[-1], rates

    def _as_rows(self, *vectors: Coefficient) -> Vectors:
        return tuple(
            np.full(self._row.shape, vector) if isinstance(vector, float) else vector for vector in vectors
        )

    def _products(self, us: Vectors, xs: Vectors) -> Matrix:
        """Sums over cells: a row of Σ u x for each u, and a last one of Σ x²."""
        some = us or (self._row,)  # a kernel cannot index an empty tuple
        sums = products((0.0,) * (len(some) + 1) * len(xs), some, xs, self._grid.local_shape)
        return self._grid.sum(sums).reshape(-1, len(xs))[-len(us) - 1 :].tolist()

    def _respond(
        self, term: Term, u: Field, x: Field, rtol: float
    ) -> tuple[Field | tuple[float, ...], float]:
        """P u, and the tolerance that it has."""
        operator, d = self._system.operator, self._equation.coefficients.d
        if isinstance(term.u, float) and isinstance(d, float) and operator.slip == NO_FLUX:
            return (term.u / d,), 0.0
        # |a x| ≤ |δ| (u, u) ‖P‖ / k, so a weak term, as SAV's usually is, needs few digits or none.
        strength = math.inf
        if term.k:
            strength = self._products((), (u,))[0][0] * self._grid.cell_volume * operator.norm_bound / term.k
        if strength <= rtol:
            return (0.0,), 0.0
        rtol = min(_ROUGHER * rtol / min(strength, 1.0), 0.3)
        np.multiply(term.u, 1 / self._sigma, out=self._b[-1])
        self._iterations += self._inverse.solve(self._b, x, Aim(rtol))
        return x, rtol

    def _respond_to_potential(self, rtol: float) -> None:
        system, operator, equation, v = self._system, self._system.operator, self._equation, self._b[-1]
        scale, constant, others = system.scale, 0.0, []
        for term, a in zip(system.terms, self.a, strict=False):
            if isinstance(term.u, float):
                constant += a * term.u
            elif term.u is system.force:
                scale += a
            else:
                others.append((a, term.u))
        force = system.force
        if others or not scale:
            combine(self._p[0], *zip((scale, force), *others, strict=True))
            scale, force = 1.0, self._p[0]
        c, d = 2 * operator.gamma1 / self._sigma, 2 * operator.stabilizer / self._sigma
        stencil_sum(
            v, c, system.phi, None, equation.weights, d, scale / self._sigma, (force, constant / scale)
        )
        least, most = operator.mobility_range
        has_guess = self._minus_guess and (operator.conserved or most < _GUESS_CONTRAST * least)
        self._guess_size = 0.0
        self._iterations += self._inverse.solve(
            self._b, self._p, Aim(rtol, self.floor, self._guess if has_guess else None)
        )

    def _guess(self, p: Field) -> float:
        assert self._minus_guess
        self._guess_size = math.sqrt(self._grid.sum([combine(p, *self._minus_guess)])[0])
        return self._guess_size

    def _flux_dissipation(self) -> float:
        """Δt Σ M |∇μ̃|², with μ̃ put together from the solves' second unknowns."""
        operator, equation, nu = self._system.operator, self._equation, self._p[1]
        if self._nus:
            blend(nu, 1.0, tuple(-self._amounts[place] for place in self._nus), tuple(self._nus.values()))
        mobility = operator.mobility
        scale, m = (
            (mobility, None) if isinstance(mobility, float) else (1.0, equation.halos[2].exchange(mobility))
        )
        flow = (scale, equation.halos[1].exchange(nu), m, equation.mesh.weights(), 0.0, 0.0, 0.0)
        return float(stencil_products(self._row, *flow, nu, nu)[0] * self._sigma**2 * operator.dt)


@kernel
def _balance(
    delta: Ghosted,
    weights: Weights,
    gamma1: float,
    stabilizer: float,
    b: Coefficient,
    v: Field,
    mobility: Coefficient,
    least: float,
    row: Field,
) -> tuple[float, float, float, float]:
    """The sums of δ v, δ H δ, δ²/M and δ²."""
    work = quadratic = friction = change = 0.0
    for k in range(v.shape[0]):
        for j in range(v.shape[1]):
            stencil_row(row, gamma1, delta, None, weights, stabilizer, 0.0, 0.0, k, j)
            for i in range(row.size):
                value = delta[0][k, j, i]
                work += value * v[k, j, i]
                quadratic += value * (row[i] + at(b, k, j, i) ** 2 * value)
                friction += value * value / max(at(mobility, k, j, i), least)
                change += value * value
    return work, quadratic, friction, change
