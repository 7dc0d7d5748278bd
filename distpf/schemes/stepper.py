"""One linear, second-order, energy-stable step, which serves all ten schemes.

The auxiliary (EQ or SAV) and the constraint each contribute their part of the linear system of
`solvers.system`, the solver finds δ, and each then follows φ. At any Δt, to solver tolerance,

    modified energy = (φ, Lφ)/2 + the auxiliary's energy + ζ²/2    falls by Δt (μ̃, G μ̃).
"""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from distpf.errors import InputError, NumericalError
from distpf.grid import Grid
from distpf.grid.halo import Halo
from distpf.grid.layout import Field, Piece, zeros
from distpf.grid.reduction import sum_and_max
from distpf.grid.stencil import Coefficient, Mesh
from distpf.physics.defaults import typical_curvature
from distpf.physics.names import scheme_name
from distpf.schemes.accuracy import Accuracy
from distpf.schemes.auxiliary import AUXILIARIES, finite_range
from distpf.schemes.constraint import Constraint
from distpf.schemes.control import AutomaticStep, FixedStep, Stiffness
from distpf.schemes.history import History
from distpf.schemes.kernels import AppliedForce, constants_of, kernels_for, mobility_kernel
from distpf.schemes.measurement import Extremes, Integrals
from distpf.schemes.repairs import repair
from distpf.schemes.stabilizer import FollowingStabilizer
from distpf.schemes.walls import Walls
from distpf.schemes.workspace import Workspace
from distpf.solvers.choice import SolverChoice
from distpf.solvers.system import Operator, Solution, StepSystem

if TYPE_CHECKING:
    from distpf.job import Job


@dataclasses.dataclass(frozen=True, slots=True)
class Report:
    """Where the last step ended. `rate` is max |φ_t| / |b − a|; it is measured only for time.steady."""

    energy: float
    modified_energy: float
    volume: float
    dissipation: float = 0.0
    iterations: int = 0
    rate: float = math.inf


