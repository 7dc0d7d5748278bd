"""The tiles over which the audit sums. They do not depend on the ranks, and their number is bounded."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.grid import Grid
from distpf.grid.sparse.pattern import Pattern
from distpf.lanes import WIDTH

_SIDE = 8  # cells, or about two interfaces; it is doubled on a large grid
_MOST_TILES = 4096


class Segments(NamedTuple):
    """A rank's flat block, cut wherever a row enters another tile."""

    edges: NDArray[np.intp]
    tiles: NDArray[np.int16]  # that each segment lies in


class Tiles:
    def __init__(self, grid: Grid) -> None:
        side = _SIDE
        while math.prod(counts := [-(-cells // side) for cells in grid.shape]) > _MOST_TILES:
            side *= 2
        z, y, x = (np.arange(cells.start, cells.stop) // side for cells in grid.box)
        rows = np.add.outer(z * counts[1], y).reshape(-1, 1)
        along = np.flatnonzero(np.diff(x, prepend=-1))
        starts = np.arange(rows.size)[:, None] * x.size + along
        self.segments = Segments(
            np.append(starts, rows.size * x.size), (rows * counts[2] + x[along]).astype(np.int16).ravel()
        )
        self.count = math.prod(counts)
        self.cells = math.prod(min(side, cells) for cells in grid.shape)  # in a whole one

    def of_entries(self, pattern: Pattern) -> Segments:
        """For a sparse family's row. No strip lies in two tiles."""
        firsts = pattern.first_in(pattern.strips.place_of(self.segments.edges[:-1]) // WIDTH)
        return Segments(WIDTH * np.append(firsts, len(pattern.keys)), self.segments.tiles)
