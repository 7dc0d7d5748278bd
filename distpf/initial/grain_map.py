"""A map of grain numbers, dealt to a family's members.

Every rank goes through the whole map, a tile at a time, and keeps only each grain's centre and neighbours.
So all come to the same colours, with no message between them.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from distpf.errors import InputError
from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.initial.from_file import NO_GRAIN, Reader, grain_dataset, open_grain_map
from distpf.initial.grain_numbers import no_grain
from distpf.initial.rims import periodic_axes, read_beyond
from distpf.initial.shape import open_level_set
from distpf.job import Job
from distpf.job.initial import Grains
from distpf.job.sections import GridSettings
from distpf.model import FieldGroup, model_of

_REACH = 3  # grains are neighbours across a line of up to two cells that have none
_TILE_CELLS, _SURVEYED_CELLS = 2**20, 2**22
_DIRECTIONS = [step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)]


class _Survey(NamedTuple):
    numbers: np.ndarray  # of the grains, in rising order
    pairs: np.ndarray  # of neighbours, by their places in `numbers`, each once
    centres: np.ndarray  # (z, y, x), as shares of the box


@dataclass(frozen=True)
class _Map:
    """Equal for the jobs that see the same grains, as the members of a sweep often do."""

    job: Job = field(compare=False)
    group: FieldGroup = field(compare=False)
    identity: tuple[object, ...]


@contextmanager
def open_members(job: Job, group: FieldGroup) -> Iterator[Callable[[Box], np.ndarray]]:
    """A function from a tile to the member, counted from 0, that each cell is in; −1 where it is in none."""
    with _open_numbers(job, group) as read:
        grains = _map_of(job, group)
        numbers = np.append(NO_GRAIN, _survey(grains).numbers)
        members = np.append(-1, _colours(grains, len(group.members)))
        yield lambda tile: members[np.searchsorted(numbers, read(tile))]


def grain_maps(job: Job, box: Box) -> dict[str, np.ndarray]:
    """The grain numbers in `box`, for each dense family that starts from a map, by its copy's name."""
    maps = {}
    for group in (each for each in model_of(job).groups if _starts_from_a_map(each) and not each.is_sparse):
        block = maps[grain_dataset(group)] = np.empty(cells.box_shape(box))
        with _open_numbers(job, group) as read:
            for tile in cells.tiles(box):
                block[cells.within(tile, box)] = read(tile)
    return maps


def doubtful_zero(job: Job, group: FieldGroup) -> list[str]:
    """A warning if grain 0 looks like the background, or like the lines between grains."""
    is_small = math.prod(job.grid.cells) <= _SURVEYED_CELLS  # a sparse family needs no survey otherwise
    if _starts_from_a_map(group) and (is_small or not group.is_sparse):
        with suppress(InputError, OSError):  # a resumed run does without the file; any other is refused later
            numbers, pairs, _ = _survey(_map_of(job, group))
            zero, *others = np.bincount(pairs.ravel(), minlength=len(numbers))
            if numbers[0] == 0 and len(others) > 3 and zero > 1.5 * max(others):
                return [
                    f"{group.key('initial.path')} has a grain 0 that touches {zero:,} of the other "
                    f"{len(others):,}; if 0 marks boundaries or gaps, write -1 there, which is no grain"
                ]
    return []


def _starts_from_a_map(group: FieldGroup) -> bool:
    return isinstance(group.initial, Grains) and group.initial.path is not None


def _map_of(job: Job, group: FieldGroup) -> _Map:
    assert isinstance(group.initial, Grains)
    states = [path.stat() for path in (group.initial.path, job.grid.inside_file) if path]
    versions = [(state.st_ino, state.st_size, state.st_ctime_ns) for state in states]
    return _Map(job, group, (job.grid, job.grid.inside and job.define, group.name, group.initial, *versions))


@contextmanager
def _open_numbers(job: Job, group: FieldGroup) -> Iterator[Reader]:
    """There is no grain outside a shape."""
    with ExitStack() as files:
        read = files.enter_context(open_grain_map(job, group))
        if job.grid.shape_key:
            level_set = files.enter_context(open_level_set(job))
            yield lambda tile: np.where(level_set(tile) > 0, read(tile), NO_GRAIN)
        else:
            yield read