class Stepper:
    """Every method is collective. Fill `phi`, then call `start`; or call `restore`."""

    def __init__(self, job: "Job", grid: Grid, notify: Callable[[str], None]) -> None:
        model, scheme = job.model, job.scheme
        self.name = scheme_name(job)
        self.failed_phi: Field | None = None
        self._job = job
        self._grid = grid
        self._history = History(grid)
        kernels = kernels_for(model.potential, model.volume_order, scheme.quadratization == "natural")
        self._work = Workspace(grid, self._history, kernels, constants_of(job))
        self._halo = Halo(grid.layout, grid.timings)
        self._weights = Mesh.uniform(grid.layout, grid.spacing).weights()
        self._row = zeros(grid.local_shape[2:])
        self._mobility = grid.field() if isinstance(model.mobility, str) else model.mobility

        self._is_adaptive = job.time.step == "auto"
        self._control = AutomaticStep(job, notify) if self._is_adaptive else FixedStep(job, notify)
        self._scale = typical_curvature(job)
        self._accuracy = Accuracy(job)
        self._stabilizer = FollowingStabilizer(job)
        self._auxiliary = AUXILIARIES[scheme.method](self._work, rebased=self._is_adaptive)
        self._constraint = Constraint(model, self._work)
        self._walls = Walls(grid, self._halo, model.gamma1, job.grid.wall_rate or 0.0)
        self._solvers = SolverChoice(job, grid, notify)
        self.solver_steps = self._solvers.steps

    @property
    def phi(self) -> Field:
        return self._history.now

    @property
    def wanted_step(self) -> float:
        return self._control.wanted

    def start(self) -> None:
        self._history.start()
        self._walls.start(self.phi)
        integrals, extremes = self._measure((0.0, 0.0, 0.0), self._auxiliary.no_force)
        if not math.isfinite(self._energy(integrals)):
            raise InputError(
                "the initial field has no finite energy; "
                "keep it within the range where model.potential is defined"
            )
        energy, (_, (_, mobility)) = self._energy(integrals), self._extrapolate_mobility(0.0)
        stiffness = Stiffness.of(self._job, self._scale, mobility, extremes.curvature)
        self._control.start(energy, stiffness, mobility)
        self._follow(extremes, stiffness)
        self._auxiliary.start(self._bulk(integrals))
        self.initial_volume = integrals.volume
        self.report = Report(energy, energy + self._gap(integrals), integrals.volume)

    def attempt(self, dt: float) -> bool:
        """Take a step of `dt`, unless the automatic control rejects it."""
        history = self._history
        with self._grid.timings("kernels"):
            system = self._linear_system(dt)
            solution = self._solve(system)
            wall_energy, wall_dissipation = self._walls.propose(dt, history.new, history.now)
            applied, auxiliary_share = self._auxiliary.propose(solution.multipliers)
            self._constraint.propose(solution.multipliers)
            shares = (auxiliary_share, wall_energy, solution.dissipation + wall_dissipation)
            integrals, extremes = self._measure(history.error_weights(dt), applied, *shares)

            energy = self._energy(integrals) + self._constraint.proposed_energy
            rise = energy - (self.report.energy + self._constraint.energy)
            errors = self._accuracy.of(dt, integrals, extremes, system.operator.stabilizer, rise)
            stiffness = Stiffness.of(
                self._job, self._scale, system.operator.mobility_range[1], extremes.curvature
            )
            self.failed_phi = history.new
            is_good = self._control.judge(dt, errors, stiffness)
            self.failed_phi = None
            if is_good:
                self._accuracy.accept(errors)
                self._accept(dt, solution, integrals)
                change = self._follow(extremes, stiffness)
                self._auxiliary.restabilize(change, integrals.square, integrals.square_before)
            else:
                self._halo.exchange(history.now)
            return is_good

    def conclude(self) -> None:
        """The run has reached its end."""
        self._control.conclude()

    def state(self) -> tuple[dict[str, float], dict[str, Piece]]:
        """All that is needed to continue. Checkpoints store these names: they cannot change."""
        constants = self._work.constants
        scalars = {"initial_volume": self.initial_volume}
        scalars |= {"stabilizer": constants.stabilizer, "root_c0": constants.root_c0}
        scalars |= {f"report_{name}": value for name, value in dataclasses.asdict(self.report).items()}
        for part in (
            self._history,
            self._auxiliary,
            self._constraint,
            self._accuracy,
            self._control,
            self._solvers,
        ):
            scalars |= part.scalars()
        return scalars, self._pieces() | self._solvers.carried()

    def restore(self, scalars: dict[str, float], read: Callable[[str, Piece], bool]) -> None:
        for name, piece in self._pieces().items():
            if not read(name, piece):
                raise InputError(f"the checkpoint has no {name}, so it is not one of this {self.name} job")
        followed = {name: scalars[name] for name in ("stabilizer", "root_c0") if name in scalars}
        self._work.constants = self._work.constants._replace(**followed)
        for part in (self._history, self._auxiliary, self._constraint, self._accuracy, self._control):
            part.restore(scalars)
        self._solvers.restore(scalars, read)
        self._halo.exchange(self.phi)
        self.initial_volume = scalars["initial_volume"]
        stored = {field.name: scalars[f"report_{field.name}"] for field in dataclasses.fields(Report)}
        self.report = Report(iterations=int(stored.pop("iterations")), **stored)

    def close(self) -> None:
        self._solvers.close()

    def _linear_system(self, dt: float) -> StepSystem:
        model, history = self._job.model, self._history
        w = 0.0 if self._control.is_resting else history.half_step_weight(dt)
        force, scale, terms, slope, slope_range = self._auxiliary.linearise(w)
        conserved = model.equation == "cahn-hilliard"
        mobility = self._extrapolate_mobility(w)
        operator = Operator(
            dt,
            conserved,
            model.gamma1,
            self._work.constants.stabilizer,
            *mobility,
            slope,
            slope_range,
            self._walls.slip(dt),
        )
        phi = (history.now, *self._halo.faces)
        return StepSystem(
            operator, phi, force, scale, terms + self._constraint.terms(w), history.previous, 2 * w
        )

    def _extrapolate_mobility(self, w: float) -> tuple[Coefficient, tuple[float, float]]:
        mobility, history = self._mobility, self._history
        if isinstance(mobility, float):
            return mobility, (mobility, mobility)
        fields = (mobility, history.now, history.previous)
        mobility_kernel(self._job.model.mobility)(
            *(field.ravel() for field in fields), 1 + w, w, self._work.constants
        )
        least, most = finite_range(self._grid, mobility)
        if not 0 < most < math.inf:
            fault = "is not positive anywhere" if most == 0 else "is not finite"
            raise NumericalError(
                f"model.mobility {fault} on the present field; check it against the range of phi"
            )
        return mobility, (least, most)

    def _solve(self, system: StepSystem) -> Solution:
        with self._grid.timings("solves"):
            solution = self._solvers.solve(system, self._history.new)
        if self._solvers.needs_responses:
            direction, rates = self._solvers.response_to_last_term()
            shift = self._constraint.restore_volume(self.initial_volume, direction)
            solution = solution._replace(multipliers=solution.multipliers + shift * rates)
        return solution

    def _measure(
        self, error_weights: tuple[float, float, float], applied: AppliedForce, *shares: float
    ) -> tuple[Integrals, Extremes]:
        """One pass over the new level and one allreduce, which the other parts' `shares` ride on."""
        history, work = self._history, self._work
        new, levels = self._halo.exchange(history.new), (history.now, history.previous, history.oldest)
        sums, maxima = work.kernels.measure(
            new, levels, error_weights, applied, work.constants, self._weights, self._row
        )
        sums, maxima = sum_and_max(self._grid, [*(s * self._grid.cell_volume for s in sums), *shares], maxima)
        return Integrals(*sums), Extremes(*maxima)

    def _accept(self, dt: float, solution: Solution, integrals: Integrals) -> None:
        before, energy = self.report, self._energy(integrals)
        # Re-basing would make the modified energy jump, so the gap that it closed is carried along.
        carried = (
            before.modified_energy - before.energy - self._constraint.energy if self._is_adaptive else 0.0
        )
        self._history.advance(dt)
        self._auxiliary.accept(integrals.auxiliary, self._bulk(integrals))
        self._constraint.accept()
        self._walls.accept()
        self._solvers.accept()
        rest = energy + carried + self._constraint.energy
        repair(self._auxiliary, self._job.scheme, dt, before.modified_energy - (rest + self._gap(integrals)))
        rate = self._rate(dt) if self._job.time.steady else math.inf
        modified = rest + self._gap(integrals)
        self.report = Report(
            energy, modified, integrals.volume, integrals.dissipation, solution.iterations, rate
        )
        self._control.review(energy + self._constraint.energy, self._gap(integrals))

    def _follow(self, extremes: Extremes, stiffness: Stiffness) -> float:
        """Choose S and C0 for the next step. Returns the change of S."""
        old = self._work.constants
        self._work.constants = self._stabilizer.follow(old, extremes, self.wanted_step * stiffness.flow)
        return self._work.constants.stabilizer - old.stabilizer

    def _energy(self, integrals: Integrals) -> float:
        return self._job.model.gamma1 * integrals.gradient + integrals.potential + integrals.wall_energy

    def _bulk(self, integrals: Integrals) -> float:
        """∫f1."""
        return integrals.potential - self._work.constants.stabilizer * integrals.square

    def _gap(self, integrals: Integrals) -> float:
        return self._auxiliary.energy - self._bulk(integrals)

    def _rate(self, dt: float) -> float:
        history, (a, b) = self._history, self._job.model.wells
        low, high = finite_range(self._grid, np.subtract(history.now, history.previous, out=history.new))
        return max(-low, high) / (dt * abs(b - a))

    def _pieces(self) -> dict[str, Piece]:
        return self._history.pieces() | self._auxiliary.pieces() | self._walls.pieces()
