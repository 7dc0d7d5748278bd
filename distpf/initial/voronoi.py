"""The Voronoi cells of random points, of which a rank keeps only those near its own box."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.job.sections import GridSettings

_DRAWN_AT_ONCE = 2**16
_FIRST_MARGIN = 2.5  # times the mean distance between points


def tree_of(centres: np.ndarray, lengths: np.ndarray, periodic: ArrayLike) -> KDTree:
    """Of centres that are measured from the box's corner."""
    return KDTree(centres, boxsize=np.where(periodic, lengths, 3 * lengths))  # too long to wrap round


def drawn_points(lengths: np.ndarray, count: int, seed: int) -> Iterator[np.ndarray]:
    """In batches, measured from the box's corner."""
    stream = np.random.Philox(key=seed)
    for first in range(0, count, _DRAWN_AT_ONCE):
        draws = stream.random_raw((min(_DRAWN_AT_ONCE, count - first), len(lengths)))
        yield (draws >> np.uint64(12)) * math.ldexp(1, -52) * lengths


class Voronoi:
    """Call it with a tile of `box`, for the point, counted from 0, that is nearest to each cell."""

    def __init__(self, grid: GridSettings, count: int, seed: int, box: Box) -> None:
        self._grid, self._count, self._seed = grid, count, seed
        self._axes = [axis for axis, n in enumerate(grid.cells) if n > 1] or [0]
        self.lengths = np.array([grid.size[axis] for axis in self._axes])
        self.periodic = np.array([grid.boundary[axis] == "periodic" for axis in self._axes])
        ends = np.array([[box[2 - axis].start, box[2 - axis].stop] for axis in self._axes]).T
        low, high = ends * [grid.spacing[axis] for axis in self._axes]
        self._middle, self._half = (low + high) / 2, (high - low) / 2
        self._keep_within(_FIRST_MARGIN * (self.lengths.prod() / count) ** (1 / len(self._axes)))

    def __call__(self, tile: Box) -> np.ndarray:
        indices = np.ogrid[tile][::-1]
        along = [(indices[axis] + 0.5) * self._grid.spacing[axis] for axis in self._axes]
        centres = np.stack([np.broadcast_to(x, cells.box_shape(tile)) for x in along], axis=-1)
        while True:
            distances, nearest = self._tree.query(centres)
            if distances.max() <= self._margin:  # else a point that was left out may be nearer
                return self._kept[nearest]
            self._keep_within(2 * self._margin)

    def _keep_within(self, margin: float) -> None:
        points, is_near = [], []
        for batch in drawn_points(self.lengths, self._count, self._seed):
            gaps = abs(batch - self._middle)
            gaps = np.where(self.periodic, np.minimum(gaps, self.lengths - gaps), gaps)
            is_near.append(np.flatnonzero((gaps <= self._half + margin).all(axis=1)))
            points.append(batch[is_near[-1]])
        self._kept = np.concatenate([near + n * _DRAWN_AT_ONCE for n, near in enumerate(is_near)])
        self._margin, self._tree = margin, tree_of(np.concatenate(points), self.lengths, self.periodic)
