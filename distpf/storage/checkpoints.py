"""Checkpoints: all that a run needs to continue, as global arrays that any number of ranks can read."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import h5py

from distpf import __version__, advice
from distpf.errors import DistpfError, InputError
from distpf.hdf5 import open_file
from distpf.parallel import agreed
from distpf.storage import checksum, collective, files
from distpf.storage.tiling import slabs

if TYPE_CHECKING:
    from mpi4py import MPI

    from distpf.grid.layout import Piece

FORMAT_VERSION = 2  # adds scalars: S and C0, which an older release would take from the job

Scalars = Mapping[str, Mapping[str, float]]  # by the part of the program they belong to, then by name


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    scalars: Scalars
    comm: MPI.Comm

    def read(self, name: str, piece: Piece) -> bool:
        """Fill this rank's piece of a stored array; False if there is no such array. Collective."""
        with agreed(self.comm), files.blamed_on(self.path), open_file(self.path) as file:
            dataset = file.get(f"fields/{name}")
            if dataset is None:
                return False
            if dataset.shape != tuple(piece.shape):
                raise InputError(f"{self.path} is from a run on another grid; move it away")
            for local, place in slabs(piece.box):
                piece.values[local] = dataset[place]
        return True


class Checkpoints:
    """A run's checkpoints, numbered in the order they were written. Every method is collective."""

    def __init__(self, directory: Path, comm: MPI.Comm) -> None:
        self.damaged: list[Path] = []
        self._folder, self._comm = directory / files.CHECKPOINTS, comm
        self._next_number = 0

    def newest_intact(self) -> Checkpoint | None:
        """Changes nothing on disk. None means that the run goes back to its initial field."""
        stored: list[Path] = self._comm.bcast(files.list_numbered(self._folder) if self._is_root else None)
        for path in reversed(stored):
            self._require_known_version(path)
            if checksum.is_intact(path, self._comm):
                self._next_number = int(path.stem) + 1
                return Checkpoint(path, self._read_scalars(path), self._comm)
            self.damaged.append(path)
        if stored and int(stored[0].stem) > 0:  # the initial field comes before checkpoint 0, and no other
            raise DistpfError(
                f"every checkpoint in {self._folder} is damaged; restore one from a backup, or start "
                f"again with {advice.overwrite()}, which removes the results so far"
            )
        return None

    def set_damaged_aside(self) -> None:
        with agreed(self._comm):
            if self._is_root:
                self._folder.mkdir(exist_ok=True)
                files.remove(self.damaged, keep_as=".damaged")

    def write(self, scalars: Scalars, pieces: Mapping[str, Piece], keep: int) -> None:
        def describe(file: h5py.File) -> None:
            file.attrs.update(format_version=FORMAT_VERSION, distpf_version=__version__)
            for owner, values in scalars.items():
                file.create_group(f"scalars/{owner}").attrs.update({k: float(v) for k, v in values.items()})

        fields = {f"fields/{name}": piece for name, piece in pieces.items()}
        with collective.new_file(files.numbered(self._folder, self._next_number), self._comm) as partial:
            collective.write_pieces(partial, self._comm, fields, describe, header_bytes=checksum.HEADER_BYTES)
            checksum.seal(partial, self._comm)
        self._next_number += 1
        with agreed(self._comm):
            if self._is_root:
                files.sync_folder(self._folder)  # the new one must outlast a power cut before an old one goes
                files.remove(files.list_numbered(self._folder)[:-keep])

    @property
    def _is_root(self) -> bool:
        return bool(self._comm.rank == 0)

    def _require_known_version(self, path: Path) -> None:
        """Asked before the checksum, which a newer format may compute differently."""
        with agreed(self._comm):
            if self._is_root:
                with suppress(OSError, KeyError, RuntimeError), open_file(path) as file:
                    files.require_version(path, file.attrs["format_version"], FORMAT_VERSION)

    def _read_scalars(self, path: Path) -> Scalars:
        scalars = {}
        with agreed(self._comm):
            if self._is_root:
                with files.blamed_on(path), open_file(path) as file:
                    for owner, group in file["scalars"].items():
                        scalars[owner] = {name: float(value) for name, value in group.attrs.items()}
        return self._comm.bcast(scalars)
