"""Where the cells are."""

import math
from typing import NamedTuple

import numpy as np

from distpf.job.sections import GridSettings


class Space(NamedTuple):
    """What a pattern can vary in. An axis of one cell only gives it a thickness."""

    ndim: int
    thickness: float = 1.0


def space_of(grid: GridSettings) -> Space:
    flat = [size for size, cells in zip(grid.size, grid.cells, strict=True) if cells == 1][: grid.ndim - 1]
    return Space(grid.ndim - len(flat), math.prod(flat))


def centres(grid: GridSettings, box: tuple[slice, ...] | None = None) -> dict[str, np.ndarray]:
    """Of the cells along each axis, x first. `box` is a part of the grid, (z, y, x)."""
    parts = box[::-1] if box else (slice(None),) * grid.ndim
    axes = zip("xyz", parts, grid.cells, grid.origin, grid.spacing, strict=False)
    return {name: origin + (np.arange(*part.indices(n)) + 0.5) * h for name, part, n, origin, h in axes}


def coordinates(grid: GridSettings, box: tuple[slice, ...] | None = None) -> tuple[np.ndarray, ...]:
    """x, y and z in every cell, as read-only views that take no room."""
    lines = list(centres(grid, box).values())
    shape = [len(line) for line in reversed(lines)]
    return tuple(np.broadcast_to(line.reshape(-1, *[1] * axis), shape) for axis, line in enumerate(lines))
