"""The area of the level set φ = threshold.

A patch of unit area and normal n casts a shadow |nₐ| along axis a, which is the area of the cell faces
normal to a whose two cells it separates. Since Σ nₐ² = 1,

    area = Σ over separated faces  face area × |nₐ|.

Counting the faces alone would give a diagonal line √2 times its length. Each face is shared between its
two cells, which take n from a smoothed copy of φ, so that even a staircase has nearly the right normal.
In a shape only faces between cells inside it count, and only those cells are averaged in smoothing.
"""

import math

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.grid import Grid
from distpf.grid.halo import Halo, edge
from distpf.grid.layout import Field

_SMOOTHING_PASSES = 2
_SOLID = 2  # beside 0 and 1 for the interface's two sides, so that a face is crossed if its cells' xor is 1


class InterfaceArea:
    def __init__(self, grid: Grid, inside: np.ndarray | None = None) -> None:
        self._grid = grid
        self._halo = Halo(grid.layout, grid.timings)
        self._axes = range(3 - grid.ndim, 3)
        self._inner = tuple(slice(1, -1) if axis in self._axes else slice(None) for axis in range(3))
        shape = [size + 2 * (axis in self._axes) for axis, size in enumerate(grid.local_shape)]
        self._padded = np.zeros(shape), np.zeros(shape)
        self._solid: np.ndarray | None = None
        if inside is not None:
            self._solid = self._load(inside) == 0
            self._weight = np.maximum(self._smoothed(), 1e-9)

    def __call__(self, phi: Field, threshold: float) -> float:
        grid, field = self._grid, self._load(phi)
        side = (field > threshold).view(np.uint8)
        if self._solid is None:
            field = self._smoothed()
        else:
            side[self._solid], field[self._solid] = _SOLID, 0
            field = self._smoothed() / self._weight
        density = _area_over_cell_volume(side, field, *(1 / h for h in grid.spacing), grid.ndim)
        return float(grid.sum([density])[0] * grid.cell_volume)

    def _load(self, values: np.ndarray) -> Field:
        field = self._padded[0]
        field[self._inner] = values
        self._fill_ghosts(field)
        return field

    def _smoothed(self) -> Field:
        """What was last loaded."""
        field, spare = self._padded
        for _ in range(_SMOOTHING_PASSES):
            _smooth(field, spare, self._grid.ndim)
            field, spare = spare, field
            self._fill_ghosts(field)
        return field

    def _fill_ghosts(self, padded: Field) -> None:
        block, *faces = self._halo.exchange(padded[self._inner])
        for axis in self._axes:
            for side in (0, 1):
                at_wall = self._grid.layout.neighbour(axis, side) is None
                ghosts = (*self._inner[:axis], -side, *self._inner[axis + 1 :])
                padded[ghosts] = block[edge(axis, side)] if at_wall else faces[axis][side]


# In the kernels an absent axis has no ghosts, and a cell is its own neighbour along it.


@kernel
def _smooth(u: Field, out: Field, ndim: int) -> None:
    dk, dj = int(ndim > 2), int(ndim > 1)
    share = 1 / (2 * ndim + 2)
    for k in range(dk, u.shape[0] - dk):
        for j in range(dj, u.shape[1] - dj):
            row, result = u[k, j], out[k, j]
            south, north, below, above = u[k, j - dj], u[k, j + dj], u[k - dk, j], u[k + dk, j]
            for west in range(row.size - 2):
                i = west + 1
                around = row[west] + row[i + 1] + south[i] + north[i] + below[i] + above[i]
                result[i] = row[i] + share * (around - 6 * row[i])


@inlined
def _slope(before: float, here: float, after: float) -> float:
    """Twice the size of the central difference, except that it does not vanish on a thin ridge."""
    return abs(here - before) + abs(after - here)


@kernel
def _area_over_cell_volume(side: np.ndarray, u: Field, rz: float, ry: float, rx: float, ndim: int) -> float:
    """`side` tells which side of the interface a cell is on; rz, ry and rx are 1 / spacing."""
    dk, dj = int(ndim > 2), int(ndim > 1)
    total = 0.0
    for k in range(dk, u.shape[0] - dk):
        for j in range(dj, u.shape[1] - dj):
            row, south, north = side[k, j], side[k, j - dj], side[k, j + dj]
            below, above = side[k - dk, j], side[k + dk, j]
            for west in range(row.size - 2):
                i = west + 1
                cuts_x = int(row[west] ^ row[i] == 1) + int(row[i + 1] ^ row[i] == 1)
                cuts_y = int(south[i] ^ row[i] == 1) + int(north[i] ^ row[i] == 1)
                cuts_z = int(below[i] ^ row[i] == 1) + int(above[i] ^ row[i] == 1)
                if cuts_x + cuts_y + cuts_z:
                    gx = rx * _slope(u[k, j, west], u[k, j, i], u[k, j, i + 1])
                    gy = ry * _slope(u[k, j - dj, i], u[k, j, i], u[k, j + dj, i])
                    gz = rz * _slope(u[k - dk, j, i], u[k, j, i], u[k + dk, j, i])
                    fx, fy, fz = cuts_x * rx, cuts_y * ry, cuts_z * rz
                    gradient = math.sqrt(gx * gx + gy * gy + gz * gz)
                    if gradient > 0:
                        total += (fx * gx + fy * gy + fz * gz) / gradient
                    else:  # cells that alternate are smoothed flat
                        total += math.sqrt(fx * fx + fy * fy + fz * fz)
    return total / 2
