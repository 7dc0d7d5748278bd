"""One linear, second-order, energy-stable step, which serves all ten schemes.

The auxiliary (EQ or SAV) and the constraint each contribute their part of the linear system of
`solvers.system`, the solver finds δ, and each then follows φ. At any Δt, to solver tolerance,

    modified energy = (φ, Lφ)/2 + the auxiliary's energy + ζ²/2    falls by Δt (μ̃, G μ̃).
"""

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distpf.errors import InputError, NumericalError
from distpf.grid import Grid
from distpf.grid.halo import Halo
from distpf.grid.layout import Field, Piece, zeros
from distpf.grid.stencil import Coefficient, Mesh
from distpf.physics.names import scheme_name
from distpf.schemes.auxiliary import AUXILIARIES, finite_range
from distpf.schemes.constraint import Constraint
from distpf.schemes.control import AutomaticStep, ErrorNorm, FixedStep
from distpf.schemes.history import History
from distpf.schemes.kernels import constants_of, kernels_for, mobility_kernel
from distpf.schemes.repairs import repair
from distpf.schemes.walls import Walls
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


class _Integrals(NamedTuple):
    gradient: float  # ∫|∇φ|²
    potential: float  # ∫f
    square: float  # ∫φ²
    volume: float
    change: float  # ∫δ²
    error: float  # ∫e²
    auxiliary: float = 0.0
    wall_energy: float = 0.0
    dissipation: float = 0.0


class Stepper:
    """Every method is collective. Fill `phi`, then call `start`; or call `restore`."""

    def __init__(self, job: "Job", grid: Grid, notify: Callable[[str], None]) -> None:
        model, scheme = job.model, job.scheme
        self.name = scheme_name(job)
        self.failed_phi: Field | None = None
        self._job = job
        self._grid = grid
        self._stabilizer = scheme.stabilizer or 0.0
        self._constants = constants_of(job)
        self._kernels = kernels_for(model.potential, model.volume_order, scheme.quadratization == "natural")
        self._history = History(grid)
        self._halo = Halo(grid.layout, grid.timings)
        self._weights = Mesh.uniform(grid.layout, grid.spacing).weights()
        self._row = zeros(grid.local_shape[2:])
        self._mobility = grid.field() if isinstance(model.mobility, str) else model.mobility

        parts = (grid, self._history, self._kernels, self._constants)
        self._auxiliary = AUXILIARIES[scheme.method](*parts)
        self._constraint = Constraint(model, *parts)
        self._walls = Walls(grid, self._halo, model.gamma1, job.grid.wall_rate or 0.0)
        self._error_norm = ErrorNorm(job, grid)
        step = job.time.step
        self._control = AutomaticStep(job, grid) if isinstance(step, str) else FixedStep(step, notify)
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
        integrals = self._measure((0.0, 0.0, 0.0))
        if not math.isfinite(sum(integrals)):
            raise InputError(
                "the initial field has no finite energy; "
                "keep it within the range where model.potential is defined"
            )
        self._auxiliary.start(self._bulk(integrals))
        self.initial_volume = integrals.volume
        self.report = Report(*self._energies(integrals), integrals.volume)
        self._control.review(self.report.energy, 0.0)

    def attempt(self, dt: float) -> bool:
        """Take a step of `dt`, unless the automatic control rejects it."""
        history = self._history
        with self._grid.timings("kernels"):
            solution = self._solve(self._linear_system(dt))
            wall_energy, wall_dissipation = self._walls.propose(dt, history.new, history.now)
            shares = (
                self._auxiliary.propose(solution.multipliers),
                wall_energy,
                solution.dissipation + wall_dissipation,
            )
            integrals = self._measure(history.error_weights(dt), *shares)
            if self._judge(dt, integrals):
                self._accept(dt, solution, integrals)
                return True
            self._halo.exchange(history.now)
            return False

    def state(self) -> tuple[dict[str, float], dict[str, Piece]]:
        """All that is needed to continue. Checkpoints store these names: they cannot change."""
        scalars = {"initial_volume": self.initial_volume}
        scalars |= {f"report_{name}": value for name, value in dataclasses.asdict(self.report).items()}
        for part in (self._history, self._auxiliary, self._constraint, self._control, self._solvers):
            scalars |= part.scalars()
        return scalars, self._pieces() | self._solvers.carried()

    def restore(self, scalars: dict[str, float], read: Callable[[str, Piece], bool]) -> None:
        for name, piece in self._pieces().items():
            if not read(name, piece):
                raise InputError(f"the checkpoint has no {name}, so it is not one of this {self.name} job")
        for part in (self._history, self._auxiliary, self._constraint, self._control):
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
        w = history.half_step_weight(dt)
        force, scale, terms, slope, slope_range = self._auxiliary.linearise(w)
        conserved = model.equation == "cahn-hilliard"
        mobility = self._extrapolate_mobility(w)
        operator = Operator(
            dt, conserved, model.gamma1, self._stabilizer, *mobility, slope, slope_range, self._walls.slip(dt)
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
            *(field.ravel() for field in fields), 1 + w, w, self._constants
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

    def _measure(self, error_weights: tuple[float, float, float], *shares: float) -> _Integrals:
        """One pass over the new level and one allreduce, which the other ranks' `shares` ride on."""
        history = self._history
        new, levels = self._halo.exchange(history.new), (history.now, history.previous, history.oldest)
        sums = self._kernels.measure(new, levels, error_weights, self._constants, self._weights, self._row)
        return _Integrals(*self._grid.sum([*(s * self._grid.cell_volume for s in sums), *shares]).tolist())

    def _judge(self, dt: float, integrals: _Integrals) -> bool:
        self.failed_phi = self._history.new
        if math.isfinite(sum(integrals)):
            error = self._error_norm(integrals.error, integrals.gradient, integrals.change)
        elif self._control.is_adaptive:
            error = math.inf
        else:
            raise NumericalError(
                "the field or its energy became NaN or infinite; use a smaller time.step, or "
                '"auto", and check that model.potential is defined wherever phi goes'
            )
        is_good = self._control.judge(dt, error)
        self.failed_phi = None
        return is_good

    def _accept(self, dt: float, solution: Solution, integrals: _Integrals) -> None:
        self._history.advance(dt)
        self._auxiliary.accept(integrals.auxiliary, self._bulk(integrals))
        self._constraint.accept(solution.multipliers)
        self._walls.accept()
        self._solvers.accept()
        repair(
            self._auxiliary, self._job.scheme, dt, self.report.modified_energy - self._energies(integrals)[1]
        )
        energy, modified = self._energies(integrals)
        rate = self._rate(dt) if self._job.time.steady else math.inf
        self.report = Report(
            energy, modified, integrals.volume, integrals.dissipation, solution.iterations, rate
        )
        self._control.review(energy, self._auxiliary.energy - self._bulk(integrals))

    def _bulk(self, integrals: _Integrals) -> float:
        return integrals.potential - self._stabilizer * integrals.square

    def _energies(self, integrals: _Integrals) -> tuple[float, float]:
        """The true energy and the modified one."""
        energy = self._job.model.gamma1 * integrals.gradient + integrals.potential + integrals.wall_energy
        return energy, energy + (self._auxiliary.energy - self._bulk(integrals)) + self._constraint.energy

    def _rate(self, dt: float) -> float:
        history, (a, b) = self._history, self._job.model.wells
        low, high = finite_range(self._grid, np.subtract(history.now, history.previous, out=history.new))
        return max(-low, high) / (dt * abs(b - a))

    def _pieces(self) -> dict[str, Piece]:
        return self._history.pieces() | self._auxiliary.pieces() | self._walls.pieces()
