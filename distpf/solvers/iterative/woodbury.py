"""A step from separate solves, p = P (μ0 + Σ a*ᵢ uᵢ) and xᵢ = P uᵢ, combined as δ = −p − Σ (aᵢ − a*ᵢ) xᵢ.

The a*ᵢ are guesses, and p takes in any push. The solves may be rough, and yet three things hold to round-off.
A family's solves lose their mean over the members, which keeps its sum. The aᵢ are fitted to the solves as
they came out, which keeps the nonlocal equations, and with them the volume. And unless the step is driven, δ
is then scaled by the θ ≈ 1 for which the energy falls by just what is dissipated:

    θ × (the part of that balance that is linear in δ) + θ² × (the part that is quadratic) = 0
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from distpf.errors import NumericalError
from distpf.grid import Grid
from distpf.grid.halo import Halo
from distpf.grid.layout import Field
from distpf.solvers.iterative.balance import Balance
from distpf.solvers.iterative.coupling import Coupling
from distpf.solvers.iterative.equations import Equation, Inverse, MixedEquation, ScalarEquation
from distpf.solvers.iterative.field_solves import FieldSolves, Tools
from distpf.solvers.system import Solution, Solver, StepSystem, solve_multipliers
from distpf.solvers.vectors import blend

_SLACK = 8  # times the tolerance, for the sum of the bounds on all errors
_USUAL_STEEPNESS, _FINEST = 30.0, 1e-10
_WRONG = 0.05  # θ's distance from 1
_NOISE = 1e3  # times the round-off of φ: a smaller δ says nothing of the balance
_ROUNDS = 5
_ASIDE = 1e-3  # the tolerance of a solve from which no step follows


class WoodburySolver(Solver):
    def __init__(
        self, grid: Grid, conserved: list[bool], rtol: float, invert: Callable[[Equation], Inverse]
    ) -> None:
        self._grid, self._rtol = grid, rtol
        # Pages are only backed once written, so what a scheme does not use costs nothing.
        self._scratch, halo = grid.field(), Halo(grid.layout, grid.timings)
        self._tools = {}
        for kind in sorted(set(conserved)):
            equation = (MixedEquation if kind else ScalarEquation)(grid.mesh, grid.timings)
            self._tools[kind] = Tools(equation, invert(equation), equation.vector(), self._scratch, halo)
        self._coupling = Coupling(grid)
        self._fields = [FieldSolves(grid, self._tools[kind], len(conserved) == 1) for kind in conserved]

    def solve(self, systems: list[StepSystem]) -> list[Solution]:
        fields, coupling = self._fields, self._coupling
        # Beside a singularity of f, an error that is nothing in δ is a large one in the force.
        steepness = max(_USUAL_STEEPNESS, *(system.steepness for system in systems))
        rtol = aim = min(self._rtol, max(self._rtol * _USUAL_STEEPNESS / steepness, _FINEST))
        if systems[0].is_aside:
            rtol = aim = _ASIDE
        for field, system, operator in zip(fields, systems, coupling.split(systems, rtol), strict=True):
            field.begin(system, operator)
        self._weigh_terms()
        is_driven = any(system.is_driven for system in systems)
        for attempt in range(_ROUNDS):
            for turn in range(coupling.turns(0.1 if attempt else rtol)):
                self._fit(rtol * (1 - coupling.contraction), is_first=not (attempt or turn))
                coupled = coupling.gather(systems)
            balances = [field.balance() for field in fields]
            total = Balance(*self._grid.sum(np.sum([*balances, Balance(quadratic=coupled)], axis=0)).tolist())
            theta = 1.0 if is_driven else self._theta(total)
            size, floor = math.sqrt(total.change), math.hypot(*(field.floor for field in fields))
            if size < _NOISE * floor and abs(theta - 1) > _WRONG:  # at rest, θ is a ratio of round-offs
                theta = 1.0
            # Poor guesses leave errors that are large beside δ. This δ is a better one.
            is_rough = math.hypot(*(field.error for field in fields)) > _SLACK * (aim * size + floor)
            is_off = abs(theta - 1) * size > _SLACK * (max(aim, 1e-7) * size + _NOISE * floor)
            if not (is_rough or is_off):
                break
            rtol /= 10 if is_off else 1
        if is_off and abs(theta - 1) > _WRONG:
            raise NumericalError(
                f"the linear solver's answer misses the energy law by {abs(theta - 1):.0%}; try a smaller "
                "time.step, another solver.method, or no solver.petsc_options"
            )
        return [field.finish(theta, balance) for field, balance in zip(fields, balances, strict=True)]

    def close(self) -> None:
        for tools in self._tools.values():
            tools.inverse.close()

    def _weigh_terms(self) -> None:
        """|a x| ≤ |δ| (u, u) ‖P‖ / k, so a weak term, as SAV's usually is, needs few digits or none."""
        grid = self._grid
        terms = [(field, term) for field in self._fields for term in field.system.terms]
        if not terms:
            return
        cells = math.prod(grid.local_shape)
        local = [t.k and (t.u**2 * cells if isinstance(t.u, float) else np.vdot(t.u, t.u)) for _, t in terms]
        squares = (grid.sum(np.array(local)) * grid.cell_volume).tolist()
        shared = [(square, t.k) for square, (_, t) in zip(squares, terms, strict=True) if t.is_shared]
        together = tuple(map(sum, zip(*shared, strict=True)))
        largest = max(field.operator.norm_bound for field in self._fields)
        for square, (field, term) in zip(squares, terms, strict=True):
            square, k, norm = (
                (*together, largest) if term.is_shared else (square, term.k, field.operator.norm_bound)
            )
            field.strengths.append(square * norm / k if k else math.inf)

    def _fit(self, rtol: float, is_first: bool) -> None:
        """Solve, and leave each δ in its system's `out`."""
        fields, families = self._fields, dict[str, list[FieldSolves]]()
        for place, field in enumerate(fields):
            field.solve(rtol, None if is_first else self._coupling.lag(place))
            if field.system.family is not None:
                families.setdefault(field.system.family, []).append(field)
        for family in families.values():
            for stacks in zip(*(member.differing() for member in family), strict=True):
                _remove_mean(stacks, self._scratch)
        shares = [field.products() for field in fields]
        totals = iter(self._grid.sum([value for share in shares for value in share]).tolist())
        grams, rights = zip(*(field.equations(totals) for field in fields), strict=True)
        corrections = solve_multipliers([field.terms for field in fields], grams, rights)
        for field, correction in zip(fields, corrections, strict=True):
            field.combine(correction)

    def _theta(self, total: Balance) -> float:
        linear, quadratic = (
            np.sum([field.nonlocal_work for field in self._fields], axis=0) / self._grid.cell_volume
        )
        quadratic += total.quadratic
        return float(-(total.linear + linear) / quadratic) if quadratic > 0 else 1.0


def _remove_mean(stacks: Sequence[Field], mean: Field) -> None:
    for members in zip(*stacks, strict=True):
        mean.fill(0.0)
        for member in members:
            blend(mean, 1.0, (1 / len(members),), (member,))
        for member in members:
            blend(member, 1.0, (-1.0,), (mean,))
