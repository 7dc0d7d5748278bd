"""The part that steps any energy term: its force is extrapolated to the half step, and joins f1′."""

from distpf.compiled import kernel
from distpf.grid.layout import Field
from distpf.terms.energy.term import Contribution, EnergyTerm
from distpf.terms.part import Part, Step, Turn
from distpf.workspace.shared import Workspace


class Extrapolated(Part):
    """A term that does not change with time is evaluated once a step, at the new level."""

    turn = Turn.ENERGY_TERMS

    def __init__(self, work: Workspace, term: EnergyTerm) -> None:
        super().__init__(work)
        self._term, self._is_timed = term, term.is_timed(work.model)
        self._levels: list[list[Contribution]] = []  # at φⁿ and φⁿ⁻¹
        if term.column:
            work.sums.append(term.column)

    def start(self, time: float) -> None:
        self._levels = []

    def linearise(self, step: Step) -> None:
        if self._is_timed or not self._levels:
            levels = (self._history.now, self._history.previous)
            self._levels = [self._term.evaluate(level, step.middle) for level in levels]
        for now, before in zip(*self._levels, strict=True):
            row = self._work.force.rows[now.member.row]
            _add(force := row[now.cells], now.force, before.force, *step.force_weights)
            row[now.cells] = force  # for a slice, numpy sees that there is nothing to copy

    def linearise_exactly(self, step: Step) -> None:
        for own in self._term.evaluate(self._history.now, step.middle):
            self._work.force.rows[own.member.row][own.cells] += own.force

    def weigh(self, step: Step) -> None:
        history, cell = self._history, self._grid.cell_volume
        self._new = self._term.evaluate(history.new, step.time + step.dt)
        for new in self._new:
            step.sums[new.member.group.place]["terms_energy"] += new.energy * cell
            step.curvatures[new.member.row] += new.curvature
            if self._term.column:
                step.sums[0][self._term.column] += new.energy * cell
        if not step.dt:
            return
        ends = self._term.evaluate(history.new, step.middle) if self._is_timed else self._new
        for new, now, before in zip(ends, *self._levels, strict=True):
            row, sums = new.member.row, step.sums[new.member.group.place]
            levels = history.new.rows[row][new.cells], history.now.rows[row][new.cells]
            applied, due = _work(*levels, (new.force, now.force, before.force), *step.force_weights)
            sums["terms_work"] += applied * cell
            sums["missed_work"] += due * cell

    def renew(self, step: Step) -> None:
        self._levels = []
        self.weigh(step)

    def accept(self) -> None:
        self._levels = [self._new, self._levels[0]]


@kernel
def _add(force: Field, now: Field, before: Field, alpha: float, beta: float) -> None:
    for i in range(force.size):
        force[i] += alpha * now[i] - beta * before[i]


@kernel
def _work(
    new: Field, now: Field, forces: tuple[Field, ...], alpha: float, beta: float
) -> tuple[float, float]:
    """On δ, of the force that was applied, and of the mean of those at the step's ends."""
    applied = due = 0.0
    for i in range(new.size):
        applied += (new[i] - now[i]) * (alpha * forces[1][i] - beta * forces[2][i])
        due += (new[i] - now[i]) * (forces[0][i] + forces[1][i]) / 2
    return applied, due
