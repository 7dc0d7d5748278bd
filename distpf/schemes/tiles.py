"""The grid in tiles, over which the audit sums. They do not depend on the ranks, and their number is bounded."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.grid import Grid
from distpf.grid.layout import Field

_SIDE = 8  # cells, or about two interfaces; it is doubled on a large grid
_MOST_TILES = 4096

Indices = NDArray[np.intp]


class Segments(NamedTuple):
    """A rank's flat block, cut wherever a row enters another tile."""

    first_tiles: Indices  # of each row
    edges: Indices  # along a row, from 0 to its length


class Tiles:
    def __init__(self, grid: Grid) -> None:
        self._grid, side = grid, _SIDE
        while math.prod(counts := [-(-cells // side) for cells in grid.shape]) > _MOST_TILES:
            side *= 2
        z, y, x = (np.arange(cells.start, cells.stop) // side for cells in grid.box)
        first_tiles = np.add.outer(z * counts[1], y).ravel() * counts[2] + x[0]
        self.segments = Segments(first_tiles, np.flatnonzero(np.diff(x, prepend=-1, append=-1)))
        self.count = math.prod(counts)
        self.cells = min(side, grid.shape[0]) * min(side, grid.shape[1]) * min(side, grid.shape[2])

    def zeros(self, members: int, sums: int) -> Field:
        return np.zeros((members, sums, self.count))

    def total(self, shares: Field) -> Field:
        """Over the ranks, as (sum, member, tile)."""
        return self._grid.sum(shares).swapaxes(0, 1)
