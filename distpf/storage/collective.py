"""One HDF5 file written by all ranks, none of which ever holds more than its own block.

A failure inside parallel HDF5 tends to hang the other ranks, so as little as possible happens there.
Rank 0 alone lays the file out and reserves its space, which is where a full disk shows. Then all ranks
fill in their values: at once through MPI-IO, or in turn if h5py is serial or the file system has no locks.
"""

from __future__ import annotations

import ctypes
import errno
import fcntl
import math
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from distpf.hdf5 import open_file
from distpf.parallel import agreed, on_root
from distpf.storage import files
from distpf.storage.tiling import Box, chunk_shape, slabs

if TYPE_CHECKING:
    from mpi4py import MPI

    from distpf.grid.layout import Piece

_METADATA_BYTES = 2**15
_BYTES_A_DATASET = 2**12
_LONGEST_MPI_NAME = 128  # bytes; Open MPI adds to the name in a buffer of 256
# The oldest that checksums its own metadata, which all readers know. Only virtual datasets need the newer.
_FILE_FORMAT = ("v108", "v110")


def is_parallel() -> bool:
    return bool(h5py.get_config().mpi)


@contextmanager
def new_file(path: Path, comm: MPI.Comm) -> Iterator[Path]:
    """Yield a temporary name to all ranks. It becomes `path` if the block succeeds, and is removed if not."""
    partial = on_root(comm, lambda: files.partial_name(path))
    try:
        with files.blamed_on(path):
            yield partial
            on_root(comm, lambda: files.publish(partial, path))
    except BaseException:
        if comm.rank == 0:
            with suppress(OSError):
                partial.unlink()
        raise


def write_pieces(
    path: Path,
    comm: MPI.Comm,
    pieces: Mapping[str, Piece],
    describe: Callable[[h5py.File], None],
    *,
    ndim: int = 3,
    dtype: str = "<f8",
    compression: int = 0,
    header_bytes: int = 0,
) -> None:
    """Store each piece's global array with its last `ndim` axes. `describe` adds the rest, on rank 0."""
    reserved = False
    chunks = {name: _chunks(piece, ndim, comm) for name, piece in pieces.items() if compression}
    with agreed(comm), _as_system_errors():
        if comm.rank == 0:
            shapes = {name: tuple(piece.shape[-ndim:]) for name, piece in pieces.items()}
            data = sum(math.prod(shape) for shape in shapes.values()) * np.dtype(dtype).itemsize
            coordinates = 16 * max(sum(shape) for shape in shapes.values())
            # HDF5 cannot close a file that it failed to write, so first see that there is room.
            _reserve(path, data + coordinates + _METADATA_BYTES + (len(shapes) - 1) * _BYTES_A_DATASET)
            with open_file(path, "w", libver=_FILE_FORMAT, userblock_size=header_bytes) as file:
                for name, shape in shapes.items():
                    _create_dataset(file, name, shape, dtype, compression, chunks.get(name))
                describe(file)
            reserved = not compression and _reserve(path, path.stat().st_size)

    if comm.size > 1 and is_parallel() and has_range_locks(path, comm):
        with _name_for_mpi(path, comm) as short:
            _fill_together(short, comm, pieces)
        if not comm.bcast(reserved):  # then a write may have failed, which MPI-IO does not always report
            with agreed(comm), _as_system_errors():
                _compare(path, pieces)
    else:
        for rank in range(comm.size):
            with agreed(comm), _as_system_errors():
                if rank == comm.rank:
                    _fill_alone(path, pieces)


def has_range_locks(path: Path, comm: MPI.Comm) -> bool:
    """Whether all ranks can lock a part of this file. MPI-IO does, and fails or aborts where it cannot."""
    works = True
    with agreed(comm), path.open("rb") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
        except OSError:
            works = False
    return bool(comm.allreduce(works, min))


