"""Walls that have a value w of their own, which adds 2γ1 (w − φ)² × area/h to the energy.

It is held, or it relaxes as  w_t = −4βγ1 (w − φ)/h.  Under Crank-Nicolson that can be eliminated: the cell
then sees wⁿ as a held value that lies a distance Δt β γ1 beyond the wall, the stencil's `slip`.
"""

import numpy as np

from distpf.grid.layout import Piece
from distpf.terms.part import Part, Step
from distpf.terms.sides import Side, wall_formula
from distpf.workspace.shared import Member, Workspace


class HeldWall(Part):
    def __init__(self, work: Workspace, member: Member, name: str, key: str) -> None:
        super().__init__(work, member)
        self._member, self._side = member, Side(work, name)
        self._values = wall_formula(work, member, name, key, self._side.places, self._side.open)

    def linearise(self, step: Step) -> None:
        side, values = self._side, self._values(step.middle)
        step.systems[self._member.row].operator.let_slip(side.axis, side.end, 0.0)
        if side.is_here:
            self._member.halo.faces[side.axis][side.end] = values

    def weigh(self, step: Step) -> None:
        side, group = self._side, self._member.group
        gap = self._values(step.time + step.dt) - self._history.new.blocks[self._member.row][side.cells]
        squares = float(np.sum(side.open * gap**2)) / side.spacing**2
        step.sums[group.place]["wall_energy"] += 2 * group.settings.gamma1 * self._grid.cell_volume * squares


class RelaxingWalls(Part):
    def __init__(self, work: Workspace, member: Member) -> None:
        super().__init__(work, member)
        self._member, self._gamma1 = member, member.group.settings.gamma1
        self._rate = work.job.grid.wall_rate or 0.0
        axes = [name for name, is_relaxing in zip("zyx", work.grid.relaxing, strict=True) if is_relaxing]
        self._sides = [Side(work, f"{axis}_{end}") for axis in axes for end in ("low", "high")]
        faces = [(side, member.halo.faces[side.axis][side.end]) for side in self._sides if side.is_here]
        # The ghosts, and their next values.
        self._walls = [(side, values, values.copy()) for side, values in faces]

    def start(self, time: float) -> None:
        for side, values, proposed in self._walls:
            values[...] = proposed[...] = self._history.now.blocks[self._member.row][side.cells]

    def linearise(self, step: Step) -> None:
        operator = step.systems[self._member.row].operator
        for side in self._sides:
            operator.let_slip(side.axis, side.end, step.dt * self._rate * self._gamma1)

    def propose(self, step: Step) -> None:
        sums, row = step.sums[self._member.group.place], self._member.row
        for side, values, proposed in self._walls:
            new, now = self._history.new.blocks[row][side.cells], self._history.now.blocks[row][side.cells]
            area, pull = self._grid.cell_volume / side.spacing, 4 * self._gamma1 / side.spacing
            force = pull * (values - (new + now) / 2) / (1 + step.dt * self._rate * pull / 2)
            np.subtract(values, step.dt * self._rate * force, out=proposed)
            sums["wall_energy"] += area * pull / 2 * float(np.sum((proposed - new) ** 2))
            sums["dissipation"] += area * self._rate * float(np.sum(force**2))

    def accept(self) -> None:
        for _, values, proposed in self._walls:
            values[...] = proposed

    def arrays(self) -> dict[str, Piece]:
        pieces = {}
        for side in self._sides:
            shape, box, axis = list(self._grid.shape), list(self._grid.box), side.axis
            shape[axis], box[axis] = 1, slice(0, int(side.is_here))
            face = np.expand_dims(self._member.halo.faces[axis][side.end], axis)
            values = face[(slice(None),) * axis + (box[axis],)]
            pieces[f"wall_{'zyx'[axis]}{side.end}"] = Piece(tuple(shape), tuple(box), values)
        return pieces
