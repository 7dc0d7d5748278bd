"""An array that covers the grid's box with another number of cells, interpolated linearly to the grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distpf.grid.cells import Box, grid_shape
from distpf.job.sections import GridSettings


def resampled(
    read: Callable[[Any], np.ndarray], shape: tuple[int, ...], grid: GridSettings, box: Box
) -> np.ndarray:
    """`read` gives a block of the array, whose `shape` is (z, y, x); along y it takes a list of rows."""
    periodic = [*(kind == "periodic" for kind in grid.boundary), False, False][2::-1]
    axes = [_between(*axis) for axis in zip(box, grid_shape(grid), shape, periodic, strict=True)]
    planes, rows, columns = (needed for needed, _, _ in axes)
    span = slice(columns[0], columns[-1] + 1)
    values = np.concatenate([read((slice(k, k + 1), rows, span))[..., columns - span.start] for k in planes])
    # NaN marks what was outside a shape. It has no weight, so it does not spread inwards.
    weights = np.where(np.isnan(values), 0.0, 1.0)
    both = np.stack([np.where(weights, values, 0.0), weights])
    with np.errstate(all="ignore"):
        for axis, (_, (below, above), fraction) in enumerate(axes, 1):
            low, high = both.take(below, axis), both.take(above, axis)
            both = low + fraction.reshape(-1, *[1] * (3 - axis)) * (high - low)
        return both[0] / both[1]


def _between(
    part: slice, cells: int, count: int, is_periodic: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The array's cells that are needed; which two of them each centre lies between; and how far along."""
    place = (np.arange(part.start, part.stop) + 0.5) * (count / cells) - 0.5
    pairs = np.array([np.floor(place), np.ceil(place)], dtype=int)
    needed, where = np.unique(pairs % count if is_periodic else pairs.clip(0, count - 1), return_inverse=True)
    return needed, where.reshape(pairs.shape), place - pairs[0]
