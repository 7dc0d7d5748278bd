"""Relaxing walls. A wall value w on each boundary face follows  w_t = −4βγ1 (w − φ)/h.

It adds 2γ1 (w − φ)² × area/h to the energy. Under Crank-Nicolson w can be eliminated: the cell then
sees wⁿ as a fixed value that lies a distance Δt β γ1 beyond the wall, the stencil's `slip`.
"""

import math
from typing import NamedTuple

import numpy as np

from distpf.grid import Grid
from distpf.grid.halo import Halo, edge
from distpf.grid.layout import Field, Piece


class _Wall(NamedTuple):
    values: Field  # the ghosts of φ's halo
    proposed: Field
    cells: tuple[slice | int, ...]
    spacing: float


class Walls:
    def __init__(self, grid: Grid, halo: Halo, gamma1: float, rate: float) -> None:
        self._grid = grid
        self._halo = halo
        self._gamma1 = gamma1
        self._rate = rate
        self._sides = [(axis, side) for axis in range(3) for side in (0, 1) if grid.relaxing[axis]]
        self._walls = [
            _Wall(halo.faces[axis][side], halo.faces[axis][side].copy(), edge(axis, side), grid.spacing[axis])
            for axis, side in self._sides
            if grid.layout.neighbour(axis, side) is None
        ]

    def start(self, phi: Field) -> None:
        for wall in self._walls:
            wall.values[...] = phi[wall.cells]

    def slip(self, dt: float) -> tuple[float, ...]:
        return tuple(
            dt * self._rate * self._gamma1 if relaxing else math.inf for relaxing in self._grid.relaxing
        )

    def propose(self, dt: float, new: Field, now: Field) -> tuple[float, float]:
        """Follow φ to its new level. Returns this rank's share of the energy and of the dissipation."""
        energy = dissipation = 0.0
        for values, proposed, cells, h in self._walls:
            area, pull = self._grid.cell_volume / h, 4 * self._gamma1 / h
            force = pull * (values - (new[cells] + now[cells]) / 2) / (1 + dt * self._rate * pull / 2)
            np.subtract(values, dt * self._rate * force, out=proposed)
            energy += area * pull / 2 * float(np.sum((proposed - new[cells]) ** 2))
            dissipation += area * self._rate * float(np.sum(force**2))
        return energy, dissipation

    def accept(self) -> None:
        for wall in self._walls:
            wall.values[...] = wall.proposed

    def pieces(self) -> dict[str, Piece]:
        pieces = {}
        for axis, side in self._sides:
            depth = int(self._grid.layout.neighbour(axis, side) is None)
            shape, box = list(self._grid.shape), list(self._grid.box)
            shape[axis], box[axis] = 1, slice(0, depth)
            values = np.expand_dims(self._halo.faces[axis][side], axis)[(slice(None),) * axis + (box[axis],)]
            pieces[f"wall_{'zyx'[axis]}{side}"] = Piece(tuple(shape), tuple(box), values)
        return pieces
