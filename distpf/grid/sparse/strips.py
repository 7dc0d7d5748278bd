"""A rank's block, cut into strips that start at multiples of eight cells of the whole grid.

The strips are numbered with a border of empty ones, so that a neighbour is always a fixed stride away.
"""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distpf.grid import Grid
from distpf.grid.halo import beside
from distpf.grid.layout import Field
from distpf.lanes import WIDTH

Indices = NDArray[np.int64]
Marks = NDArray[np.uint8]


class Strips:
    """For each strip:

    valid       marks its cells that lie in the block, and in the shape
    first_cell  the flat place of its first cell in the block, as if its row went on to the left
    reach       for each cell, the sum of the stencil's weights over its open faces
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self._lead = grid, grid.box[2].start % WIDTH
        nz, ny, nx = grid.local_shape
        self._border = [int(axis >= 3 - grid.ndim) for axis in range(3)]
        inner = (nz, ny, -(-(self._lead + nx) // WIDTH))
        self.shape = tuple(count + 2 * border for count, border in zip(inner, self._border, strict=True))
        self.strides = tuple(math.prod(self.shape[axis + 1 :]) for axis in (2, 1, 0)[: grid.ndim])  # x first
        self.weights = tuple((grid.shape[axis] > 1) / grid.spacing[axis] ** 2 for axis in (2, 1, 0))[
            : grid.ndim
        ]

        self.valid: Marks = packed(self.laid_out(grid.domain.inside > 0 if grid.domain else np.True_))
        k, j, i = (np.arange(count) - border for count, border in zip(self.shape, self._border, strict=True))
        self.first_cell = (np.add.outer(k * ny, j)[..., None] * nx + i * WIDTH - self._lead).ravel()
        self.reach: Field = self.laid_out(np.float64(0.0))
        for axis, side in itertools.product(range(3 - grid.ndim, 3), (0, 1)):
            along = grid.mesh.weights()[axis][side].reshape(
                [-1 if other == axis else 1 for other in range(3)]
            )
            is_open = beside(grid.domain.ghosted, axis, side) if grid.domain else 1.0
            self.block_of(self.reach)[...] += along * is_open

    def laid_out(self, block: Any) -> Any:
        """A block's values in a row for each strip, with 0 in the other cells."""
        rows = np.zeros((math.prod(self.shape), WIDTH), block.dtype)
        self.block_of(rows)[...] = block
        return rows

    def block_of(self, rows: Any) -> Any:
        """The inverse, as a view."""
        (bz, by, _), (nz, ny, nx), first = self._border, self._grid.local_shape, WIDTH + self._lead
        return rows.reshape(*self.shape[:2], -1)[bz : bz + nz, by : by + ny, first : first + nx]

    def place_of(self, cells: Indices) -> Indices:
        """8 × strip + lane, for flat places in the block."""
        (bz, by, _), (_, ny, nx) = self._border, self._grid.local_shape
        row, i = np.divmod(cells, nx)
        k, j = np.divmod(row, ny)
        return ((k + bz) * self.shape[1] + j + by) * self.shape[2] * WIDTH + WIDTH + self._lead + i

    def in_the_grid(self, strips: Indices) -> Indices:
        """The flat places of their first cells in the whole grid."""
        k, j, i = (
            x - border for x, border in zip(np.unravel_index(strips, self.shape), self._border, strict=True)
        )
        z, y, x = (part.start for part in self._grid.box)
        return np.ravel_multi_index((k + z, j + y, i * WIDTH + x - self._lead), self._grid.shape)

    def of_the_grid(self, cells: Indices) -> Indices:
        """The inverse. A strip that lies elsewhere becomes one of the border, or strip 0."""
        k, j, i = (
            x - part.start
            for x, part in zip(np.unravel_index(cells, self._grid.shape), self._grid.box, strict=True)
        )
        place = np.stack([k, j, (i + self._lead) // WIDTH]) + np.reshape(self._border, (3, 1))
        is_here = ((place >= 0) & (place < np.reshape(self.shape, (3, 1)))).all(axis=0)
        return np.ravel_multi_index(tuple(place * is_here), self.shape)


def packed(rows: NDArray[np.bool_]) -> Marks:
    return np.packbits(rows, bitorder="little")
