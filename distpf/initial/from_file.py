"""A field or a shape from a file: the array that `readers` opens, fitted to the grid."""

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
from distpf.initial.readers.formats import StoredArray, format_of, open_array
from distpf.initial.resampling import resampled
from distpf.job import Job
from distpf.job.initial import FromFile
from distpf.job.sections import GridSettings
from distpf.job.stored import STATUS, last_snapshot
from distpf.job.values import BadKey
from distpf.model import FieldGroup

Reader = Callable[[Box], np.ndarray]


@contextmanager
def open_fields(job: Job, group: FieldGroup) -> Iterator[list[Reader]]:
    """For each member, a function from a (z, y, x) box of the grid to its values, as float64."""
    initial = group.initial
    assert isinstance(initial, FromFile)
    refusing = partial(_refusing, job, initial.path, lambda key: group.key(f"initial.{key}"))
    with ExitStack() as files:
        with refusing():
            stored = [_open_member(job.grid, group, initial, member, files) for member in group.members]
            extremes = _extremes(stored) if initial.rescale else None  # a family is rescaled as one

        def read(source: StoredArray, box: Box) -> np.ndarray:
            with refusing():
                fits = source.shape == cells.grid_shape(job.grid)
                values = source.read(box) if fits else resampled(source.read, source.shape, job.grid, box)
            if extremes is None:
                return values
            u = (values - extremes[0]) / (extremes[1] - extremes[0])
            return group.wells[0] * (1 - u) + group.wells[1] * u

        yield [partial(read, source) for source in stored]


@contextmanager
def open_mask(job: Job, path: Path) -> Iterator[Reader]:
    """The same for grid.inside_file."""
    refusing = partial(_refusing, job, path, lambda _: "grid.inside_file")
    with ExitStack() as files:
        with refusing():
            try:
                source = open_array(path, job.grid, None, "inside", files)
            except BadKey as error:
                if error.key != "dataset":
                    raise
                raise BadKey("path", "holds several arrays. Name the shape's `inside`.") from None
            source = _fitted(source, job.grid, False, "resize it")

        def read(box: Box) -> np.ndarray:
            with refusing():
                return source.read(box)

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
def _refusing(job: Job, path: Path, dotted: Callable[[str], str]) -> Iterator[None]:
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
    if group.count is None:
        source = open_array(initial.path, grid, initial.dataset, member, files)
    elif format_of(initial.path) == "npy":
        source = replace(open_array(initial.path, grid, initial.dataset, member, files), leading=(index,))
        if source.array.shape[:1] != (group.count,) or source.array.ndim <= sum(n > 1 for n in grid.cells):
            raise BadKey(
                "path", f"has shape {source.array.shape}. Stack the {group.count} members along a first axis."
            )
    elif format_of(initial.path) == "hdf5":
        stem = initial.dataset or group.name
        source = open_array(initial.path, grid, f"{stem}{index + 1}", member, files)
        if (spare := f"{stem}{group.count + 1}") in source.array.file:
            raise BadKey(
                "path",
                f"has more than the family's {group.count} members, so {spare} would be lost. Raise "
                f"{group.key('count')}, or save those that you want in a file of their own.",
            )
    else:
        raise BadKey("path", "holds one field, and this is a family. Save its members as HDF5 or .npy.")
    if source.white and source.white > 1 and not initial.rescale and source.array.max() == 1:
        raise BadKey(
            "rescale",
            f"holds only the levels 0 and 1, where white is {source.white}. Set this key to true to make "
            "them the two phases.",
        )
    return _fitted(source, grid, bool(initial.resample), f"set {group.key('initial.resample')} = true")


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
    fix = "Change grid.cells, which lists x first" + (f", or {other_fix}." if is_alike else ".")
    if source.white:
        pages, height, width = shape
        size = f"{width} x {height} pixels" + (f" on {pages} pages" if pages > 1 else "")
        fix = "Turn it, or swap the entries of grid.cells." if is_transposed else fix
        raise BadKey("path", f"has {size}, and the grid has {' x '.join(map(str, grid.cells))} cells. {fix}")
    order = ", ".join("zyx"[-len(wanted) :])
    fix = "It looks transposed: save phi.T instead." if is_transposed else fix
    raise BadKey("path", f"has shape {shape}, and the grid needs ({order}) = {wanted}. {fix}")
