"""Boxes that reach past the sides of the grid."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.grid.layout import zyx
from distpf.job.sections import GridSettings


def periodic_axes(grid: GridSettings) -> tuple[bool, ...]:
    """For z, y and x."""
    return zyx([kind == "periodic" for kind in grid.boundary], False)


def read_beyond(read: Callable[[Box], np.ndarray], grid: GridSettings, box: Box) -> np.ndarray:
    """The box wraps round a periodic axis, and repeats the last cell of another."""
    axes = [list(_runs(*axis)) for axis in zip(box, cells.grid_shape(grid), periodic_axes(grid), strict=True)]
    out = np.empty(cells.box_shape(box))
    for runs in itertools.product(*axes):
        source, target = zip(*runs, strict=True)
        for tile in cells.tiles(source):
            out[target][cells.within(tile, source)] = read(tile)
    return out


def _runs(part: slice, count: int, is_periodic: bool) -> Iterator[tuple[slice, slice]]:
    """Stretches of cells along one axis: where each lies in the grid, and where in `part`."""
    indices = np.arange(part.start, part.stop)
    indices = indices % count if is_periodic else indices.clip(0, count - 1)
    edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), indices.size] if indices.size else []
    for start, stop in itertools.pairwise(edges):
        yield slice(int(indices[start]), int(indices[stop - 1]) + 1), slice(start, stop)
