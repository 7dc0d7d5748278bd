"""One linear, second-order, energy-stable step, which serves all ten schemes, for one field or many.

`attempt` follows the numbered list under "One step" in docs/method.md. At any Δt,

    modified energy = Σ (φ, Lφ)/2 + the auxiliary's energy + Σ ζ²/2    changes by work − Δt Σ (μ̃, G μ̃).
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distpf.errors import InputError
from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.grid.reduction import finite_range
from distpf.grid.state import Read, State
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.scheme_names import scheme_name
from distpf.notices import Notify
from distpf.solvers.choice import SolverChoice
from distpf.solvers.planning.rates import tolerance
from distpf.solvers.sparse_step import PatchSolver
from distpf.solvers.system import Operator, StepSystem
from distpf.stepping.auxiliary import AUXILIARIES
from distpf.stepping.control.automatic import AutomaticStep
from distpf.stepping.control.defect import Defect
from distpf.stepping.control.fixed import FixedStep
from distpf.stepping.measurement import Meter, Reading
from distpf.stepping.renewal import Renewal
from distpf.stepping.repairs import repair
from distpf.stepping.stabilizer import FollowingStabilizer
from distpf.terms.energy import energy_terms
from distpf.terms.mobility import Mobility
from distpf.terms.part import Step
from distpf.terms.parts import parts_of
from distpf.workspace.fields import Fields
from distpf.workspace.shared import Workspace

Stage = SolverChoice | PatchSolver
_STORED = ("energy", "modified_energy", "dissipation", "iterations", "rate", "work")


class Report(NamedTuple):
    """Where the last step ended. `rate` is max |φ_t| / |b − a|; it is measured only for time.steady."""

    energy: float
    modified_energy: float
    volumes: tuple[float, ...]  # of each member
    terms: tuple[float, ...]  # the energies of those terms that have a column
    dissipation: float = 0.0
    iterations: int = 0
    rate: float = math.inf
    work: float = 0.0


class Stepper(State):
    """Every method is collective. Fill `fields`, then call `start`; or call `restore`."""

    def __init__(self, job: Job, grid: Grid, notify: Notify) -> None:
        self.name, self.is_driven = scheme_name(job), model_of(job).is_driven
        self.failed: Mapping[str, Field] | None = None
        self._job, self._grid = job, grid
        self._work = work = Workspace(job, grid)
        self._auxiliary = AUXILIARIES[job.scheme.method](work)
        self._mobilities = [Mobility(work, k) for k in work.groups]
        self._renewal = Renewal(work, work.grains, notify) if work.grains else None
        self._parts = sorted(
            [self._auxiliary, *self._mobilities, *parts_of(work)], key=lambda part: part.turn
        )
        self._meter, self._stabilizer = Meter(work), FollowingStabilizer(work)
        self._carries_gap = self._auxiliary.is_rebased or not model_of(job).has_known_range
        self._stages = [_solver_of(work, groups, notify) for groups in work.model.stages]
        self._solvers = [stage for stage in self._stages if stage]
        self._fixed = [member.row for member in work.members if not member.group.settings.equation.moves]
        defect = Defect(work, self._true_systems, self._solve_aside)
        self._control = (AutomaticStep if job.time.step == "auto" else FixedStep)(work, defect, notify)
        self.solver_steps, self.step_limits = (
            self._solvers[0].steps if self._solvers else {},
            self._control.limits,
        )
        self.conclude = self._control.conclude
        self.inner = (work, *filter(None, [self._renewal]), *self._parts, self._control, *self._solvers)
        self.names, self.grains = [member.name for member in work.members], work.grains
        self.volume_columns = [work.model.naming.column("volume", name) for name in self.names]
        self.term_columns = [term.column for term in energy_terms(work.model) if term.column]

    @property
    def fields(self) -> Mapping[str, Field]:
        return Fields(self._work, self._work.history.now)

    @property
    def storage_row(self) -> dict[str, float]:
        """The columns of series.csv that a sparse family adds."""
        return self._renewal.row if self._renewal else {}

    @property
    def wanted_step(self) -> float:
        return self._control.wanted

    @property
    def initial_volumes(self) -> dict[str, float]:
        return {member.name: member.initial_volume for member in self._work.members}

    def start(self, time: float = 0.0) -> None:
        work, auxiliary = self._work, self._auxiliary
        work.history.start()
        step = Step(work, time, 0.0, 0.0)
        for part in self._parts:
            part.start(time)
            part.weigh(step)
        first = self._meter.measure(step)
        if not math.isfinite(first.energy):
            raise InputError(
                "the initial field has no finite energy; "
                "keep it within the range where model.potential is defined"
            )
        self._control.start(
            time, first, [mobility.extrapolate(0.0, time)[1] for mobility in self._mobilities]
        )
        self._stabilizer.follow(first, self._control.reaches)
        auxiliary.begin(first, time)
        for member, volume in zip(work.members, first.volumes, strict=True):
            member.initial_volume = volume
        terms = tuple(map(first.total, self.term_columns))
        self.report = Report(first.energy, first.energy + auxiliary.excess_energy, first.volumes, terms)

    def attempt(self, time: float, dt: float) -> bool:
        """Take a step of `dt`, unless the automatic control rejects it."""
        work, history, parts = self._work, self._work.history, self._parts
        with self._grid.timings("kernels"):
            # 1. Linearise
            carried = self._carried_gap()
            step = Step(work, time, dt, 0.0 if self._control.is_resting else history.half_step_weight(dt))
            step.systems = [self._system(step, row) for row in range(len(work.members))]
            for part in parts:
                part.linearise(step)
            # 2. Solve
            self._keep_fixed(step.systems)
            self._solve(step, self._stages[0])
            for part in parts:
                part.correct(step)
            for part in parts:
                part.follow(step)
            self._solve(step, self._stages[1])
            # 3. Follow
            for row in work.pushed:
                step.sums[work.members[row].group.place]["dissipation"] += step.solutions[row].dissipation
            for part in parts:
                part.propose(step)
                part.weigh(step)
            # 4. Measure and judge
            new = self._meter.measure(step)
            rise = (
                new.energy - self.report.energy + sum([part.proposed_energy - part.energy for part in parts])
            )
            self.failed = Fields(work, history.new)  # if the judge raises
            is_good = self._control.judge(step, new, rise)
            self.failed = None
            if not is_good:
                work.exchange_halos(history.now)
                return False
            # 5. Accept
            self._accept(step, new, carried)
            if (changes := self._stabilizer.follow(new, self._control.reaches)) is not None:
                self._auxiliary.restabilize(changes, new)
            if self._renewal and self._renewal.is_due():
                self._renew(self._renewal, time + dt)
            return True

    def outputs(self, time: float) -> dict[str, Field]:
        """What a snapshot holds besides the fields."""
        return {name: block for part in self._parts for name, block in part.outputs(time).items()}

    def close(self) -> None:
        for solver in self._solvers:
            solver.close()
        for part in self._parts:
            part.close()

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        super().save(scalars, pieces)
        scalars.update({f"report_{name}": getattr(self.report, name) for name in _STORED})
        columns = zip(
            self.volume_columns + self.term_columns, self.report.volumes + self.report.terms, strict=True
        )
        scalars.update({f"report_{name}": value for name, value in columns})

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        super().restore(scalars, read)
        self._work.exchange_halos(self._work.history.now)
        stored = {name: scalars.get(f"report_{name}", 0.0) for name in _STORED}
        volumes, terms = (
            tuple(scalars[f"report_{n}"] for n in each) for each in (self.volume_columns, self.term_columns)
        )
        self.report = Report(volumes=volumes, terms=terms, iterations=int(stored.pop("iterations")), **stored)

    def _system(self, step: Step, row: int) -> StepSystem:
        member, history = self._work.members[row], self._work.history
        group, phi = member.group, (history.now.blocks[row], *member.halo.faces)
        operator = Operator(step.dt, group.conserved, group.gamma1, group.stabilizer)
        return StepSystem(
            operator,
            phi,
            history.previous.blocks[row],
            2 * step.w,
            history.new.blocks[row],
            group.magnitude,
            group.stabilizer / group.scale,
        )

    def _true_systems(self, step: Step) -> list[StepSystem]:
        """For the audit: with the force itself, in place of the auxiliary's."""
        step.systems = [self._system(step, row) for row in range(len(self._work.members))]
        for part in self._parts:
            part.linearise_exactly(step)
            part.follow(step)
        return step.systems

    def _solve(self, step: Step, stage: Stage | None) -> None:
        if stage:
            with self._grid.timings("solves"):
                solutions = stage.solve([step.systems[row] for row in stage.rows])
            for row, solution in zip(stage.rows, solutions, strict=True):
                step.solutions[row] = solution

    def _solve_aside(self, systems: list[StepSystem]) -> None:
        self._keep_fixed(systems)
        for stage in self._solvers:
            stage.solve_aside([systems[row] for row in stage.rows])

    def _keep_fixed(self, systems: list[StepSystem]) -> None:
        for row in self._fixed:
            systems[row].out[...] = systems[row].phi[0]

    def _energy_of_parts(self) -> float:
        return sum([part.energy for part in self._parts])

    def _carried_gap(self) -> float:
        """Re-basing would make the modified energy jump, so the gap that it closes is carried along."""
        if not self._carries_gap:
            return 0.0
        gap = self.report.modified_energy - self.report.energy - self._energy_of_parts()
        return gap if self._auxiliary.is_rebased else gap - self._auxiliary.excess_energy

    def _accept(self, step: Step, new: Reading, carried: float) -> None:
        before, auxiliary, dt, end = self.report, self._auxiliary, step.dt, step.time + step.dt
        self._work.history.advance(dt)
        for solver in self._solvers:
            solver.accept()
        for part in self._parts:
            part.accept()
        auxiliary.measured(new, end)
        energy, dissipation = new.energy + self._energy_of_parts(), new.total("dissipation")
        # Σ (δ, μ̃) is the change of the modified energy; what of it is not dissipation came from outside.
        rise = energy + carried + auxiliary.excess_energy - before.modified_energy
        work = rise + dt * dissipation if self.is_driven else 0.0
        repair(auxiliary, self._job.scheme, dt, work - rise)
        rate = self._rate(dt) if self._job.time.steady and self._control.may_be_steady(end) else math.inf
        iterations = max([solution.iterations for solution in step.solutions])
        modified = energy + carried + auxiliary.excess_energy
        terms = tuple(map(new.total, self.term_columns))
        self.report = Report(new.energy, modified, new.volumes, terms, dissipation, iterations, rate, work)
        self._control.review(step, energy, auxiliary.excess_energy, work)

    def _renew(self, renewal: Renewal, time: float) -> None:
        """The entries that go take a little energy with them, so the level is measured again."""
        work, before = self._work, self.report
        renewal.renew(time)
        with work.at_rest():
            step = Step(work, time, 0.0, 0.0)
            for part in self._parts:
                part.renew(step)
            level = self._meter.measure(step)
        self._auxiliary.renewed(level)
        change = level.energy - before.energy
        renewal.account(change, level)
        self.report = before._replace(
            energy=level.energy, modified_energy=before.modified_energy + change, volumes=level.volumes
        )

    def _rate(self, dt: float) -> float:
        history, rates = self._work.history, []
        for member in self._work.members:
            now, previous, room = (
                level.blocks[member.row] for level in (history.now, history.previous, history.new)
            )
            rates.append(
                np.abs(np.subtract(now, previous, out=room), out=room).max() / member.group.profile.span
            )
        return finite_range(self._grid, np.array(rates) / dt)[1]


def _solver_of(work: Workspace, groups: list[FieldGroup], notify: Notify) -> Stage | None:
    dense = [group for group in groups if not group.is_sparse]
    others = SolverChoice(work.job, dense, work.grid, notify) if dense else None
    if not work.grains or dense == groups:
        return others
    row = work.grains.row

    def room() -> list[Field]:
        return [stack.blocks[row].ravel() for stack in (work.scratch, work.pushes)]

    return PatchSolver(work.grid, work.grains.patches, row, tolerance(work.job), room, others)
