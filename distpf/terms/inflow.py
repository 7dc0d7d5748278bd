"""What brings φ in: a source, and a wall that passes a flux or is open to a reservoir.

All act at the half step.
"""

import numpy as np

from distpf.expressions import Formula
from distpf.kernels import formulas, passes
from distpf.terms.part import Part, Step, Turn
from distpf.terms.sides import Side, wall_formula
from distpf.workspace.history import Stack
from distpf.workspace.shared import Group, Member, Workspace


class Source(Part):
    turn = Turn.SOURCE

    def __init__(self, work: Workspace, group: Group) -> None:
        super().__init__(work)
        self._group, self._given = group, group.settings.source
        self._reacts = bool(group.settings.source_follows)
        if isinstance(self._given, Formula):
            self._extrapolate = passes.extrapolation(
                work.reserve(formulas.of_one_group(work.model, self._given, group.place))
            )

    def linearise(self, step: Step) -> None:
        work = self._work
        if isinstance(self._given, Formula):
            weights = (step.dt * (1 + step.w), step.dt * step.w) if self._reacts else (step.dt, 0.0)
            self._fill(work.pushes, self._history.now, self._history.previous, *weights, step.middle)
        for row in self._group.rows:
            push = step.systems[row].push = work.pushes.blocks[row]
            if isinstance(self._given, float):
                np.multiply(1.0 if work.inside is None else work.inside, step.dt * self._given, out=push)

    def weigh(self, step: Step) -> None:
        """Another field can switch it on within a step, and leave no trace in this one's levels.

        So the trapezoidal rule is set against the extrapolation that was applied.
        """
        if not (self._reacts and step.dt):
            return
        history, rest, dt = self._history, self._work.pushes, step.dt  # the pushes are spent
        self._fill(self._work.scratch, history.new, history.now, dt / 2, dt * (0.5 + step.w), step.middle)
        self._fill(rest, history.previous, history.previous, dt * step.w, 0.0, step.middle)
        sums = step.sums[self._group.place]
        for row in self._group.rows:
            missed = np.add(self._work.scratch.blocks[row], rest.blocks[row], out=rest.blocks[row])
            sums["missed_push"] += float(np.vdot(missed, missed)) * self._grid.cell_volume

    def _fill(self, out: Stack, first: Stack, second: Stack, alpha: float, beta: float, time: float) -> None:
        """α × the source at one level − β × that at another."""
        self._extrapolate(out.rows, first.rows, second.rows, alpha, beta, np.zeros(2), *self._work.at(time))


class _OpenWall(Part):
    def __init__(self, work: Workspace, member: Member, name: str, key: str) -> None:
        super().__init__(work, member)
        self._row, self._side = member.row, Side(work, name)
        self._values = wall_formula(work, member, name, key, self._side.places, self._side.open)


class FluxWall(_OpenWall):
    def linearise(self, step: Step) -> None:
        side = self._side
        step.push(self._row, self._work.pushes)[side.cells] += (
            step.dt / side.spacing * self._values(step.middle)
        )


class Reservoir(_OpenWall):
    def linearise(self, step: Step) -> None:
        side, values = self._side, self._values(step.middle)
        step.systems[self._row].open_to_reservoir(side.axis, side.end, values if side.is_here else 0.0)
