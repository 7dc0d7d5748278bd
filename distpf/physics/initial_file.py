"""An initial field in a snapshot, an HDF5 dataset or a .npy file, read a piece at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from distpf.errors import InputError
from distpf.job import Job
from distpf.job.groups import group_of
from distpf.job.initial import FromFile
from distpf.job.spelling import closest, show, suggest
from distpf.job.values import BadKey

Reader = Callable[[tuple[slice, ...]], np.ndarray]
_CHUNK_CACHE_BYTES = 2**28


@contextmanager
def open_field(job: Job, initial: FromFile, member: str = "phi") -> Iterator[Reader]:
    """A function from a (z, y, x) box of the grid to one field's values there, as float64."""
    group = group_of(job, member)
    number = group.members.index(member) + 1
    dataset = f"{initial.dataset}{number}" if initial.dataset and group.count else initial.dataset
    dataset = member if group.count and not dataset else dataset
    with _open(job, initial.path, dataset, member, lambda key: group.key(f"initial.{key}")) as read:
        yield read


@contextmanager
def open_mask(job: Job, path: Path) -> Iterator[Reader]:
    """A function from a box to whether the file holds a number other than 0 there."""
    with _open(job, path, None, "inside", lambda _: "grid.inside_file") as read:
        yield lambda box: np.abs(read(box)) > 0


@contextmanager
def _open(
    job: Job, path: Path, dataset: str | None, default: str, dotted: Callable[[str], str]
) -> Iterator[Reader]:
    def refusal(key: str, cause: object) -> InputError:
        return InputError(f"{job.source or job.name}: {dotted(key)}: {path} {cause}")

    with ExitStack() as files:
        try:
            array = _open_array(path, dataset, default, files)
            _check_array(array, job.grid.cells[::-1])
        except BadKey as error:
            raise refusal(error.key, error) from None
        except (OSError, ValueError, EOFError) as error:
            raise refusal("path", f"cannot be read ({error}). Check that it is whole and readable.") from None

        def read(box: tuple[slice, ...]) -> np.ndarray:
            # Axes of length 1 may be present or absent on either side.
            parts = iter(
                part for part, n in zip(box[-job.grid.ndim :], job.grid.cells[::-1], strict=True) if n > 1
            )
            try:
                values = array[tuple(next(parts) if n > 1 else 0 for n in array.shape)]
            except OSError as error:
                raise refusal("path", f"is damaged ({error}). Write it again.") from None
            return np.asarray(values, dtype=np.float64).reshape([part.stop - part.start for part in box])

        yield read


def _open_array(path: Path, dataset: str | None, default: str, files: ExitStack) -> Any:
    if path.is_dir():
        raise BadKey("path", "is a folder. Name one file, such as a run's snapshots/000000.h5.")
    if not path.exists():
        near = closest(path.name, (other.name for other in path.parent.glob("*")))
        fix = (
            f"Did you mean {near}?" if near else "A path is relative to the job file, with / between folders."
        )
        raise BadKey("path", f"does not exist. {fix}")
    with path.open("rb") as file:
        is_npy = file.read(6) == b"\x93NUMPY"
    if is_npy:
        if dataset is not None:
            raise BadKey("dataset", "is a .npy file, which has no datasets. Remove this key.")
        return np.load(path, mmap_mode="r", allow_pickle=False)

    import h5py

    from distpf.hdf5 import open_file

    if not h5py.is_hdf5(path):
        raise BadKey("path", "is neither HDF5 nor .npy. Save the field with numpy.save or h5py.")
    return _with_chunk_cache(_find_dataset(files.enter_context(open_file(path)), dataset, default))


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


def _check_array(array: Any, wanted: tuple[int, ...]) -> None:
    if array.dtype.kind not in "biuf":
        raise BadKey("path", f"holds values of type {array.dtype}. Save the field as real numbers.")
    found, needed = ([n for n in shape if n != 1] for shape in (array.shape or (), wanted))
    if found == needed and array.shape is not None:
        return
    order = ", ".join("zyx"[-len(wanted) :])
    fix = (
        "It looks transposed: save phi.T instead."
        if found == needed[::-1]
        else "Change grid.cells, which lists x first, or resample the field."
    )
    raise BadKey("path", f"has shape {array.shape}, and the grid needs ({order}) = {wanted}. {fix}")
