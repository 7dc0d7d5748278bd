"""The field at t = 0. Each rank makes its own box, and a cell's value never depends on which box holds it."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

import numpy as np

from distpf.errors import InputError
from distpf.job import Job
from distpf.job.formula import Formula
from distpf.job.initial import Drops, FromFile, FromFormula, Random
from distpf.job.sections import GridSettings
from distpf.physics.initial_file import open_field

Box = tuple[slice, ...]  # (z, y, x) of the global grid
_CHECKED_CELLS = 2**26  # about a second of work
_TILE_CELLS = 2**17  # temporaries stay this small, whatever the grid


def fill_initial(job: Job, box: Box, out: np.ndarray) -> None:
    """Fill the 3-D block `out` with the cells in `box`."""
    box = tuple(slice(*part.indices(n)[:2]) for part, n in zip(box, _shape(job.grid), strict=True))
    for tile, values in initial_tiles(job, box):
        local = tuple(slice(t.start - b.start, t.stop - b.start) for t, b in zip(tile, box, strict=True))
        out[local] = values


def check_initial(job: Job) -> tuple[float, float]:
    """The field's least and greatest value. Raises the InputError that a run would.

    A large grid is only sampled; the run checks every cell.
    """
    if isinstance(random := job.initial, Random):
        return random.mean - random.amplitude, random.mean + random.amplitude
    parts: Iterator[np.ndarray]
    if math.prod(job.grid.cells) <= _CHECKED_CELLS:
        parts = (values for _, values in initial_tiles(job))
    elif isinstance(job.initial, Drops):
        parts = _drop_extremes(job, job.initial)
    else:
        parts = (values for _, values in _checked(job, _sample(job)))
    ranges = np.array([(values.min(), values.max()) for values in parts])
    return float(ranges.min()), float(ranges.max())


def initial_tiles(job: Job, box: Box | None = None) -> Iterator[tuple[Box, np.ndarray]]:
    """The field in `box` (by default all of it), checked, a small piece at a time."""
    return _checked(job, _tiles(box or tuple(slice(0, n) for n in _shape(job.grid))))


def _checked(job: Job, tiles: Iterator[Box]) -> Iterator[tuple[Box, np.ndarray]]:
    initial = job.initial
    make: Callable[[Box], np.ndarray]
    with ExitStack() as files:
        match initial:
            case Drops():
                key, make = "centers", partial(_drops, job, initial)
            case FromFormula():
                key, make = "formula", partial(_formula, job.grid, initial)
            case Random():
                key, make = "amplitude", partial(_random, job.grid, initial)
            case FromFile():
                key, make = "path", files.enter_context(open_field(job, initial))
        for tile in tiles:
            values = make(tile)
            _require_finite(job, key, tile, values)
            yield tile, values


def _sample(job: Job) -> Iterator[Box]:
    """For a formula, a lattice that takes in every wall. For a file, its corners and middles."""
    along = round(_TILE_CELLS ** (1 / job.grid.ndim))
    cuts = []
    for n in _shape(job.grid):
        if isinstance(job.initial, FromFile):
            cuts.append([slice(i, min(i + along, n)) for i in {0, n // 2, max(n - along, 0)}])
        else:
            cuts.append([slice(0, n, n // (2 * along) + 1), slice(n - 1, n)])
    return itertools.product(*cuts)


def _drop_extremes(job: Job, drops: Drops) -> Iterator[np.ndarray]:
    """The matrix, and each drop at the cell nearest its centre."""
    grid = job.grid
    yield np.array(job.model.wells[0])
    for center, radius in zip(drops.centers, drops.radii, strict=True):
        tile = [slice(0, 1)] * 3
        for axis, (x, n) in enumerate(zip(center, grid.cells, strict=True)):
            i = (x - grid.origin[axis]) // grid.spacing[axis]
            i = int(i % n if grid.boundary[axis] == "periodic" else min(max(i, 0), n - 1))
            tile[2 - axis] = slice(i, i + 1)
        yield _drops(job, drops.model_copy(update={"centers": (center,), "radius": (radius,)}), tuple(tile))


def _shape(grid: GridSettings) -> tuple[int, ...]:
    return (*grid.cells, 1, 1)[2::-1]


def _tiles(box: Box) -> Iterator[Box]:
    cuts, room = [], _TILE_CELLS
    for part in reversed(box):
        stride = max(min(part.stop - part.start, room), 1)
        cuts.append([slice(i, min(i + stride, part.stop)) for i in range(part.start, part.stop, stride)])
        room //= stride
    return itertools.product(*reversed(cuts))


def _centres(grid: GridSettings, tile: Box) -> list[np.ndarray]:
    """Cell centres along each of the grid's axes, x first, shaped to broadcast over the tile."""
    indices = np.ogrid[tile][::-1]
    return [origin + (i + 0.5) * h for i, origin, h in zip(indices, grid.origin, grid.spacing, strict=False)]


