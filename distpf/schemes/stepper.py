"""One linear, second-order, energy-stable step, which serves all ten schemes.

`attempt` follows the numbered list under "One step for ten schemes" in docs/method.md. At any Δt,

    modified energy = (φ, Lφ)/2 + the auxiliary's energy + ζ²/2    falls by Δt (μ̃, G μ̃).
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from distpf.errors import InputError
from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.grid.reduction import finite_range
from distpf.grid.state import Read, State
from distpf.job import Job
from distpf.physics.names import scheme_name
from distpf.schemes.auxiliary import AUXILIARIES
from distpf.schemes.constraint import Constraint
from distpf.schemes.control import AutomaticStep, FixedStep
from distpf.schemes.measurement import Integrals, Meter
from distpf.schemes.mobility import Mobility
from distpf.schemes.part import Shares, Workspace
from distpf.schemes.repairs import repair
from distpf.schemes.stabilizer import FollowingStabilizer
from distpf.schemes.walls import Walls
from distpf.solvers.choice import SolverChoice
from distpf.solvers.system import Operator, StepSystem


@dataclasses.dataclass(frozen=True, slots=True)
class Report:
    """Where the last step ended. `rate` is max |φ_t| / |b − a|; it is measured only for time.steady."""

    energy: float
    modified_energy: float
    volume: float
    dissipation: float = 0.0
    iterations: int = 0
    rate: float = math.inf


class Stepper(State):
    """Every method is collective. Fill `phi`, then call `start`; or call `restore`."""

    def __init__(self, job: Job, grid: Grid, notify: Callable[[str], None]) -> None:
        self.name = scheme_name(job)
        self.failed_phi: Field | None = None
        self._job, self._grid = job, grid
        self._work = work = Workspace(job, grid)
        self._mobility, self._constraint = Mobility(work), Constraint(work)
        self._auxiliary = AUXILIARIES[job.scheme.method](work)
        self._parts = (self._auxiliary, self._mobility, self._constraint, Walls(work))
        self._meter, self._stabilizer = Meter(work), FollowingStabilizer(work)
        self._control = (AutomaticStep if job.time.step == "auto" else FixedStep)(job, notify)
        self._solvers = SolverChoice(job, grid, notify)
        self.solver_steps, self.conclude, self.close = (
            self._solvers.steps,
            self._control.conclude,
            self._solvers.close,
        )
        self.inner = (work, *self._parts, self._control, self._solvers)

    @property
    def phi(self) -> Field:
        return self._work.history.now

    @property
    def wanted_step(self) -> float:
        return self._control.wanted

    @property
    def initial_volume(self) -> float:
        return self._work.initial_volume

    def start(self) -> None:
        self._work.history.start()
        for part in self._parts:
            part.start()
        first, extremes = self._meter.measure(0.0, self._auxiliary.applied, Shares())
        if not math.isfinite(first.energy):
            raise InputError(
                "the initial field has no finite energy; "
                "keep it within the range where model.potential is defined"
            )
        self._control.start(first.energy, self._mobility.extrapolate(0.0)[1], extremes.curvature)
        self._stabilizer.follow(extremes, self._control.reach)
        self._auxiliary.begin(first)
        self._work.initial_volume = first.volume
        self.report = Report(first.energy, first.energy + self._auxiliary.excess_energy, first.volume)

    def attempt(self, dt: float) -> bool:
        """Take a step of `dt`, unless the automatic control rejects it."""
        work, history, model, parts = self._work, self._work.history, self._job.model, self._parts
        with self._grid.timings("kernels"):
            # 1. Linearise
            w = 0.0 if self._control.is_resting else history.half_step_weight(dt)
            operator = Operator(dt, model.equation == "cahn-hilliard", model.gamma1, work.stabilizer)
            system = StepSystem(
                operator,
                (history.now, *work.halo.faces),
                history.previous,
                2 * w,
                history.new,
                max(map(abs, model.wells)),
            )
            for part in parts:
                part.linearise(system, w)
            # 2. Solve
            with self._grid.timings("solves"):
                (solution,) = self._solvers.solve([system])
            for part in parts:
                part.correct(solution)
            # 3. Follow
            shares = Shares(dissipation=solution.dissipation)
            for part in parts:
                part.propose(system, solution, shares)
            # 4. Measure and judge
            new, extremes = self._meter.measure(dt, self._auxiliary.applied, shares)
            rise = (
                new.energy + self._constraint.proposed_energy - (self.report.energy + self._constraint.energy)
            )
            self.failed_phi = history.new  # if the judge raises
            is_good = self._control.judge(operator, new, extremes, rise, solution.is_direct)
            self.failed_phi = None
            if not is_good:
                work.halo.exchange(history.now)
                return False
            # 5. Accept
            self._accept(dt, new, solution.iterations)
            self._auxiliary.restabilize(self._stabilizer.follow(extremes, self._control.reach), new)
            return True

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        super().save(scalars, pieces)
        scalars.update({f"report_{name}": value for name, value in dataclasses.asdict(self.report).items()})

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        super().restore(scalars, read)
        self._work.halo.exchange(self.phi)
        stored = {field.name: scalars[f"report_{field.name}"] for field in dataclasses.fields(Report)}
        self.report = Report(iterations=int(stored.pop("iterations")), **stored)

    def _accept(self, dt: float, new: Integrals, iterations: int) -> None:
        before, auxiliary = self.report, self._auxiliary
        # Re-basing would make the modified energy jump, so the gap that it closed is carried along.
        carried = (
            before.modified_energy - before.energy - self._constraint.energy if auxiliary.is_rebased else 0.0
        )
        self._work.history.advance(dt)
        self._solvers.accept()
        for part in self._parts:
            part.accept()
        auxiliary.measured(new)
        rest = new.energy + carried + self._constraint.energy
        repair(auxiliary, self._job.scheme, dt, before.modified_energy - (rest + auxiliary.excess_energy))
        rate = self._rate(dt) if self._job.time.steady else math.inf
        self.report = Report(
            new.energy, rest + auxiliary.excess_energy, new.volume, new.dissipation, iterations, rate
        )
        self._control.review(new.energy + self._constraint.energy, auxiliary.excess_energy)

    def _rate(self, dt: float) -> float:
        history, (a, b) = self._work.history, self._job.model.wells
        low, high = finite_range(self._grid, np.subtract(history.now, history.previous, out=history.new))
        return max(-low, high) / (dt * abs(b - a))
