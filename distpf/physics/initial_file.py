"""A field or a shape in a file. HDF5 and .npy are read a piece at a time; images and tables whole."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from distpf.errors import InputError
from distpf.job import Job
from distpf.job.groups import Group, group_of
from distpf.job.initial import FromFile
from distpf.job.sections import GridSettings
from distpf.job.spelling import closest, show, suggest
from distpf.job.stored import STATUS, last_snapshot
from distpf.job.values import BadKey
from distpf.physics import cells
from distpf.physics.cells import Box
from distpf.physics.resampling import resampled

Reader = Callable[[Box], np.ndarray]
_CHUNK_CACHE_BYTES = 2**28
_IMAGES = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_FOREIGN = {
    b"\xff\xd8\xff": "is a JPEG image, whose compression disturbs the values. Save it as PNG or TIFF.",
    b"PK\3\4": "is a workbook or an archive. Save the sheet as CSV, or the array as .npy.",
}


@dataclass(frozen=True)
class _Stored:
    """An array in a file. Its axes of length 1 do not count, nor do the grid's."""

    array: Any
    white: int | None = None  # in an image, the value that is read as 1
    leading: tuple[int, ...] = ()  # which member, if the array holds a whole family
    shape: tuple[int, ...] = ()  # as (z, y, x), once it is fitted to the grid

    def read(self, box: tuple[Any, ...]) -> np.ndarray:
        parts = iter(part for part, n in zip(box, self.shape, strict=True) if n > 1)
        own = self.array.shape[len(self.leading) :]
        index = [next(parts) if n > 1 else slice(None) for n in own]
        values = self.array[self.leading] if self.leading else self.array
        lengths = [part.stop - part.start if isinstance(part, slice) else len(part) for part in box]
        values = np.asarray(values[tuple(index)], dtype=np.float64).reshape(lengths)
        return values / self.white if self.white else values


@contextmanager
def open_fields(job: Job, group: Group, members: Sequence[str]) -> Iterator[list[Reader]]:
    """For each of `members`, a function from a (z, y, x) box of the grid to its values, as float64."""
    initial = group.initial
    assert isinstance(initial, FromFile)
    refusing = partial(_refusing, job, initial.path, lambda key: group.key(f"initial.{key}"))
    with ExitStack() as files:
        with refusing():
            opened = group.members if initial.rescale else members  # a family is rescaled as one
            stored = {member: _open_member(job.grid, group, initial, member, files) for member in opened}
            extremes = _extremes(list(stored.values())) if initial.rescale else None

        def read(source: _Stored, box: Box) -> np.ndarray:
            with refusing():
                fits = source.shape == cells.grid_shape(job.grid)
                values = source.read(box) if fits else resampled(source.read, source.shape, job.grid, box)
            if extremes is None:
                return values
            u = (values - extremes[0]) / (extremes[1] - extremes[0])
            return group.wells[0] * (1 - u) + group.wells[1] * u

        yield [partial(read, stored[member]) for member in members]


@contextmanager
def open_field(job: Job, initial: FromFile, member: str = "phi") -> Iterator[Reader]:
    with open_fields(job, replace(group_of(job, member), initial=initial), [member]) as (read,):
        yield read


@contextmanager
def open_mask(job: Job, path: Path) -> Iterator[Reader]:
    """The same for grid.inside_file."""
    refusing = partial(_refusing, job, path, lambda _: "grid.inside_file")
    with ExitStack() as files:
        with refusing():
            try:
                source = _open(path, job.grid, None, "inside", files)
            except BadKey as error:
                if error.key != "dataset":
                    raise
                raise BadKey("path", "holds several arrays. Name the shape's `inside`.") from None
            source = _fitted(source, job.grid, False, "resize it")

        def read(box: Box) -> np.ndarray:
            with refusing():
                return source.read(box)

        yield read