@contextmanager
def _name_for_mpi(path: Path, comm: MPI.Comm) -> Iterator[Path]:
    """Go to the file's folder if its name is long or has a colon, which ROMIO takes for a file system's."""
    if len(os.fsencode(path)) <= _LONGEST_MPI_NAME and ":" not in str(path):
        yield path
        return
    with ExitStack() as back:
        with agreed(comm):
            here = os.open(".", getattr(os, "O_PATH", os.O_RDONLY))
            back.callback(os.close, here)
            back.callback(os.fchdir, here)
            os.chdir(path.parent)
        yield Path(path.name)


def _chunks(piece: Piece, ndim: int, comm: MPI.Comm) -> tuple[int, ...]:
    starts = [part.start for part in piece.box[-ndim:]]
    common = comm.allreduce(starts, lambda ours, theirs: list(map(math.gcd, ours, theirs)))
    return chunk_shape(piece.shape[-ndim:], common)


def _create_dataset(
    file: h5py.File, name: str, shape: tuple[int, ...], dtype: str, level: int, chunks: tuple[int, ...] | None
) -> None:
    if level:
        file.create_dataset(name, shape, dtype, chunks=chunks, compression=level, shuffle=True)
        return
    # Given its place in the file now, but not filled: the values are written once, by their owners.
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    settings.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    settings.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(np.dtype(dtype)), h5py.h5s.create_simple(shape)
    file[name] = h5py.Dataset(h5py.h5d.create(file.id, None, kind, space, dcpl=settings))


def _reserve(path: Path, size: int) -> bool:
    """Allocate the file's blocks. Where that is not possible, check the free space and return False."""
    with path.open("ab") as file:
        # Not posix_fallocate: where the file system lacks it, the C library writes to every block instead.
        fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
        if fallocate and fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
            return True
        code = ctypes.get_errno() if fallocate else errno.ENOSYS
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(code, os.strerror(code))
    disk = shutil.disk_usage(path)
    if disk.total and disk.free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    return False


def _parts(piece: Piece, dataset: h5py.Dataset) -> Iterator[tuple[Box, np.ndarray]]:
    """The piece in slabs, each with its place in the dataset, and of the dataset's type and axes."""
    for local, place in slabs(piece.box, dataset.chunks):
        values = np.ascontiguousarray(piece.values[local], dataset.dtype)
        yield place[-dataset.ndim :], values.reshape(values.shape[-dataset.ndim :])


def _fill_alone(path: Path, pieces: Mapping[str, Piece]) -> None:
    with open_file(path, "r+") as file:
        for name, piece in pieces.items():
            dataset = file[name]
            for place, values in _parts(piece, dataset):
                dataset[place] = values


def _fill_together(path: Path, comm: MPI.Comm, pieces: Mapping[str, Piece]) -> None:
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    # No `with`: if this rank alone raises, a collective close would wait for ever instead of aborting.
    file = open_file(path, "r+", driver="mpio", comm=comm)
    for name, piece in pieces.items():
        dataset = file[name]
        parts = _parts(piece, dataset)
        count = sum(1 for _ in slabs(piece.box, dataset.chunks))
        for _ in range(comm.allreduce(count, max)):
            # A rank with nothing left to write must still take part, which h5py's slicing would not.
            place, values = next(parts, (None, np.zeros(1, dataset.dtype)))
            in_memory, in_file = h5py.h5s.create_simple(values.shape), dataset.id.get_space()
            if place is None:
                in_memory.select_none()
                in_file.select_none()
            else:
                in_file.select_hyperslab(tuple(part.start for part in place), values.shape)
            dataset.id.write(in_memory, in_file, values, dxpl=transfer)
    file.close()
    with agreed(comm):
        files.sync(path)  # each node has its own cache


def _compare(path: Path, pieces: Mapping[str, Piece]) -> None:
    with open_file(path) as file:
        for name, piece in pieces.items():
            dataset = file[name]
            for place, values in _parts(piece, dataset):
                if not np.array_equal(dataset[place], values, equal_nan=True):
                    raise OSError("the file does not hold what was written to it")


@contextmanager
def _as_system_errors() -> Iterator[None]:
    """h5py reports some failed writes as RuntimeError, with the cause deep in the text."""
    try:
        yield
    except RuntimeError as error:
        found = re.search(r"errno = (\d+)", str(error))
        raise (OSError(int(found[1]), str(error)) if found else OSError(str(error))) from error
