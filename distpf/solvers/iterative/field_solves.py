"""One field's part in the step of `woodbury.py`, in its symbols."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distpf.grid import Grid
from distpf.grid.halo import Halo
from distpf.grid.layout import NO_FLUX, Field, zeros
from distpf.grid.stencil import Coefficient, stencil_sum
from distpf.solvers.iterative.balance import Balance, cell_sums, flux_dissipation, reservoir_faces
from distpf.solvers.iterative.coupling import Lag
from distpf.solvers.iterative.equations import MOBILITY_FLOOR, Aim, Coefficients, Equation, Inverse
from distpf.solvers.system import Matrix, Operator, Solution, StepSystem, Term, solve_multipliers
from distpf.solvers.vectors import Sums, Vectors, add_product, blend, combine, products

_GUESS_CONTRAST = 1e3  # beyond this range of Allen-Cahn's mobility, zero has a smaller residual than a guess
_ROUND_OFF = 1e-14  # of φ
_ROUGHER = 3  # than p, for a response: only the guess's error multiplies it


class Tools(NamedTuple):
    """What the fields of one equation use in turn."""

    equation: Equation
    inverse: Inverse
    b: Field  # the right-hand side: (v,), or (w, v) with w left at 0
    diagonal: Field
    halo: Halo


class _Response(NamedTuple):
    """P u: a stack, or a constant."""

    x: Field | float
    rtol: float = 0.0


class FieldSolves:
    """Call `begin`; then `solve` to `combine` in order, as often as needed; then `balance` and `finish`.

    Between `combine` and `finish`, the system's `out` holds δ.
    """

    def __init__(self, grid: Grid, tools: Tools, is_alone: bool) -> None:
        self._grid, self._tools, self._is_alone = grid, tools, is_alone
        self._p = tools.equation.vector()
        self._stacks: list[Field] = []  # one for each term
        self._row = zeros((1, 1, grid.local_shape[2]))

    def begin(self, system: StepSystem, operator: Operator) -> None:
        """`operator` is the system's as it is to be inverted. The caller then fills `strengths`."""
        grid, self.system, self.operator = self._grid, system, operator
        self.terms, self.strengths = list(system.terms), list[float]()
        self._stacks += [self._tools.equation.vector() for _ in self.terms[len(self._stacks) :]]
        # Inexact solves leave a mean in δ. One more term mends that; in a shape, `_invert` mends each pore.
        if operator.conserved and not (system.reservoirs or grid.domain):
            supplied = 0.0 if system.push is None else float(grid.sum([system.push.sum()])[0])
            self.terms.append(Term(1.0, 0.0, -supplied * grid.cell_volume))
        self._us = self._as_rows(*(term.u for term in self.terms))
        self._a = [term.guess for term in self.terms]
        self.floor = _ROUND_OFF * system.magnitude * math.sqrt(math.prod(grid.shape))
        self._iterations, self._rtol = 0, math.inf

        least, most = operator.mobility_range
        is_even = operator.conserved or most < _GUESS_CONTRAST * least
        self._takes_guesses = is_even or system.push is not None
        self._minus_guess: tuple[Sums, Vectors] | None = None
        if is_even and system.ratio:
            self._minus_guess = (system.ratio, -system.ratio), (system.previous, system.phi[0])
        elif not (is_even or system.is_aside) and system.push is not None:
            self._minus_guess = (-1.0, 0.0), (system.push,) * 2  # all that moves a cell with no mobility

    def solve(self, rtol: float, lag: Lag | None) -> None:
        """Find p, and the xᵢ unless they are known to this tolerance."""
        equation, inverse, b, diagonal, _ = self._tools
        equation.update(coefficients := Coefficients.of(self.operator, diagonal))
        inverse.update(self.operator)
        self._sigma, self._weights = coefficients.sigma, equation.weights
        if rtol < self._rtol:
            self._rtol = rtol
            self._responses = list(map(self._respond, self.system.terms, self.strengths, self._stacks))
            self._responses += [_Response(1.0)] * (len(self.terms) - len(self._responses))

        self._guessed, self._guess_size = self._a, 0.0
        self._write_potential()
        if lag:
            add_product(b[-1], 1 / self._sigma, self.system.operator.slope, lag.total)
            blend(b[-1], 1.0, (-lag.stand_in / self._sigma,), (self.system.out,))
        has_w = self.system.is_driven and self._add_drive()
        guess = self._guess if self._minus_guess and self._takes_guesses else None
        self._invert(self._p, Aim(rtol, self.floor, guess, has_w), self.system.push)
        if has_w:
            b[0].fill(0.0)

    def differing(self) -> list[Field]:
        """The solves that differ between a family's members. Those of their own terms are alike."""
        shared = [x for (x, _), term in zip(self._responses, self.terms, strict=True) if term.is_shared]
        return [self._p, *(x for x in shared if not isinstance(x, float))]

    def products(self) -> Sums:
        """This rank's share of the sums that `equations` takes."""
        self._xs = self._as_rows(
            *(x if isinstance(x, float) else x[0] for x, _ in self._responses), self._p[0]
        )
        us = self._us or (self._row,)  # a kernel cannot index an empty tuple
        sums: Sums = products((0.0,) * (len(us) + 1) * len(self._xs), us, self._xs, self._grid.local_shape)
        return sums[-(len(self._us) + 1) * len(self._xs) :]

    def equations(self, totals: Iterator[float]) -> tuple[Matrix, list[float]]:
        """For the corrections to the aᵢ. It takes this field's sums from `totals`."""
        volume, terms = self._grid.cell_volume, self.terms
        self._gram = [[next(totals) * volume for _ in self._xs] for _ in terms]  # the last column is (u, p)
        *sizes, size = map(math.sqrt, itertools.islice(totals, len(self._xs)))
        self._errors = [response.rtol * size for response, size in zip(self._responses, sizes, strict=True)]
        self.error = self._rtol * max(self._guess_size, size)
        return self._gram, [
            t.s - t.k * a - row[-1] for t, a, row in zip(terms, self._a, self._gram, strict=True)
        ]

    def combine(self, corrections: list[float]) -> None:
        self._amounts = (*(-correction for correction in corrections), -1.0)
        combine(self.system.out, self._amounts, self._xs)
        self.error += sum(abs(c) * error for c, error in zip(corrections, self._errors, strict=True))
        self._a = [a + c for a, c in zip(self._guessed, corrections, strict=True)]
        self._minus_guess = (-1.0, 0.0), (self.system.out,) * 2

    def balance(self) -> Balance:
        """Without what the terms add, and without b bᵀ if that is lagged."""
        system, operator, (equation, _, b, _, halo) = self.system, self.system.operator, self._tools
        if not (self._is_alone or system.is_driven):
            self._write_potential()
        slope = operator.slope if self._is_alone and operator.slope is not None else 0.0
        stiffness = (halo.exchange(system.out), self._weights, operator.gamma1, operator.stabilizer, slope)
        most = operator.mobility_range[1]
        drag: tuple[Coefficient, Coefficient, float] = (0.0, operator.mobility, MOBILITY_FLOOR * most)
        if operator.conserved:
            drag = (0.0, 1.0, 1.0)
        elif system.push is not None:  # where M is less, δ − push is mostly the solve's error
            drag = (system.push, operator.mobility, max(self._rtol, MOBILITY_FLOOR) * most)
        work, quadratic, friction, change = cell_sums(*stiffness, b[-1], *drag, self._row[0, 0])
        dissipated = friction / operator.dt
        if operator.conserved:
            for amount, (x, _) in zip(self._amounts, self._responses, strict=False):
                if not isinstance(x, float):
                    blend(self._p[1], 1.0, (-amount,), (x[1],))
            dissipated = flux_dissipation(self._grid, system, equation, self._p[1], self._sigma)
        return Balance(self._sigma * work, quadratic + dissipated, dissipated, change)

    @property
    def nonlocal_work(self) -> tuple[float, float]:
        """What the terms add to the linear and the quadratic part of the balance."""
        linear = quadratic = 0.0
        for term, a, guess, row in zip(self.terms, self._a, self._guessed, self._gram, strict=True):
            moved = sum(amount * with_u for amount, with_u in zip(self._amounts, row, strict=True))  # (u, δ)
            linear -= guess * moved
            if term.k:
                moved = term.k * a - term.s  # with all its digits, however small k is
                linear, quadratic = linear + moved * term.s / term.k, quadratic + moved * moved / term.k
            else:
                linear += a * moved
        return linear, quadratic

    def finish(self, theta: float, balance: Balance) -> Solution:
        system = self.system
        blend(system.out, theta, (1.0,), (system.phi[0],))
        a = [
            a + (theta - 1) * (a - t.s / t.k) if t.k else a
            for t, a in zip(system.terms, self._a, strict=False)
        ]
        dissipation = theta**2 * balance.dissipated * self._grid.cell_volume / system.operator.dt
        return Solution(a, dissipation, self._iterations, self._sensitivity)

    def _sensitivity(self, place: int) -> tuple[Field, list[float]]:
        """A multiplier that other fields share is held. The next call overwrites the field."""
        terms = [t._replace(k=math.inf) if t.is_shared and not self._is_alone else t for t in self.terms]
        (rates,) = solve_multipliers([terms], [self._gram], [np.eye(len(terms))[place].tolist()])
        combine(self._tools.b[-1], tuple(-rate for rate in rates), self._xs[:-1])
        return self._tools.b[-1], rates

    def _respond(self, term: Term, strength: float, x: Field) -> _Response:
        (equation, _, b, *_), operator, domain = self._tools, self.operator, self._grid.domain
        if isinstance(term.u, float):
            if operator.conserved and operator.flow_slip == NO_FLUX:
                return _Response(0.0)
            if (
                not operator.conserved
                and isinstance(d := equation.coefficients.d, float)
                and operator.slip == NO_FLUX
            ):
                return _Response(np.multiply(domain.inside, term.u / d, out=x) if domain else term.u / d)
        if strength <= self._rtol:
            return _Response(0.0)
        rtol = min(_ROUGHER * self._rtol / min(strength, 1.0), 0.3)
        np.multiply(term.u, 1 / self._sigma, out=b[-1])
        self._invert(x, Aim(rtol), None)
        return _Response(x, rtol)

    def _invert(self, x: Field, aim: Aim, push: Field | None) -> None:
        domain, b = self._grid.domain, self._tools.b
        if domain:
            domain.clear_solid(b[-1])
        self._iterations += self._tools.inverse.solve(b, x, aim)
        if domain:
            domain.clear_solid(x[0])
        if domain and self.operator.conserved:
            wanted = 0.0 if push is None else -domain.pores.totals(push)
            domain.pores.level(x[0], wanted, tuple(self.system.reservoirs))

    def _write_potential(self) -> None:
        """v = (μ0 + Σ a*ᵢ uᵢ)/σ. It may overwrite the first unknown of p."""
        system, operator, sigma = self.system, self.system.operator, self._sigma
        force, scale, constant, others = system.force, system.scale, system.offset, []
        for term, a in zip(system.terms, self._guessed, strict=False):
            if isinstance(term.u, float):
                constant += a * term.u
            elif term.u is force:
                scale += a
            else:
                others.append((a, term.u))
        if others or not scale:
            combine(self._p[0], *zip((scale, force), *others, strict=True))
            scale, force = 1.0, self._p[0]
        c, d, v = 2 * operator.gamma1 / sigma, 2 * operator.stabilizer / sigma, self._tools.b[-1]
        stencil_sum(v, c, system.phi, None, self._weights, d, scale / sigma, (force, constant / scale))

    def _add_drive(self) -> bool:
        """Put the push and the reservoirs on the right-hand side. Returns whether that wrote w."""
        push, operator, first = self.system.push, self.operator, self._tools.b[0]
        if operator.conserved:
            if push is not None:
                np.negative(push, out=first)
            for cells, weight, held in reservoir_faces(self._grid, self.system):
                first[cells] -= weight * held
            return True
        if isinstance(operator.mobility, float):
            blend(first, 1.0, (-1 / (operator.dt * operator.mobility),), (push,))
        else:
            drag = np.maximum(operator.mobility, MOBILITY_FLOOR * operator.mobility_range[1], out=self._p[0])
            add_product(first, -1 / operator.dt, push, np.reciprocal(drag, out=drag))
        return False

    def _guess(self, p: Field) -> float:
        assert self._minus_guess
        self._guess_size = math.sqrt(self._grid.sum([combine(p, *self._minus_guess)])[0])
        return self._guess_size

    def _as_rows(self, *vectors: Coefficient) -> Vectors:
        return tuple(np.full(self._row.shape, each) if isinstance(each, float) else each for each in vectors)
