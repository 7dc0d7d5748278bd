"""Relaxing walls. A wall value w on each boundary face follows  w_t = −4βγ1 (w − φ)/h.

It adds 2γ1 (w − φ)² × area/h to the energy. Under Crank-Nicolson w can be eliminated: the cell then
sees wⁿ as a fixed value that lies a distance Δt β γ1 beyond the wall, the stencil's `slip`.
"""

import math
from typing import NamedTuple

import numpy as np

from distpf.grid.halo import edge
from distpf.grid.layout import Field, Piece
from distpf.schemes.part import Part, Shares, Workspace
from distpf.solvers.system import Solution, StepSystem


class _Wall(NamedTuple):
    values: Field  # the ghosts of φ's halo
    proposed: Field
    cells: tuple[slice | int, ...]
    spacing: float


class Walls(Part):
    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        grid, faces = work.grid, work.halo.faces
        self._gamma1, self._rate = work.job.model.gamma1, work.job.grid.wall_rate or 0.0
        self._sides = [(axis, side) for axis in range(3) for side in (0, 1) if grid.relaxing[axis]]
        self._walls = [
            _Wall(faces[axis][side], faces[axis][side].copy(), edge(axis, side), grid.spacing[axis])
            for axis, side in self._sides
            if grid.layout.neighbour(axis, side) is None
        ]

    def start(self) -> None:
        for wall in self._walls:
            wall.values[...] = self._history.now[wall.cells]

    def linearise(self, system: StepSystem, w: float) -> None:
        if self._sides:
            slip = system.operator.dt * self._rate * self._gamma1
            system.operator.slip = tuple(
                slip if on else math.inf for on in self._grid.relaxing for _ in (0, 1)
            )

    def propose(self, system: StepSystem, solution: Solution, shares: Shares) -> None:
        dt, new, now = system.operator.dt, self._history.new, self._history.now
        for values, proposed, cells, h in self._walls:
            area, pull = self._grid.cell_volume / h, 4 * self._gamma1 / h
            force = pull * (values - (new[cells] + now[cells]) / 2) / (1 + dt * self._rate * pull / 2)
            np.subtract(values, dt * self._rate * force, out=proposed)
            shares.wall_energy += area * pull / 2 * float(np.sum((proposed - new[cells]) ** 2))
            shares.dissipation += area * self._rate * float(np.sum(force**2))

    def accept(self) -> None:
        for wall in self._walls:
            wall.values[...] = wall.proposed

    def arrays(self) -> dict[str, Piece]:
        pieces = {}
        for axis, side in self._sides:
            depth = int(self._grid.layout.neighbour(axis, side) is None)
            shape, box = list(self._grid.shape), list(self._grid.box)
            shape[axis], box[axis] = 1, slice(0, depth)
            face = np.expand_dims(self._work.halo.faces[axis][side], axis)
            values = face[(slice(None),) * axis + (box[axis],)]
            pieces[f"wall_{'zyx'[axis]}{side}"] = Piece(tuple(shape), tuple(box), values)
        return pieces
