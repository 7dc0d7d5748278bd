"""Differences and means between the cells and their faces, along one axis (x is 0).

A face is stored with the cell below it, and an edge with the cell below it along both axes. A value on a
wall is 0: at a mirror that holds for the displacement across it, and for the shears that it would reverse.
"""

import math

import numpy as np
from mpi4py import MPI

from distpf.compiled import inlined, kernel
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.solvers.elastic.waves import unit_length

Stencil = tuple[float, float]  # the weights of the value below and of the one above

MEAN = (0.5, 0.5)
_TAG = 7  # halos and transposes use 0 to 6


class Staggered:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.slopes = [unit_length(grid) / h for h in grid.spacing[::-1]]
        # An axis of one cell is its own neighbour.
        self._neighbours = [
            [grid.layout.neighbour(axis, side) if grid.shape[axis] > 1 else grid.comm.rank for side in (0, 1)]
            for axis in (2, 1, 0)
        ]

    def difference(self, axis: int, sign: float = 1.0) -> Stencil:
        return -sign * self.slopes[axis], sign * self.slopes[axis]

    def to_faces(self, out: Field, cells: Field, axis: int, stencil: Stencil, adds: bool = False) -> None:
        self._combine(out, cells, axis, 1, stencil, adds)
        if self._neighbours[axis][1] is None:
            self._layers(out, axis)[:, -1] = 0.0

    def to_cells(self, out: Field, faces: Field, axis: int, stencil: Stencil, adds: bool = False) -> None:
        self._combine(out, faces, axis, 0, stencil[::-1], adds)

    def mean_on_edges(self, out: Field, cells: Field, axes: tuple[int, int], spare: Field) -> None:
        self.to_faces(spare, cells, axes[0], MEAN)
        self.to_faces(out, spare, axes[1], MEAN)

    def mean_in_cells(self, out: Field, edges: Field, axes: tuple[int, int], spare: Field) -> None:
        self.to_cells(spare, edges, axes[0], MEAN)
        self.to_cells(out, spare, axes[1], MEAN)

    def _layers(self, block: Field, axis: int) -> Field:
        shape = self._grid.local_shape
        return block.reshape(math.prod(shape[: 2 - axis]), shape[2 - axis], -1)

    def _combine(
        self, out: Field, u: Field, axis: int, side: int, weights: tuple[float, ...], adds: bool
    ) -> None:
        """`weights` are those of each value and of its neighbour on one side."""
        layers, comm = self._layers(u, axis), self._grid.comm
        source, target = (self._neighbours[axis][s] for s in (side, 1 - side))
        beyond = given = layers[:, side - 1].copy()
        if source != comm.rank:
            beyond = np.zeros_like(given)
            source, target = (MPI.PROC_NULL if rank is None else rank for rank in (source, target))
            with self._grid.timings("communication"):
                comm.Sendrecv(given, target, _TAG, beyond, source, _TAG)
        _with_neighbours(
            out.reshape(len(layers), -1), u.reshape(len(layers), -1), beyond, side, *weights, adds
        )


@kernel
def _with_neighbours(
    out: Field, u: Field, beyond: Field, side: int, own: float, other: float, adds: bool
) -> None:
    """A row of `u` holds whole layers, and the same row of `beyond` the next one on that side."""
    layer = beyond.shape[1]
    inner = u.shape[1] - layer
    first, last = (0, inner) if side else (layer, 0)
    for n in range(len(u)):
        _two_terms(out[n, first:], u[n, first:], u[n, layer - first :], inner, own, other, adds)
        _two_terms(out[n, last:], u[n, last:], beyond[n], layer, own, other, adds)


@inlined
def _two_terms(out: Field, u: Field, v: Field, size: int, a: float, b: float, adds: bool) -> None:
    if adds:
        for i in range(size):
            out[i] += a * u[i] + b * v[i]
    else:
        for i in range(size):
            out[i] = a * u[i] + b * v[i]
