"""Reading a run, finished or not, without MPI."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distpf import display
from distpf.errors import InputError
from distpf.expressions.tree import Counts, members_of
from distpf.grid.cells import coordinates
from distpf.job.schema import outline
from distpf.model.selection import select
from distpf.storage import files, series, status_text
from distpf.storage.directory import stored_job
from distpf.storage.grains import GRAINS_VERSION, GrainTable, grains_path
from distpf.storage.status import read_status

if TYPE_CHECKING:
    import h5py
    import xarray

    from distpf.job import Job

SNAPSHOT_VERSION = 2  # adds fields other than phi, and NaN outside a shape; a file with neither stays at 1
MEASURES_VERSION = 2  # of measures/*.h5, and of measures.csv with them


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
    """The fields at one time. Nothing is read until it is asked for, and no file stays open."""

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

    @property
    def fields(self) -> tuple[str, ...]:
        """Their names, with a family's members one by one."""
        return members_of(self._header["counts"])

    @property
    def stresses(self) -> tuple[str, ...]:
        """The names of those that `output.stress` has added. `read` takes them as it does a field's."""
        return tuple(self._header["stresses"])

    def read(self, index: Any = ..., field: str | None = None) -> np.ndarray:
        """A field, or only the cells that a numpy index such as `np.s_[::4, ::4]` selects.

        `field` may be left out if there is only one. A family's members are stacked along a new first axis.
        """
        with opened(self.path, SNAPSHOT_VERSION) as file:
            counts = {**_counts(file), **dict.fromkeys(stored_stresses(file) if field else ())}
            return select(counts, field, lambda name: np.asarray(file[name][index]), str(self.path))

    def __repr__(self) -> str:
        return f"Snapshot({str(self.path)!r})"

    @cached_property
    def _header(self) -> dict[str, Any]:
        with opened(self.path, SNAPSHOT_VERSION) as file:
            counts, time, step = _counts(file), file.attrs["time"], file.attrs["step"]
            first = file[members_of(counts)[0]]
            names = {"counts": counts, "stresses": stored_stresses(file)}
            return {"time": time, "step": step, "shape": first.shape, "dtype": first.dtype, **names}


def stored_stresses(file: h5py.File) -> tuple[str, ...]:
    return tuple(json.loads(file.attrs.get("stresses", "[]")))


def _counts(file: h5py.File) -> Counts:
    return dict(json.loads(file.attrs["fields"])) if "fields" in file.attrs else {"phi": None}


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
        return series.read_table(path) or {name: np.empty(0) for name in series.columns(self.job)}

    @cached_property
    def measures(self) -> dict[str, np.ndarray]:
        first = files.numbered(self.directory / files.MEASURES, 0)
        with opened(first, MEASURES_VERSION) if first.exists() else nullcontext():
            return series.read_table(self.directory / files.MEASURES_TABLE)

    def grains(self, row: int = -1) -> dict[str, np.ndarray]:
        """Each grain's number, volume, neighbours and is_cut, at a row of `measures`. It is not kept."""
        if "mean_grain_sides" not in self.measures:
            raise InputError(
                f'{self.directory} has no table of grains. It needs a measured family with count = "grains"; '
                "if the job had no [analysis], run `distpf analyze` on it first"
            )
        rows = len(self.measures["time"])
        if not (isinstance(row, Integral) and -rows <= row < rows):
            raise InputError(f"row must number one of the run's {rows} measures, from 0; not {row!r}")
        with opened(grains_path(self.directory, row % rows), GRAINS_VERSION) as file:
            return GrainTable.read(file).columns()

    @cached_property
    def snapshots(self) -> list[Snapshot]:
        return [Snapshot(path) for path in files.list_numbered(self.directory / files.SNAPSHOTS)]

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """x, y and z at the centres of the cells, each with the shape of a snapshot."""
        return coordinates(self.job.grid)

    def to_xarray(self) -> xarray.Dataset:
        """The snapshots, with a variable for each field and member. Only the parts that are used are read."""
        if not find_spec("xarray"):
            raise ModuleNotFoundError("to_xarray needs xarray: pip install xarray", name="xarray")
        from distpf.storage.labelled import dataset

        return dataset(self.job, self.snapshots)

    def __repr__(self) -> str:
        state = status_text.headline(self.status) if self.status else "starting"
        return f"<Run in {self.directory}: {state}, {status_text.counted(len(self.snapshots), 'snapshot')}>"

    def _repr_html_(self) -> str:
        facts = {"job": f"{self.name}: {outline(self.job)}"}
        if self.status:
            facts["last step"] = status_text.progress(self.status)
        facts |= {
            name: f"{status_text.counted(len(table['time']), 'row')} of {', '.join(table)}"
            for name, table in (("series", self.series), ("measures", self.measures))
            if table
        }
        return display.card(
            repr(self)[1:-1],
            display.facts(facts),
            display.remarks(f"warning: {warning}" for warning in self.status.get("warnings", ())),
            display.folded("The job's keys", display.keys_by_table(self.job.settings())),
        )


def open_run(directory: str | Path) -> Run:
    """Open a run directory for reading. This never starts MPI, and is safe while the run goes on."""
    return Run(Path(directory).expanduser())
