"""Reading a run, finished or not, without MPI."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distpf.errors import InputError
from distpf.storage import files, series
from distpf.storage.directory import stored_job
from distpf.storage.status import read_status

if TYPE_CHECKING:
    import h5py

    from distpf.job import Job

SNAPSHOT_VERSION = 1
MEASURES_VERSION = 1  # of measures/*.h5, and of measures.csv with them


@contextmanager
def opened(path: Path, known_version: int) -> Iterator[h5py.File]:
    from distpf.hdf5 import open_file

    try:
        with open_file(path) as file:
            files.require_version(path, file.attrs.get("format_version"), known_version)
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error


class Snapshot:
    """One stored field. Nothing is read until it is asked for, and no file stays open."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def time(self) -> float:
        return float(self._header["time"])

    @property
    def step(self) -> int:
        return int(self._header["step"])

    @property
    def shape(self) -> tuple[int, ...]:
        """In the order (z, y, x), without absent axes."""
        return tuple(self._header["shape"])

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self._header["dtype"])

    def read(self, index: Any = ...) -> np.ndarray:
        """The field, or only the part of it that a numpy index such as `np.s_[::4, ::4]` selects."""
        with opened(self.path, SNAPSHOT_VERSION) as file:
            return np.asarray(file["phi"][index])

    def __repr__(self) -> str:
        return f"Snapshot({str(self.path)!r})"

    @cached_property
    def _header(self) -> dict[str, Any]:
        with opened(self.path, SNAPSHOT_VERSION) as file:
            phi, time, step = file["phi"], file.attrs["time"], file.attrs["step"]
            return {"time": time, "step": step, "shape": phi.shape, "dtype": phi.dtype}


class Run:
    """Each part is read on first use and then kept. Open a live run again to see what it has added."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.status: dict[str, Any] = read_status(directory) or {}
        self.job: Job = stored_job(directory)

    @property
    def name(self) -> str:
        return self.job.name

    @cached_property
    def series(self) -> dict[str, np.ndarray]:
        path = self.directory / files.SERIES
        files.require_version(path, self.status.get("series_format_version", 1), series.FORMAT_VERSION)
        return series.read_table(path) or {name: np.empty(0) for name in series.COLUMNS}

    @cached_property
    def measures(self) -> dict[str, np.ndarray]:
        first = files.numbered(self.directory / files.MEASURES, 0)
        with opened(first, MEASURES_VERSION) if first.exists() else nullcontext():
            return series.read_table(self.directory / files.MEASURES_TABLE)

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        return [Snapshot(path) for path in files.list_numbered(self.directory / files.SNAPSHOTS)]

    def __repr__(self) -> str:
        return f"<Run in {self.directory}: {self.status.get('state', 'starting')}>"


def open_run(directory: str | Path) -> Run:
    """Open a run directory for reading. This never starts MPI, and is safe while the run goes on."""
    return Run(Path(directory).expanduser())
