"""The domain's shape, from grid.inside or grid.inside_file: it is where a level set is positive."""

import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from distpf.errors import InputError
from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.grid.layout import zyx
from distpf.initial.from_file import open_mask
from distpf.job import Job
from distpf.job.field_tables import formula_of


def level_set(job: Job, box: Box) -> np.ndarray:
    """grid.inside at the centres of the cells in `box`; or ±1 from a file; or 1 if there is no shape.

    The box may reach beyond the grid. It wraps round a periodic axis, and repeats the last cell of another.
    """
    grid = job.grid
    periodic = zyx([kind == "periodic" for kind in grid.boundary], False)
    axes = [list(_runs(*axis)) for axis in zip(box, cells.grid_shape(grid), periodic, strict=True)]
    out = np.empty(cells.box_shape(box))
    with open_level_set(job) as read:
        for runs in itertools.product(*axes):
            source, target = zip(*runs, strict=True)
            for tile in cells.tiles(source):
                out[target][cells.within(tile, source)] = read(tile)
    return out


def check_inside(job: Job) -> None:
    """Refuse an empty domain. A large grid is only sampled, which cannot show that."""
    grid = job.grid
    is_small = math.prod(grid.cells) <= cells.CHECKED_CELLS
    tiles = cells.tiles(cells.whole(grid)) if is_small else cells.sample(grid, bool(grid.inside_file))
    with open_level_set(job) as read:
        if not any((read(tile) > 0).any() for tile in tiles) and is_small:
            raise empty_domain(job)
    if grid.inside_file and is_small:
        _require_a_solid(job, grid.inside_file)


def _require_a_solid(job: Job, path: Path) -> None:
    """A file with a pattern and no 0 in it was meant to be read in some other way."""
    least, greatest = math.inf, -math.inf
    with open_mask(job, path) as read:
        for tile in cells.tiles(cells.whole(job.grid)):
            if not (abs(values := read(tile)) > 0).all():
                return
            least, greatest = min(least, values.min()), max(greatest, values.max())
    if least < greatest:
        raise InputError(
            f"{job.source or job.name}: grid.inside_file: {path} runs from {least:.3g} to {greatest:.3g} and "
            "is nowhere 0, so all of it is inside. Make the solid 0, or black."
        )


def empty_domain(job: Job) -> InputError:
    cause = "is positive at no cell's centre" if job.grid.inside else "is 0 in every cell"
    return InputError(
        f"{job.source or job.name}: grid.{job.grid.shape_key}: {cause}, so the domain is empty. "
        "Make it positive where the field is to be."
    )


@contextmanager
def open_level_set(job: Job) -> Iterator[Callable[[Box], np.ndarray]]:
    """A function from a tile within the grid to the level set there."""
    grid = job.grid
    if grid.inside_file:
        with open_mask(job, grid.inside_file) as read:
            yield lambda tile: np.where(abs(read(tile)) > 0, 1.0, -1.0)
        return
    formula = formula_of(job, grid.inside or 1.0)

    def evaluate(tile: Box) -> np.ndarray:
        values = formula.evaluate(**cells.centres(grid, tile))
        if not (finite := np.isfinite(values)).all():
            cell, place = cells.first_place(grid, tile, ~finite)
            raise InputError(
                f"{job.source or job.name}: grid.inside: is {values[cell]} at {place}. "
                "Make it finite in every cell, and negative outside the shape."
            )
        return values

    yield evaluate


def _runs(part: slice, count: int, is_periodic: bool) -> Iterator[tuple[slice, slice]]:
    """Stretches of cells along one axis: where each lies in the grid, and where in `part`."""
    indices = np.arange(part.start, part.stop)
    indices = indices % count if is_periodic else indices.clip(0, count - 1)
    edges = [0, *(np.flatnonzero(np.diff(indices) != 1) + 1).tolist(), indices.size] if indices.size else []
    for start, stop in itertools.pairwise(edges):
        yield slice(int(indices[start]), int(indices[stop - 1]) + 1), slice(start, stop)