def unfinished_origin(group: Group) -> list[str]:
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
    grid: GridSettings, group: Group, initial: FromFile, member: str, files: ExitStack
) -> _Stored:
    index = group.members.index(member)
    if group.count is None:
        source = _open(initial.path, grid, initial.dataset, member, files)
    elif _format(initial.path) == "npy":
        source = replace(_open(initial.path, grid, initial.dataset, member, files), leading=(index,))
        if source.array.shape[:1] != (group.count,) or source.array.ndim <= sum(n > 1 for n in grid.cells):
            raise BadKey(
                "path", f"has shape {source.array.shape}. Stack the {group.count} members along a first axis."
            )
    elif _format(initial.path) == "hdf5":
        stem = initial.dataset or group.name
        source = _open(initial.path, grid, f"{stem}{index + 1}", member, files)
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


def _format(path: Path) -> str:
    """By its content, whatever its name."""
    if path.is_dir():
        raise BadKey("path", "is a folder with no snapshots. Name a run that has one, or a file.")
    if not path.exists():
        near = closest(path.name, (other.name for other in path.parent.glob("*")))
        fix = (
            f"Did you mean {near}?" if near else "A path is relative to the job file, with / between folders."
        )
        raise BadKey("path", f"does not exist. {fix}")
    with path.open("rb") as file:
        start = file.read(6)
    for signature, cause in _FOREIGN.items():
        if start.startswith(signature):
            raise BadKey("path", cause)
    if start.startswith((b"\x93NUMPY", *_IMAGES)):
        return "image" if start.startswith(_IMAGES) else "npy"

    import h5py

    return "hdf5" if h5py.is_hdf5(path) else "table"


def _open(path: Path, grid: GridSettings, dataset: str | None, default: str, files: ExitStack) -> _Stored:
    kind = _format(path)
    if kind == "hdf5":
        from distpf.hdf5 import open_file

        return _Stored(
            _with_chunk_cache(_find_dataset(files.enter_context(open_file(path)), dataset, default))
        )
    if kind == "table":
        from distpf.physics.initial_table import read_table

        return _Stored(read_table(path, grid.cells[::-1], dataset, default))
    if dataset is not None:
        what = "a .npy file" if kind == "npy" else "an image"
        raise BadKey("dataset", f"is {what}, which has no datasets. Remove this key.")
    if kind == "npy":
        return _Stored(np.load(path, mmap_mode="r", allow_pickle=False))

    from distpf.physics.initial_image import read_image

    return _Stored(*read_image(path))


def _extremes(sources: list[_Stored]) -> tuple[float, float]:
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


def _with_chunk_cache(dataset: Any) -> Any:
    """Pieces are asked for by rows. Room for a layer of chunks saves unpacking each again and again."""
    import h5py

    if not dataset.chunks:
        return dataset
    thick = next((axis for axis, n in enumerate(dataset.chunks) if n > 1), 0)
    across = zip(dataset.shape[thick + 1 :], dataset.chunks[thick + 1 :], strict=True)
    count = math.prod(math.ceil(cells / n) for cells, n in across)
    size = count * math.prod(dataset.chunks) * dataset.dtype.itemsize
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(10 * count + 1, min(size, _CHUNK_CACHE_BYTES), 0.75)
    file, name = dataset.file, dataset.name
    dataset.id.close()  # only the first opening sets the cache
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))


def _find_dataset(file: Any, name: str | None, default: str) -> Any:
    import h5py

    if isinstance(found := file.get(name or default), h5py.Dataset):
        return found
    names: list[str] = []
    file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
    fields = [key for key in names if not h5py.h5ds.is_scale(file[key].id)]
    if not fields:
        raise BadKey("path", f"holds no dataset. Save the field in it as `{default}`.")
    if name:
        raise BadKey("dataset", f"has no dataset {show(name)}. {suggest(name, fields[:20])}")
    if len(fields) > 1:
        raise BadKey("dataset", f"has several datasets. Set this key to one of: {', '.join(fields[:20])}.")
    return file[fields[0]]


def _fitted(source: _Stored, grid: GridSettings, may_resample: bool, other_fix: str) -> _Stored:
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
