"""The domain's shape, from grid.inside or grid.inside_file: it is where a level set is positive."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from distpf.errors import InputError
from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.initial.from_file import open_mask
from distpf.initial.rims import read_beyond
from distpf.job import Job
from distpf.job.field_tables import formula_of
from distpf.job.mask import Mask

_LISTED_LABELS = 8


def level_set(job: Job, box: Box) -> np.ndarray:
    """grid.inside at the centres of the cells in `box`; or ±1 from a mask; or 1 if there is no shape.

    The box may reach beyond the grid. It wraps round a periodic axis, and repeats the last cell of another.
    """
    with open_level_set(job) as read:
        return read_beyond(read, job.grid, box)


def check_inside(job: Job) -> None:
    """Refuse an empty domain. A large grid is only sampled, which cannot show that."""
    is_small = math.prod(job.grid.cells) <= cells.CHECKED_CELLS
    if job.grid.inside_labels and is_small:
        _require_the_labels(job, job.grid.inside_labels)
    with open_level_set(job) as read:
        if not any((read(tile) > 0).any() for tile in _checked_tiles(job)) and is_small:
            raise empty_domain(job)
    if job.grid.inside_file and not job.grid.inside_labels and is_small:
        _require_a_solid(job)


def unchosen_labels(job: Job) -> list[str]:
    """A warning if the shape's file has three labels or more, and the job takes all but one by default."""
    if job.grid.inside_file and not job.grid.inside_labels:
        with suppress(InputError):  # a resumed run does without the file, and any other is refused later
            if len(labels := _some_labels(job)) > 2:
                return [
                    f"grid.inside_file has the labels {_listed(labels)}, and all but 0 or black are inside; "
                    "choose with grid.inside_labels, or make the file black and white"
                ]
    return []


def _checked_tiles(job: Job) -> Iterator[Box]:
    if math.prod(job.grid.cells) <= cells.CHECKED_CELLS:
        return cells.tiles(cells.whole(job.grid))
    return cells.sample(job.grid, bool(job.grid.inside_file))


def _some_labels(job: Job) -> np.ndarray:
    """All of them, or else more than a message lists."""
    labels = np.empty(0)
    with open_mask(job, as_labels=True) as read:
        for tile in _checked_tiles(job):
            values = read(tile)
            labels = np.union1d(labels, values[~np.isin(values, labels) & ~np.isnan(values)])
            if len(labels) > _LISTED_LABELS:
                break
    return labels


def _listed(labels: np.ndarray) -> str:
    return ", ".join(f"{x:.15g}" for x in labels[:_LISTED_LABELS]) + " and more" * (
        len(labels) > _LISTED_LABELS
    )


def _require_the_labels(job: Job, labels: tuple[int, ...]) -> None:
    missing = np.array(labels)
    with open_mask(job, as_labels=True) as read:
        for tile in _checked_tiles(job):
            if not (missing := missing[~np.isin(missing, read(tile))]).size:
                return
    raise InputError(
        f"{job.source or job.name}: grid.inside_labels: {job.grid.inside_file} has no label {missing[0]}. "
        f"Choose from: {_listed(_some_labels(job))}."
    )


def _require_a_solid(job: Job) -> None:
    """A file with a pattern and no 0 in it was meant to be read in some other way."""
    least, greatest = math.inf, -math.inf
    with open_mask(job, as_labels=False) as read:
        for tile in _checked_tiles(job):
            if not (abs(values := read(tile)) > 0).all():
                return
            least, greatest = min(least, values.min()), max(greatest, values.max())
    if least < greatest:
        raise InputError(
            f"{job.source or job.name}: grid.inside_file: {job.grid.inside_file} runs from {least:.3g} to "
            f"{greatest:.3g} and is nowhere 0, so all of it is inside. Make the solid 0, or black; or list "
            "the labels that are inside in grid.inside_labels."
        )


def empty_domain(job: Job) -> InputError:
    if job.grid.inside_labels:
        return InputError(
            f"{job.source or job.name}: grid.inside_labels: no cell has one of them, so the domain is empty. "
            f"Choose from: {_listed(_some_labels(job))}."
        )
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
        labels = grid.inside_labels
        with open_mask(job, as_labels=bool(labels)) as read:
            yield lambda tile: np.where(
                np.isin(read(tile), labels) if labels else abs(read(tile)) > 0, 1.0, -1.0
            )
        return
    if isinstance(grid.inside, Mask):
        inside = grid.inside.cells.reshape(cells.grid_shape(grid))
        yield lambda tile: np.where(inside[tile], 1.0, -1.0)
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
