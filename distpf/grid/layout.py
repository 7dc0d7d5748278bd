"""Which rank holds which cells. Everything here is in (z, y, x) order."""

import itertools
import math
import mmap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.errors import InputError
from distpf.grid.factors import is_awkward

if TYPE_CHECKING:
    from mpi4py import MPI

Field = NDArray[np.float64]
Shape = tuple[int, ...]
Box = tuple[slice, ...]

NO_FLUX = (math.inf,) * 6  # the slip of each wall, at place 2 × axis + side; see Mesh.weights
# In cells across a block. The figures are from the model of benchmarks/scaling.py.
_THINNEST_SLAB = 16  # in 3D; the ends of thinner ones cost more than the transposes of pencils
_THINNEST = 4  # for the halos' sake: the direct solver alone would rather not cut a further axis
_allocations = itertools.count()


class Piece(NamedTuple):
    """One rank's part, possibly empty, of a global array."""

    shape: Shape
    box: Box
    values: Field


def zeros(shape: Shape, dtype: type = np.float64) -> Field:
    """An array that starts on a cache line, and in another cache set than the last few."""
    size = math.prod(shape)
    stagger = 72 * (next(_allocations) % 14)
    memory = _zeroed(size + stagger + 8)
    start = (-memory.ctypes.data // 8) % 8 + stagger
    return memory[start:].view(dtype)[:size].reshape(shape)


def _zeroed(size: int) -> Field:
    """In huge pages if it is large, which numpy 1 does not ask for. Pages are backed once written."""
    if size < 2**19 or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(size)
    try:
        memory = mmap.mmap(-1, 8 * size, mmap.MAP_PRIVATE)
        memory.madvise(mmap.MADV_HUGEPAGE)
    except OSError:
        return np.zeros(size)
    return np.frombuffer(memory)


@dataclass(frozen=True)
class Layout:
    """A grid cut into one block a rank. Ranks are numbered with x fastest, as in a DMDA."""

    comm: "MPI.Intracomm"
    cuts: tuple[tuple[int, ...], ...]  # along each axis: 0, the borders between blocks, the size
    periodic: tuple[bool, ...]
    ndim: int

    def recut(self, process_grid: Shape) -> "Layout":
        return Layout(self.comm, even_cuts(self.shape, process_grid), self.periodic, self.ndim)

    @cached_property
    def shape(self) -> Shape:
        return tuple(cuts[-1] for cuts in self.cuts)

    @cached_property
    def process_grid(self) -> Shape:
        return tuple(len(cuts) - 1 for cuts in self.cuts)

    @cached_property
    def box(self) -> Box:
        return self.box_of(self.comm.rank)

    @cached_property
    def local_shape(self) -> Shape:
        return tuple(side.stop - side.start for side in self.box)

    def box_of(self, rank: int) -> Box:
        position = np.unravel_index(rank, self.process_grid)
        return tuple(slice(cuts[i], cuts[i + 1]) for cuts, i in zip(self.cuts, position, strict=True))

    def neighbour(self, axis: int, side: int) -> int | None:
        """The rank below (side 0) or above (side 1) this one; None at a wall."""
        position = [int(i) for i in np.unravel_index(self.comm.rank, self.process_grid)]
        position[axis] += 2 * side - 1
        if not self.periodic[axis] and not 0 <= position[axis] < self.process_grid[axis]:
            return None
        return int(np.ravel_multi_index(position, self.process_grid, mode="wrap"))

    def field(self) -> Field:
        return zeros(self.local_shape)

    def piece(self, values: Field) -> Piece:
        return Piece(self.shape, self.box, values)


def zyx(x_first: Sequence[Any], absent: Any) -> tuple[Any, ...]:
    """A job's list for its axes, as three entries."""
    return (absent,) * (3 - len(x_first)) + tuple(reversed(x_first))


def largest_block(shape: Shape, process_grid: Shape) -> Shape:
    return tuple(-(-size // parts) for size, parts in zip(shape, process_grid, strict=True))


def even_cuts(shape: Shape, process_grid: Shape) -> tuple[tuple[int, ...], ...]:
    return tuple(
        tuple(size * i // parts for i in range(parts + 1))
        for size, parts in zip(shape, process_grid, strict=True)
    )


def process_grids(ranks: int) -> list[Shape]:
    """Every way to write the rank count as a product over three axes."""
    divisors = [d for d in range(1, ranks + 1) if ranks % d == 0]
    return [(z, y, ranks // (z * y)) for z in divisors for y in divisors if ranks % (z * y) == 0]


@cache
def choose_process_grid(shape: Shape, ranks: int) -> Shape:
    """Slabs, which the direct solver need not transpose; else pencils; else the least area.

    A cut axis goes untransformed, so one of an awkward length is the first to be cut.
    """
    ndim = sum(size > 1 for size in shape)

    def fitting(count: int) -> list[Shape]:
        return [grid for grid in process_grids(count) if all(np.less_equal(grid, shape))]

    def cost(grid: Shape) -> tuple[float, ...]:
        cut = [(size, parts) for size, parts in zip(shape, grid, strict=True) if parts > 1]
        area = sum(parts / size for size, parts in cut)
        thinnest = _THINNEST_SLAB if (len(cut), ndim) == (1, 3) else _THINNEST
        if len(cut) < ndim and all(size >= thinnest * parts for size, parts in cut):
            spares_nothing = not any(is_awkward(size) for size, _ in cut)
            return (len(cut), spares_nothing, grid[2] > 1, area, grid[2], grid[1])
        return (math.inf, area, grid[2], grid[1])

    if candidates := fitting(ranks):
        return min(candidates, key=cost)
    usable = next(count for count in range(min(ranks, math.prod(shape)), 0, -1) if fitting(count))
    cells = " x ".join(str(size) for size in reversed(shape) if size > 1) or "1"
    raise InputError(
        f"too many ranks: grid.cells ({cells}) cannot be cut into {ranks} blocks of at least one cell; "
        f"run on {usable} or use a larger grid"
    )
