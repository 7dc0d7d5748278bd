"""The part that steps any energy term: its force is extrapolated to the half step, and joins f1′."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from distpf.compiled import inlined, kernel
from distpf.grid.layout import Field
from distpf.terms.energy.term import Contribution, EnergyTerm
from distpf.terms.part import Part, Step, Turn
from distpf.workspace.shared import Workspace

Cells = NDArray[np.intp] | None


class Extrapolated(Part):
    """A term that does not change with time is evaluated once a step, at the new level."""

    turn = Turn.ENERGY_TERMS

    def __init__(self, work: Workspace, term: EnergyTerm) -> None:
        super().__init__(work)
        self._term, self._is_timed = term, term.is_timed(work.model)
        self.inner = (term,)
        self._levels: list[list[Contribution]] = []  # at φⁿ and φⁿ⁻¹
        if term.column:
            work.sums.append(term.column)

    def start(self, time: float) -> None:
        self._levels = []

    def linearise(self, step: Step) -> None:
        if self._is_timed or not self._levels:
            levels = (self._history.now, self._history.previous)
            self._levels = [self._term.recall(level, step.middle, age) for age, level in enumerate(levels)]
        for now, before in zip(*self._levels, strict=True):
            force = self._work.force.rows[now.member.row]
            _add_applied(*_addressed(now.cells, force), now.force, before.force, *step.force_weights)

    def linearise_exactly(self, step: Step) -> None:
        for own in self._term.evaluate(self._history.now, step.middle):
            self._work.force.rows[own.member.row][own.cells] += own.force

    def weigh(self, step: Step) -> None:
        history, cell = self._history, self._grid.cell_volume
        self._new = self._term.propose(history.new, step.time + step.dt)
        for new in self._new:
            step.sums[new.member.group.place]["terms_energy"] += new.energy * cell
            # As a numpy scalar, S would round differently in the solver than it does after resuming.
            step.curvatures[new.member.row] += float(new.curvature)
            if self._term.column:
                step.sums[0][self._term.column] += new.energy * cell
        if not step.dt:
            return
        ends = self._term.evaluate(history.new, step.middle) if self._is_timed else self._new
        for new, now, before in zip(ends, *self._levels, strict=True):
            row, sums = new.member.row, step.sums[new.member.group.place]
            levels = _addressed(new.cells, history.new.rows[row], history.now.rows[row])
            applied, mean = _works(*levels, new.force, now.force, before.force, *step.force_weights)
            sums["terms_work"] += applied * cell
            sums["missed_work"] += mean * cell

    def renew(self, step: Step) -> None:
        self._levels = []
        self.weigh(step)

    def accept(self) -> None:
        self._levels = [self._new, self._levels[0]]
        self._term.accept()

    def outputs(self, time: float) -> dict[str, Field]:
        return self._term.outputs(self._history.now, time)

    def close(self) -> None:
        self._term.close()


def _addressed(cells: NDArray[np.intp] | slice, *rows: Field) -> tuple[Any, ...]:
    """For a kernel: the cells and the rows; or for a slice, None and those parts of the rows."""
    return (None, *(row[cells] for row in rows)) if isinstance(cells, slice) else (cells, *rows)


@inlined
def _cell(cells: Cells, n: int) -> Any:
    return n if cells is None else cells[n]


@kernel
def _add_applied(cells: Cells, out: Field, now: Field, before: Field, alpha: float, beta: float) -> None:
    for n in range(now.size):
        out[_cell(cells, n)] += alpha * now[n] - beta * before[n]


@kernel
def _works(
    cells: Cells, end: Field, start: Field, new: Field, now: Field, before: Field, alpha: float, beta: float
) -> tuple[float, float]:
    """Of the force that was applied, and of the mean of those at the step's two ends."""
    applied = mean = 0.0
    for n in range(now.size):
        delta = end[_cell(cells, n)] - start[_cell(cells, n)]
        applied += delta * (alpha * now[n] - beta * before[n])
        mean += delta * (new[n] + now[n]) / 2
    return applied, mean
