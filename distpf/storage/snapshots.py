"""Writing snapshots: self-describing HDF5 files with a dataset a field, and their XDMF index."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, cast

import h5py
import numpy as np

from distpf import __version__
from distpf.errors import InputError
from distpf.grid.layout import Piece
from distpf.job.field_tables import stored_counts
from distpf.model import model_of
from distpf.model.elasticity import stress_names
from distpf.parallel import agreed
from distpf.storage import collective, files, xdmf
from distpf.storage.reader import SNAPSHOT_VERSION, opened, stored_stresses
from distpf.storage.tiling import Box, slabs

if TYPE_CHECKING:
    from distpf.grid import Grid
    from distpf.job import Job


def write_fields(
    path: Path,
    job: Job,
    grid: Grid,
    fields: Mapping[str, np.ndarray],
    step: int,
    time: float,
    *,
    exact: bool = False,
) -> None:
    """Collective. `exact` fields have double precision whatever the job asks of its output."""

    is_by_field = model_of(job).naming.is_by_field

    def describe(file: h5py.File) -> None:
        version = SNAPSHOT_VERSION if is_by_field or job.grid.shape_key else 1
        file.attrs.update(format_version=version, time=time, step=step, distpf_version=__version__)
        if is_by_field:
            counts = stored_counts(group for group in model_of(job).groups if group.stored[-1] in fields)
            file.attrs["fields"] = json.dumps(counts)
        if stresses := [name for name in stress_names(job) if name in fields]:
            file.attrs["stresses"] = json.dumps(stresses)
        axes = zip("xyz", job.grid.cells, job.grid.origin, job.grid.spacing, strict=False)
        for axis, (name, cells, origin, spacing) in enumerate(axes):
            centres = _write_scale(file, name, cells, origin, spacing, 0.5)
            for field in fields:
                file[field].dims[grid.ndim - 1 - axis].attach_scale(centres)
            _write_scale(file, f"edges/{name}_edge", cells + 1, origin, spacing, 0.0)  # XDMF wants these
        for field in fields if grid.ndim == 1 else ():
            view = h5py.VirtualLayout(grid.shape, file[field].dtype)
            view[0, 0] = h5py.VirtualSource(".", field, file[field].shape)
            file.create_virtual_dataset(f"{xdmf.VIEWS}/{field}", view)

    def piece(block: np.ndarray) -> Piece:
        shown = block if grid.domain is None else cast(np.ndarray, _Blanked(block, grid.domain.inside))
        return Piece(grid.shape, grid.box, shown)

    single = job.output.precision == "single" and not exact
    with collective.new_file(path, grid.comm) as partial:
        collective.write_pieces(
            partial,
            grid.comm,
            {name: piece(block) for name, block in fields.items()},
            describe,
            ndim=grid.ndim,
            dtype="<f4" if single else "<f8",
            compression=job.output.compression,
        )


class _Blanked:
    """A block with NaN outside the shape. Only the slab that is being written is copied."""

    def __init__(self, block: np.ndarray, inside: np.ndarray) -> None:
        self._block, self._inside = block, inside

    def __getitem__(self, slab: Box) -> np.ndarray:
        return np.where(self._inside[slab], self._block[slab], np.nan)


def _write_scale(
    file: h5py.File, name: str, count: int, origin: float, spacing: float, shift: float
) -> h5py.Dataset:
    """In slabs, because in 1-D it is as large as the whole field."""
    scale = file.create_dataset(name, (count,), "<f8")
    for _, (part,) in slabs((slice(0, count),)):
        scale[part] = origin + (np.arange(part.start, part.stop) + shift) * spacing
    scale.make_scale(name.rpartition("/")[2])
    return scale


def _entry(path: Path, field: str) -> xdmf.IndexEntry:
    with opened(path, SNAPSHOT_VERSION) as file:
        time, precision = float(file.attrs["time"]), file[field].dtype.itemsize
        return xdmf.IndexEntry(path.name, time, precision, xdmf.VIEWS in file, stored_stresses(file))


class SnapshotWriter:
    """Adds to the `count` snapshots that a run has. `write` is collective; rank 0 keeps the index."""

    def __init__(self, directory: Path, job: Job, grid: Grid, count: int) -> None:
        self.count = count
        self._directory, self._job, self._grid = directory, job, grid
        self._entries: list[xdmf.IndexEntry] = []
        self._indexed = -1

    def drop_later_ones(self) -> None:
        """Index the first `count` snapshots and remove the rest, which are about to be computed again."""
        folder = self._directory / files.SNAPSHOTS
        folder.mkdir(exist_ok=True)
        stored = files.list_numbered(folder)
        for path in stored:
            if int(path.stem) < self.count:
                with suppress(InputError):  # one unreadable snapshot is no reason to give up the run
                    self._entries.append(_entry(path, model_of(self._job).groups[0].stored[0]))
        self.write_index()
        files.remove(path for path in reversed(stored) if int(path.stem) >= self.count)

    def write(self, fields: Mapping[str, np.ndarray], step: int, time: float) -> None:
        path = files.numbered(self._directory / files.SNAPSHOTS, self.count)
        write_fields(path, self._job, self._grid, fields, step, time)
        self.count += 1
        with agreed(self._grid.comm):
            if self._grid.comm.rank == 0:
                precision = 4 if self._job.output.precision == "single" else 8
                stresses = tuple(stress_names(self._job))
                self._entries.append(
                    xdmf.IndexEntry(path.name, time, precision, self._grid.ndim == 1, stresses)
                )
                # The index is rewritten whole. Letting it lag by a twentieth keeps the total cost linear.
                if len(self._entries) > 1.05 * self._indexed:
                    self.write_index()

    def write_index(self) -> None:
        if self._indexed != len(self._entries):
            files.write_text(self._directory / files.INDEX, xdmf.document(self._job, self._entries))
            self._indexed = len(self._entries)