@lru_cache(maxsize=4)
def _colours(grains: _Map, colours: int) -> np.ndarray:
    from scipy import sparse

    from distpf.initial.colouring import colour_grains
    from distpf.initial.voronoi import tree_of

    grid, (numbers, pairs, centres) = grains.job.grid, _survey(grains)
    touching = sparse.csr_array((np.ones(len(pairs)), pairs.T), shape=(len(numbers),) * 2)
    # A grain inside another may have the same centre, and would repel it without bound.
    shifts = np.random.Generator(np.random.Philox(key=0)).random((len(numbers), grid.ndim)) * 1e-7
    lengths, periodic = np.array(grid.size), [kind == "periodic" for kind in grid.boundary]
    tree = tree_of((centres[:, ::-1][:, : grid.ndim] + shifts) % 1 * lengths, lengths, periodic)
    return colour_grains(sparse.csr_array(touching + touching.T), tree, colours)


@lru_cache(maxsize=4)
def _survey(grains: _Map) -> _Survey:
    job, grid = grains.job, grains.job.grid
    found, pairs, sums = [], [], []
    with _open_numbers(job, grains.group) as read:
        for tile in cells.tiles(cells.whole(grid), _TILE_CELLS):
            block = _with_rim(read, tile, grid)
            numbers = np.union1d(
                block[..., 1:][block[..., 1:] != block[..., :-1]], [NO_GRAIN, *block[..., 0].flat]
            )
            places = np.searchsorted(numbers, block)  # 0 is no grain
            own = places[tuple(slice(n) for n in cells.box_shape(tile))]
            found.append(numbers)
            pairs.append(numbers[_neighbours(places, own.shape, len(numbers))])
            sums.append(_moments(own, tile, grid, len(numbers)))
    numbers, places = np.unique(np.concatenate(found), return_inverse=True)
    if len(numbers) == 1:
        raise no_grain(job, grains.group)
    totals = np.array([np.bincount(places, column) for column in np.concatenate(sums).T]).T[1:]
    is_periodic = np.array(periodic_axes(grid))
    angles = np.arctan2(totals[:, 4:7], totals[:, 7:10]) / (2 * math.pi)
    # Rounding hides the last bits, in which the ranks' processors may differ.
    centres = np.where(is_periodic, angles, totals[:, 1:4] / totals[:, :1]).round(6)
    return _Survey(
        numbers[1:], np.unique(np.searchsorted(numbers[1:], np.concatenate(pairs)), axis=0), centres
    )


def _with_rim(read: Reader, tile: Box, grid: GridSettings) -> np.ndarray:
    """The tile and the cells just above it along each axis. Beyond a wall there is no grain."""
    counts = cells.grid_shape(grid)
    box = tuple(slice(part.start, part.stop + _REACH * (n > 1)) for part, n in zip(tile, counts, strict=True))
    block = read_beyond(read, grid, box)
    for axis, (part, n, wraps) in enumerate(zip(tile, counts, periodic_axes(grid), strict=True)):
        if not wraps:
            np.moveaxis(block, axis, 0)[n - part.start :] = NO_GRAIN
    return block


def _neighbours(places: np.ndarray, shape: tuple[int, ...], count: int) -> np.ndarray:
    """The pairs of grains that meet, if only at a corner, or that have only a thin gap between them."""

    def shifted(by: np.ndarray) -> np.ndarray:
        return places[tuple(slice(k, k + n) for k, n in zip(by, shape, strict=True))]

    codes = [np.empty(0, dtype=int)]
    is_flat = np.equal(places.shape, shape)
    for step in (step for step in map(np.array, _DIRECTIONS) if not step[is_flat].any()):
        first, second = shifted(np.maximum(-step, 0)), shifted(np.maximum(step, 0))
        for distance in range(2, _REACH + 1) if abs(step).sum() == 1 else ():
            second = np.where(second > 0, second, shifted(distance * step))
        meet = first != second
        low, high = np.minimum(first[meet], second[meet]), np.maximum(first[meet], second[meet])
        codes.append(np.unique((low * count + high)[low > 0]))
    return np.column_stack(np.divmod(np.unique(np.concatenate(codes)), count))


def _moments(places: np.ndarray, tile: Box, grid: GridSettings, count: int) -> np.ndarray:
    """For each grain its cells; the sums of their z, y and x; and those of their sines, and their cosines."""
    shares = [(index + 0.5) / n for index, n in zip(np.ogrid[tile], cells.grid_shape(grid), strict=True)]
    waves = [wave(2 * math.pi * share) for wave in (np.sin, np.cos) for share in shares]
    weights = (np.broadcast_to(weight, places.shape).ravel() for weight in (1.0, *shares, *waves))
    flat = places.ravel()
    return np.column_stack([np.bincount(flat, weight, count) for weight in weights])
