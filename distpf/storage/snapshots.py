"""Writing snapshots: self-describing HDF5 files of one field, and the XDMF index that lists them."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from distpf import __version__
from distpf.errors import InputError
from distpf.grid.layout import Piece
from distpf.parallel import agreed
from distpf.storage import collective, files, xdmf
from distpf.storage.reader import SNAPSHOT_VERSION, opened
from distpf.storage.tiling import slabs

if TYPE_CHECKING:
    from distpf.grid import Grid
    from distpf.job import Job


def write_field(
    path: Path, job: Job, grid: Grid, phi: np.ndarray, step: int, time: float, *, exact: bool = False
) -> None:
    """Collective. An `exact` field has double precision whatever the job asks of its output."""

    def describe(file: h5py.File) -> None:
        file.attrs.update(format_version=SNAPSHOT_VERSION, time=time, step=step, distpf_version=__version__)
        axes = zip("xyz", job.grid.cells, job.grid.origin, job.grid.spacing, strict=False)
        for axis, (name, cells, origin, spacing) in enumerate(axes):
            centres = _write_scale(file, name, cells, origin, spacing, 0.5)
            file["phi"].dims[grid.ndim - 1 - axis].attach_scale(centres)
            _write_scale(file, f"edges/{name}_edge", cells + 1, origin, spacing, 0.0)  # XDMF wants these
        if grid.ndim == 1:
            view = h5py.VirtualLayout(grid.shape, file["phi"].dtype)
            view[0, 0] = h5py.VirtualSource(".", "phi", file["phi"].shape)
            file.create_virtual_dataset(xdmf.VIEW, view)

    single = job.output.precision == "single" and not exact
    with collective.new_file(path, grid.comm) as partial:
        collective.write_pieces(
            partial,
            grid.comm,
            {"phi": Piece(grid.shape, grid.box, phi)},
            describe,
            ndim=grid.ndim,
            dtype="<f4" if single else "<f8",
            compression=job.output.compression,
        )


def _write_scale(
    file: h5py.File, name: str, count: int, origin: float, spacing: float, shift: float
) -> h5py.Dataset:
    """In slabs, because in 1-D it is as large as the whole field."""
    scale = file.create_dataset(name, (count,), "<f8")
    for _, (part,) in slabs((slice(0, count),)):
        scale[part] = origin + (np.arange(part.start, part.stop) + shift) * spacing
    scale.make_scale(name.rpartition("/")[2])
    return scale


def _entry(path: Path) -> xdmf.Entry:
    with opened(path, SNAPSHOT_VERSION) as file:
        return xdmf.Entry(path.name, float(file.attrs["time"]), file["phi"].dtype.itemsize, xdmf.VIEW in file)


class SnapshotWriter:
    """Adds to the `count` snapshots that a run has. `write` is collective; rank 0 keeps the index."""

    def __init__(self, directory: Path, job: Job, grid: Grid, count: int) -> None:
        self.count = count
        self._directory, self._job, self._grid = directory, job, grid
        self._entries: list[xdmf.Entry] = []
        self._indexed = -1

    def drop_later_ones(self) -> None:
        """Index the first `count` snapshots and remove the rest, which are about to be computed again."""
        folder = self._directory / files.SNAPSHOTS
        folder.mkdir(exist_ok=True)
        stored = files.list_numbered(folder)
        for path in stored:
            if int(path.stem) < self.count:
                with suppress(InputError):  # one unreadable snapshot is no reason to give up the run
                    self._entries.append(_entry(path))
        self.write_index()
        files.remove(path for path in reversed(stored) if int(path.stem) >= self.count)

    def write(self, phi: np.ndarray, step: int, time: float) -> None:
        path = files.numbered(self._directory / files.SNAPSHOTS, self.count)
        write_field(path, self._job, self._grid, phi, step, time)
        self.count += 1
        with agreed(self._grid.comm):
            if self._grid.comm.rank == 0:
                precision = 4 if self._job.output.precision == "single" else 8
                self._entries.append(xdmf.Entry(path.name, time, precision, self._grid.ndim == 1))
                # The index is rewritten whole. Letting it lag by a twentieth keeps the total cost linear.
                if len(self._entries) > 1.05 * self._indexed:
                    self.write_index()

    def write_index(self) -> None:
        if self._indexed != len(self._entries):
            files.write_text(self._directory / files.INDEX, xdmf.document(self._job, self._entries))
            self._indexed = len(self._entries)
