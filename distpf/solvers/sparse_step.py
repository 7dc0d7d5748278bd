"""The step of a sparse family, which follows Allen-Cahn. With m = Δt M, on its entries,

    A δ = push − m μ0,    A = 1 + m (S − γ1 Δ).

A is nearly diagonal at any step that is accurate, so a few Chebyshev sweeps correct the extrapolated δ.
SAV's term, which it shares with the other fields, is eliminated first: their solver then takes any method.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.grid.sparse.patches import Patches
from distpf.grid.state import State
from distpf.lanes import WIDTH
from distpf.solvers.choice import SolverChoice
from distpf.solvers.iterative.chebyshev import chebyshev_weights, require_few_sweeps
from distpf.solvers.iterative.on_patches import Matrix, first_residual, last_sweep, sweep
from distpf.solvers.planning.rates import SINGLE, spectrum, sweeps_needed
from distpf.solvers.system import Solution, StepSystem

_LEAST_GAIN = 0.25  # of a solve. The next guess triples what it leaves, so with less the errors would grow.
_ASIDE = 0.25  # the tolerance of a preconditioner
_MOBILITY_FLOOR = 1e-12  # of the largest


class _Solved(NamedTuple):
    with_force: float  # (force, δ)
    dissipation: float  # this rank's share
    sweeps: int


class PatchSolver(State):
    """Solves for the family, whose system is first, and has `others` do the rest. `room` gives two rows."""

    def __init__(
        self,
        grid: Grid,
        patches: Patches,
        row: int,
        rtol: float,
        room: Callable[[], list[Field]],
        others: SolverChoice | None,
    ) -> None:
        self._grid, self._patches, self._rtol, self._room, self._others = grid, patches, rtol, room, others
        self.rows, self.inner = [row, *(others.rows if others else ())], [others] if others else []
        self.steps: dict[str, int] = others.steps if others else {}

    def solve(self, systems: list[StepSystem]) -> list[Solution]:
        own, *others = systems
        (term,) = own.terms
        k = sum(each.k for system in systems for each in system.terms if each.is_shared)
        square = self._begin(own, own.scale)
        # |a P u| ≤ strength × |δ|, and the default C0 puts the strength below an automatic step's tolerance.
        strength = square * own.operator.norm_bound / k
        is_weak = not strength > self._rtol  # a force that is NaN is for the controller to reject
        rough = self._rtol if is_weak else min(self._rtol / strength, self._rtol**0.5)
        solved, response = self._finish(own, rough), 0.0
        if not is_weak:
            self._begin(own, 1.0, of_force_alone=True)
            response = -self._finish(own, rough).with_force
        solutions = []
        if self._others:
            place, shared = next((n, each) for n, each in enumerate(others[0].terms) if each.is_shared)
            others[0].terms[place] = shared._replace(
                k=shared.k + term.k + response, s=shared.s + solved.with_force
            )
            solutions = self._others.solve(others)
            a = solutions[0].multipliers[place]
        else:
            a = solved.with_force / (k + response)
        if not is_weak:
            self._begin(own, own.scale + a)
            solved = self._finish(own, self._rtol)
        return [Solution([a], solved.dissipation, solved.sweeps), *solutions]

    def solve_aside(self, systems: list[StepSystem]) -> None:
        self._begin(systems[0], systems[0].scale)
        self._finish(systems[0], _ASIDE)
        systems[0].force.ravel()[:WIDTH] = 0.0  # patch 0, which no part writes
        if self._others:
            self._others.solve_aside(systems[1:])

    def accept(self) -> None:
        if self._others:
            self._others.accept()
        else:
            self.steps["chebyshev"] = self.steps.get("chebyshev", 0) + 1

    def close(self) -> None:
        if self._others:
            self._others.close()

    def _vectors(self, system: StepSystem) -> Sequence[Field]:
        """Room for z and for the correction. The sweeps wait for memory, so they are narrow if they can be.

        A solve aside spends its force, and its push may be its `out`.
        """
        rows = [system.force.ravel()] if system.is_aside else self._room()
        return rows if self._rtol <= SINGLE and not system.is_aside else np.split(rows[0].view(np.float32), 2)

    def _begin(self, system: StepSystem, scale: float, of_force_alone: bool = False) -> float:
        """Find the guess's residual, over A's diagonal. Returns (force, force)."""
        operator, patches, phi = system.operator, self._patches, system.phi[0].ravel()
        reach = 2 * sum(patches.strips.weights)
        diagonal = operator.stabilizer + operator.gamma1 * reach
        self._matrix = Matrix(operator.mobility, operator.dt, operator.stabilizer, operator.gamma1, diagonal)
        self._bounds, ratio = spectrum(operator, reach), 0.0 if of_force_alone else system.ratio
        self._levels = phi, system.previous.ravel(), ratio
        middle = (0.0 if of_force_alone else 1 + ratio / 2), -ratio / 2  # of φ and the level before
        ghosts = patches.border.ghosts(phi, middle[0], self._levels[1], middle[1])
        right = (system.force, scale, 0.0 if system.push is None else system.push)
        sums = first_residual(
            self._vectors(system)[0], self._matrix, patches.stencil, ghosts, self._levels, middle, *right
        )
        residual, guess, force = self._grid.sum(sums).tolist()
        self._lead = math.sqrt(guess / residual) * self._bounds[0] if 0 < residual < math.inf else 0.0
        return force * self._grid.cell_volume

    def _finish(self, system: StepSystem, rtol: float) -> _Solved:
        count = sweeps_needed(*self._bounds, min(rtol * max(self._lead, 1.0), _LEAST_GAIN))
        require_few_sweeps(count, 'count = "grains"', "use a smaller time.step")
        # An odd count solves exactly for a cell with no mobility, whose eigenvalue is 1.
        is_uneven = not isinstance(system.operator.mobility, float)
        first, *omegas, last = chebyshev_weights(*self._bounds, max(count, 3) | is_uneven)
        (z, spare), border, stencil = self._vectors(system), self._patches.border, self._patches.stencil
        e, factor, out = z, first, system.out.ravel()
        for n, omega in enumerate(omegas):
            target = spare if (len(omegas) - n) % 2 else out.view(spare.dtype)
            sweep(target, self._matrix, stencil, border.ghosts(e), e, factor, z, omega)
            e, factor = target, 1.0
        floor = _MOBILITY_FLOOR * system.operator.mobility_range[1]
        ending = (self._levels, system.force, floor)
        with_force, friction = last_sweep(out, self._matrix, stencil, border.ghosts(e), e, z, last, *ending)
        volume = self._grid.cell_volume
        dissipation = friction * volume / system.operator.dt**2
        return _Solved(float(self._grid.sum([with_force])[0]) * volume, dissipation, len(omegas) + 2)