def _formula(grid: GridSettings, initial: FromFormula, tile: Box) -> np.ndarray:
    axes = dict(zip("xyz", _centres(grid, tile), strict=False))
    return Formula(initial.formula, axes).evaluate(**axes)


def _drops(job: Job, drops: Drops, tile: Box) -> np.ndarray:
    """The paper's profile: 1 inside, tanh((R − r)/width) in a rim of that width, 0 outside."""
    grid = job.grid
    centres = _centres(grid, tile)
    u = np.zeros([part.stop - part.start for part in tile])
    for center, radius in zip(drops.centers, drops.radii, strict=True):
        offsets = [x - c for x, c in zip(centres, center, strict=True)]
        for offset, size, boundary in zip(offsets, grid.size, grid.boundary, strict=True):
            if boundary == "periodic":
                offset -= size * np.round(offset / size)
        # Only the drop's bounding box is visited, so thousands of drops stay cheap.
        near = [np.flatnonzero(np.abs(offset) <= radius) for offset in offsets]
        if not all(len(indices) for indices in near):
            continue
        window = np.ix_(*[np.arange(1)] * (3 - grid.ndim), *reversed(near))
        r = np.sqrt(sum(offset.ravel()[i] ** 2 for offset, i in zip(offsets, window[::-1], strict=False)))
        rim = np.tanh((radius - r) / drops.width) if drops.width else 0.0
        u[window] = np.maximum(u[window], np.where(r <= radius - drops.width, 1.0, rim))
    low, high = job.model.wells
    return low * (1 - u) + high * u  # exactly the wells at u = 0 and 1


def _random(grid: GridSettings, random: Random, tile: Box) -> np.ndarray:
    """Cell n of the grid takes draw n of one Philox stream, which can be entered anywhere."""
    _, ny, nx = _shape(grid)
    z, y, x = tile
    bits = np.empty([part.stop - part.start for part in tile], dtype=np.uint64)
    stream = np.random.Philox(key=random.seed)
    state = stream.state
    for k, j in itertools.product(range(z.start, z.stop), range(y.start, y.stop)):
        state["state"]["counter"][0], skip = divmod((k * ny + j) * nx + x.start, 4)  # four draws a count
        stream.state = state
        bits[k - z.start, j - y.start] = stream.random_raw(skip + bits.shape[2])[skip:]
    uniform = (bits >> np.uint64(11)) * math.ldexp(1, -52) - 1
    return random.mean + random.amplitude * uniform


def _require_finite(job: Job, key: str, tile: Box, values: np.ndarray) -> None:
    finite = np.isfinite(values)
    if finite.all():
        return
    cell = np.unravel_index(np.argmin(finite), values.shape)
    place = ", ".join(
        f"{name} = {np.broadcast_to(x, values.shape)[cell]:g}"
        for name, x in zip("xyz", _centres(job.grid, tile), strict=False)
    )
    raise InputError(
        f"{job.source or job.name}: initial.{key}: the field is {values[cell]} at {place}. "
        "Make it finite in every cell."
    )
