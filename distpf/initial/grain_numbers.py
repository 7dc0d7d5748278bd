"""The start of a sparse family: the number of the grain that each cell is in."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np

from distpf.errors import InputError
from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.initial.from_file import NO_GRAIN, open_grain_map
from distpf.initial.orientations import orientations_of
from distpf.initial.shape import open_level_set
from distpf.job import Job
from distpf.job.initial import Grains
from distpf.job.limits import MAX_GRAIN_NUMBER
from distpf.job.schema import require_start
from distpf.model import FieldGroup

_MOST_IN_SINGLE = 2**24


def grain_numbers(job: Job, group: FieldGroup, box: Box, given: np.ndarray | None = None) -> np.ndarray:
    """In `box`, with NO_GRAIN where there is none. `given` is a block that stands in for the job's start."""
    numbers = np.empty(cells.box_shape(box), np.int32)
    for tile, own in number_tiles(job, group, cells.tiles(box), box, given):
        numbers[cells.within(tile, box)] = own
    return numbers


def check_numbers(job: Job, group: FieldGroup) -> None:
    """Raises what a run would. Voronoi cells need not be drawn for that."""
    if isinstance(group.initial, Grains) and (count := group.initial.count):
        _require_usable(job, group, np.arange(1 if group.initial.orientations else count, count + 1))
        return
    whole = cells.whole(job.grid)
    if max(numbers.max() for _, numbers in number_tiles(job, group, cells.tiles(whole), whole)) < 0:
        raise no_grain(job, group)


def no_grain(job: Job, group: FieldGroup) -> InputError:
    where = f"{job.source or job.name}: {group.key('initial.path')}"
    return InputError(f"{where}: has no grain in the domain. Number the grains from 1.")


def number_tiles(
    job: Job, group: FieldGroup, tiles: Iterable[Box], box: Box, given: np.ndarray | None = None
) -> Iterator[tuple[Box, np.ndarray]]:
    """The same for tiles within the box. There is no grain outside a shape."""
    start = group.initial
    with ExitStack() as files:
        if given is not None:
            read = lambda tile: given[cells.within(tile, box)]  # noqa: E731
        elif isinstance(start, Grains) and start.count:
            from distpf.initial.voronoi import Voronoi  # imports scipy.spatial

            nearest = Voronoi(job.grid, start.count, start.seed, box)
            read = lambda tile: nearest(tile) + 1  # noqa: E731
        else:
            read = files.enter_context(open_grain_map(require_start(job), group))
        level_set = files.enter_context(open_level_set(job)) if job.grid.shape_key else None
        for tile in tiles:
            numbers = read(tile)
            numbers = np.where(
                (numbers >= 0) & (level_set(tile) > 0 if level_set else True), numbers, NO_GRAIN
            )
            _require_usable(job, group, numbers)
            yield tile, numbers


def _require_usable(job: Job, group: FieldGroup, numbers: np.ndarray) -> None:
    def refuse(fault: str) -> None:
        raise InputError(f"{job.source or job.name}: {group.key('initial')}: has the grain number {fault}")

    if (largest := numbers.max()) > MAX_GRAIN_NUMBER:
        refuse(f"{largest:.0f}, and the limit is {MAX_GRAIN_NUMBER}. Number the grains from 1.")
    if (odd := numbers[numbers != np.rint(numbers)]).size:
        refuse(f"{odd[0]:.9g}. Give a map of whole numbers.")
    if largest > _MOST_IN_SINGLE and job.output.precision == "single":
        refuse(f'{largest:.0f}, which output.precision = "single" cannot hold. Remove that key.')
    if isinstance(group.initial, Grains) and group.initial.orientations:
        orientations_of(job, group)(np.unique(numbers[numbers >= 0]))
