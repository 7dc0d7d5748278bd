"""Doing in a directory what a run would do there, for `distpf doctor`."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distpf.grid.layout import Piece
from distpf.hdf5 import open_file
from distpf.parallel import agreed, on_root
from distpf.storage import collective, files, lock
from distpf.storage.checkpoints import Checkpoints
from distpf.storage.directory import claimed_together

if TYPE_CHECKING:
    from mpi4py import MPI


class Locks(NamedTuple):
    of_files: bool
    seen_by_all: bool  # the run's file lock, by every rank
    of_ranges: bool


def try_directory(directory: Path, comm: MPI.Comm) -> Locks:
    """Collective. Raises on all ranks what would end a run, and leaves nothing behind."""
    folder = Path(on_root(comm, lambda: tempfile.mkdtemp(prefix=".distpf-doctor-", dir=directory)))
    try:
        with claimed_together(folder, comm):
            with agreed(comm):
                shows = lock.shows_file_lock(folder)
            seen = comm.allgather(shows)
            return Locks(seen[0], all(seen), _write_and_read(folder, comm))
    finally:
        if comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)


def _write_and_read(folder: Path, comm: MPI.Comm) -> bool:
    """A checkpoint and a compressed field, in which the ranks' columns alternate. Are there range locks?"""
    shape = (2, 8, 5 * comm.size)
    box = (slice(0, 2), slice(0, 8), slice(5 * comm.rank, 5 * comm.rank + 5))
    piece = Piece(shape, box, np.random.default_rng(comm.rank).random((2, 8, 5)))
    copy = piece._replace(values=np.zeros_like(piece.values))

    checkpoints = Checkpoints(folder, comm)
    checkpoints.set_damaged_aside()
    checkpoints.write({"trial": {"ranks": comm.size}}, {"phi": piece}, keep=1)
    if checkpoint := checkpoints.newest_intact():
        checkpoint.read("phi", copy)
    path = files.numbered(folder, 0)
    with collective.new_file(path, comm) as partial:
        collective.write_pieces(partial, comm, {"phi": piece}, lambda file: None, compression=1)
    with agreed(comm), open_file(path) as file:
        if not all(np.array_equal(piece.values, read) for read in (copy.values, file["phi"][box])):
            raise OSError("the ranks did not read back what they wrote")
    return collective.has_range_locks(path, comm)
