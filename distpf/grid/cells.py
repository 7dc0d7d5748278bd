"""Where the cells are; and boxes of them, cut into tiles so that temporaries stay small on any grid."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distpf.grid.layout import Box, zyx
from distpf.job.sections import GridSettings

CHECKED_CELLS = 2**26  # about a second of work
TILE_CELLS = 2**17


class Space(NamedTuple):
    """What a pattern can vary in. An axis of one cell only gives it a thickness."""

    ndim: int
    thickness: float = 1.0


def space_of(grid: GridSettings) -> Space:
    flat = [size for size, cells in zip(grid.size, grid.cells, strict=True) if cells == 1][: grid.ndim - 1]
    return Space(grid.ndim - len(flat), math.prod(flat))


def grid_shape(grid: GridSettings) -> tuple[int, ...]:
    return zyx(grid.cells, 1)


def whole(grid: GridSettings) -> Box:
    return tuple(slice(0, n) for n in grid_shape(grid))


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(len(range(part.start, part.stop, part.step or 1)) for part in box)


def within(tile: Box, box: Box) -> Box:
    return tuple(slice(t.start - b.start, t.stop - b.start) for t, b in zip(tile, box, strict=True))


def tiles(box: Box, room: int = TILE_CELLS) -> Iterator[Box]:
    cuts = []
    for part in reversed(box):
        stride = max(min(part.stop - part.start, room), 1)
        cuts.append([slice(i, min(i + stride, part.stop)) for i in range(part.start, part.stop, stride)])
        room //= stride
    return itertools.product(*reversed(cuts))


def sample(grid: GridSettings, in_blocks: bool) -> Iterator[Box]:
    """A lattice that takes in every wall; or, which suits a file, blocks at the corners and middles."""
    along = round(TILE_CELLS ** (1 / grid.ndim))
    cuts = []
    for n in grid_shape(grid):
        if in_blocks:
            cuts.append([slice(i, min(i + along, n)) for i in {0, n // 2, max(n - along, 0)}])
        else:
            cuts.append([slice(0, n, n // (2 * along) + 1), slice(n - 1, n)])
    return itertools.product(*cuts)


def centres(grid: GridSettings, box: Box | None = None) -> dict[str, np.ndarray]:
    """Along each of the grid's axes, x first, shaped to broadcast over the box, by default the whole grid."""
    indices = np.ix_(
        *(np.arange(part.start, part.stop, part.step) for part in box or whole(grid)[-grid.ndim :])
    )
    axes = zip("xyz", indices[::-1], grid.origin, grid.spacing, strict=False)
    return {name: origin + (i + 0.5) * h for name, i, origin, h in axes}


def coordinates(grid: GridSettings, box: Box | None = None) -> tuple[np.ndarray, ...]:
    """x, y and z in every cell, as read-only views that take no room."""
    lines = centres(grid, box).values()
    return tuple(np.broadcast_to(line, np.broadcast_shapes(*(x.shape for x in lines))) for line in lines)


def first_place(grid: GridSettings, tile: Box, holds: np.ndarray) -> tuple[tuple[np.intp, ...], str]:
    """The first cell of the tile where something holds, and its coordinates for a message."""
    cell = np.unravel_index(np.argmax(holds), holds.shape)
    axes = centres(grid, tile).items()
    return cell, ", ".join(f"{name} = {np.broadcast_to(x, holds.shape)[cell]:g}" for name, x in axes)
