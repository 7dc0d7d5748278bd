"""A field, a shape or a map of grains from a file: the array that `readers` opens, fitted to the grid."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from distpf.errors import InputError
from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.initial.readers.formats import NAMING_ARRAYS, StoredArray, format_of, open_array
from distpf.initial.readers.request import Request
from distpf.initial.resampling import nearest, resampled
from distpf.job import Job
from distpf.job.initial import FromFile, Grains
from distpf.job.sections import GridSettings
from distpf.job.stored import STATUS, last_snapshot
from distpf.job.values import BadKey
from distpf.model import FieldGroup

Reader = Callable[[Box], np.ndarray]
NO_GRAIN = -1.0
_GRAIN_NAMES = ("FeatureIds", "GrainIds", "grain")


@contextmanager
def open_fields(job: Job, group: FieldGroup) -> Iterator[list[Reader]]:
    """For each member, a function from a (z, y, x) box of the grid to its values, as float64."""
    initial = group.initial
    assert isinstance(initial, FromFile)
    blaming = partial(refusing, job, initial.path, lambda key: group.key(f"initial.{key}"))
    with ExitStack() as files:
        with blaming():
            stored = [_open_member(job.grid, group, initial, member, files) for member in group.members]
            extremes = _extremes(stored) if initial.rescale else None  # a family is rescaled as one

        def read(source: StoredArray, box: Box) -> np.ndarray:
            with blaming():
                fits = source.shape == cells.grid_shape(job.grid)
                values = source.read(box) if fits else resampled(source.read, source.shape, job.grid, box)
            if extremes is None:
                return values
            u = (values - extremes[0]) / (extremes[1] - extremes[0])
            return group.wells[0] * (1 - u) + group.wells[1] * u

        yield [partial(read, source) for source in stored]


@contextmanager
def open_mask(job: Job, as_labels: bool) -> Iterator[Reader]:
    """The same for grid.inside_file."""
    grid = job.grid
    assert grid.inside_file
    keys = {"dataset": "grid.inside_dataset"}
    blaming = partial(refusing, job, grid.inside_file, lambda key: keys.get(key, "grid.inside_file"))
    with ExitStack() as files:
        with blaming():
            try:
                request = Request(("inside",), grid.inside_dataset, as_labels=as_labels)
                source = open_array(grid.inside_file, grid, request, files)
            except BadKey as error:
                if error.key != "columns":
                    raise
                raise BadKey(
                    "path", "looks like a list of points. Head its columns x, y, z and inside."
                ) from None
            source = _fitted(source, grid, False, "resize it")

        def read(box: Box) -> np.ndarray:
            with blaming():
                return source.read(box)

        yield read


def grain_dataset(group: FieldGroup) -> str:
    """The name of a family's map in a run's copy of its inputs."""
    return f"{group.name}_grain"


@contextmanager
def open_grain_map(job: Job, group: FieldGroup) -> Iterator[Reader]:
    """The same for the grain numbers that start a family, with NO_GRAIN in the cells that have none."""
    grid, initial = job.grid, group.initial
    assert isinstance(initial, Grains) and initial.path
    blaming = partial(refusing, job, initial.path, lambda key: group.key(f"initial.{key}"))
    request = Request((grain_dataset(group), *_GRAIN_NAMES), initial.dataset, initial.columns, as_labels=True)
    with ExitStack() as files:
        with blaming():
            source = open_array(initial.path, grid, request, files)
            source = _fitted(source, grid, bool(initial.resample), _advice_to_resample(group))

        def read(box: Box) -> np.ndarray:
            with blaming():
                fits = source.shape == cells.grid_shape(grid)
                numbers = source.read(box) if fits else nearest(source.read, source.shape, grid, box)
                if (odd := (abs(numbers - np.rint(numbers.clip(-(2**53), 2**53 - 1))) > 0)).any():
                    cell, place = cells.first_place(grid, box, odd)
                    raise BadKey(
                        "path",
                        f"has {numbers[cell]:.9g} at {place}, which is no grain's number. Give a map of "
                        "whole numbers that has not been smoothed or scaled.",
                    )
            return np.where((numbers >= 0) & (numbers != source.no_grain), numbers, NO_GRAIN)

        yield read


def unfinished_origin(group: FieldGroup) -> list[str]:
    """A warning if it starts from the last snapshot of a run that went on beyond that."""
    if not isinstance(group.initial, FromFile):
        return []
    path, run = group.initial.path, group.initial.path.parent.parent
    with suppress(OSError, ValueError, LookupError, TypeError):  # then it is no run's snapshot
        if last_snapshot(run) == path:
            from distpf.hdf5 import open_file

            reached = float(json.loads((run / STATUS).read_bytes())["time"])
            with open_file(path) as file:
                if (time := float(file.attrs["time"])) < reached:
                    return [
                        f"{group.key('initial.path')} is the field at t = {time:g}, the last snapshot of "
                        f"{run}, which went on to t = {reached:g}; let that run finish for a later one"
                    ]
    return []


@contextmanager
def refusing(job: Job, path: Path, dotted: Callable[[str], str]) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, EOFError) as error:
        unreadable = f"cannot be read ({error}). Check that it is whole and readable."
        key, cause = (error.key, str(error)) if isinstance(error, BadKey) else ("path", unreadable)
        raise InputError(f"{job.source or job.name}: {dotted(key)}: {path} {cause}") from None


def _open_member(
    grid: GridSettings, group: FieldGroup, initial: FromFile, member: str, files: ExitStack
) -> StoredArray:
    index = group.members.index(member)
    request = Request((member,), initial.dataset, initial.columns)
    if group.count is None:
        source = open_array(initial.path, grid, request, files)
    elif format_of(initial.path) == "npy":
        source = replace(open_array(initial.path, grid, request, files), leading=(index,))
        if source.array.shape[:1] != (group.count,) or source.array.ndim <= sum(n > 1 for n in grid.cells):
            raise BadKey(
                "path", f"has shape {source.array.shape}. Stack the {group.count} members along a first axis."
            )
    elif format_of(initial.path) in NAMING_ARRAYS:
        stem = initial.dataset or group.name
        source = open_array(initial.path, grid, request._replace(dataset=f"{stem}{index + 1}"), files)
        if (spare := f"{stem.rpartition('/')[2]}{group.count + 1}") in source.siblings:
            raise BadKey(
                "path",
                f"has more than the family's {group.count} members, so {spare} would be lost. Raise "
                f"{group.key('count')}, or save those that you want in a file of their own.",
            )
    else:
        raise BadKey(
            "path",
            "holds one field, and this is a family. Save its members as HDF5 or .npy; or, if it is a map of "
            'grain numbers, set kind = "grains".',
        )
    if source.white and source.white > 1 and not initial.rescale and source.array.max() == 1:
        raise BadKey(
            "rescale",
            f"holds only the levels 0 and 1, where white is {source.white}. Set this key to true to make "
            "them the two phases.",
        )
    return _fitted(source, grid, bool(initial.resample), _advice_to_resample(group))


def _advice_to_resample(group: FieldGroup) -> str:
    return f"set {group.key('initial.resample')} = true"


def _extremes(sources: list[StoredArray]) -> tuple[float, float]:
    least, greatest = math.inf, -math.inf
    for source in sources:
        for tile in cells.tiles(tuple(slice(0, n) for n in source.shape)):
            values = source.read(tile)
            finite = np.isfinite(values)
            least = values.min(initial=least, where=finite)
            greatest = values.max(initial=greatest, where=finite)
    if not least < greatest:
        raise BadKey("rescale", "is the same everywhere, so it cannot span the wells. Remove this key.")
    return least, greatest


def _covers_the_box(lengths: list[int], grid: GridSettings) -> bool:
    """Whether an array is plainly the box at another resolution, and so may be stretched over it.

    A row or two too many or too few are more likely a header, a rim of ghost cells, or nodes.
    """
    counts, sizes = np.array(
        [axis for axis in zip(grid.cells, grid.size, strict=True) if axis[0] > 1][::-1]
    ).T
    is_in_proportion = any(np.ptp(np.log(lengths / sides)) < 0.02 for sides in (counts, sizes))
    return is_in_proportion and bool(abs(lengths - counts).max() > 2)


def _fitted(source: StoredArray, grid: GridSettings, may_resample: bool, other_fix: str) -> StoredArray:
    array, wanted = source.array, grid.cells[::-1]
    if array.dtype.kind not in "biuf":
        raise BadKey("path", f"holds values of type {array.dtype}. Save the field as real numbers.")
    shape: tuple[int, ...] = (0,) if array.shape is None else array.shape[len(source.leading) :]
    found, needed = ([n for n in lengths if n != 1] for lengths in (shape, wanted))
    is_alike = len(found) == len(needed) and 0 not in found
    is_transposed = found == needed[::-1] != needed
    if found == needed or (may_resample and is_alike and not is_transposed):
        lengths = iter(found)
        return replace(source, shape=tuple(next(lengths) if n > 1 else 1 for n in cells.grid_shape(grid)))
    fix = "Check that it holds the field alone, and that grid.cells lists x first."
    if is_alike and _covers_the_box(found, grid):
        fix = f"Change grid.cells, which lists x first, or {other_fix}."
    if source.white:
        pages, height, width = shape
        size = f"{width} x {height} pixels" + (f" on {pages} pages" if pages > 1 else "")
        fix = "Turn it, or swap the entries of grid.cells." if is_transposed else fix
        raise BadKey("path", f"has {size}, and the grid has {' x '.join(map(str, grid.cells))} cells. {fix}")
    order = ", ".join("zyx"[-len(wanted) :])
    fix = f"It looks transposed. {source.if_transposed}" if is_transposed else fix
    raise BadKey("path", f"has shape {shape}, and the grid needs ({order}) = {wanted}. {fix}")
