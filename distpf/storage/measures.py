"""Measures as they are stored: row i of measures.csv, and the distributions in measures/i.h5.

Format 1 took every cluster for a droplet. A table that was begun in it is continued in it, so that no column
changes its meaning from one row to the next.
"""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import h5py
import numpy as np

from distpf import __version__
from distpf.errors import InputError
from distpf.grid.cells import Space
from distpf.hdf5 import open_file
from distpf.model.subject import Subject
from distpf.parallel import on_root
from distpf.storage import files, series
from distpf.storage.grains import GrainTable, grains_path
from distpf.storage.reader import MEASURES_VERSION

if TYPE_CHECKING:
    from mpi4py import MPI


class Row(NamedTuple):
    step: int
    time: float
    interface_area: float
    interface_length_scale: float
    correlation_length: float
    variance: float
    droplet_count: float
    mean_droplet_radius: float
    spanning_clusters: int
    droplet_fraction: float
    threshold: float
    droplets_above: int


class GrainRow(NamedTuple):
    """Of a family."""

    step: int
    time: float
    interface_area: float
    interface_length_scale: float
    correlation_length: float
    variance: float
    grain_count: float
    mean_grain_radius: float
    spanning_clusters: int
    grain_fraction: float
    threshold: float
    merged_grains: int


if TYPE_CHECKING:
    CensusRow = GrainRow
else:  # of a sparse family
    CensusRow = NamedTuple("CensusRow", [*GrainRow.__annotations__.items(), ("mean_grain_sides", float)])


class Distributions(NamedTuple):
    """A family's grains are stored as droplets are."""

    wavenumber: np.ndarray
    structure_factor: np.ndarray
    modes: np.ndarray
    droplet_volume: np.ndarray
    droplet_multiplicity: np.ndarray
    droplet_walls: np.ndarray
    droplet_spans: np.ndarray
    # Only a sparse family has the rest.
    sides: np.ndarray = np.empty(0)
    sides_share: np.ndarray = np.empty(0)
    misorientation: np.ndarray = np.empty(0)
    misorientation_area: np.ndarray = np.empty(0)

    def droplets(self, space: Space) -> np.ndarray:
        """The radii of the clusters that do not span the box, and how many droplets have each.

        A wall is a mirror: a cluster that one wall cuts is half a droplet of twice its volume.
        """
        images = 2.0**self.droplet_walls
        radii = equivalent_radius(self.droplet_volume * images / space.thickness, space.ndim)
        return np.array([radii, self.droplet_multiplicity / images])[:, self.droplet_spans == 0]


class Measurement(NamedTuple):
    row: Row | GrainRow | CensusRow
    distributions: Distributions
    grains: GrainTable | None = None  # this rank's part


_COLUMNS_OF_FORMAT_1 = Row._fields[:8]
_SINCE_FORMAT_2 = ("droplet_walls", "droplet_spans")
_SCALES = {
    **dict.fromkeys(("structure_factor", "modes"), "wavenumber"),
    **dict.fromkeys(("droplet_multiplicity", *_SINCE_FORMAT_2), "droplet_volume"),
    "sides_share": "sides",
    "misorientation_area": "misorientation",
}


def columns_of(measured: Subject) -> tuple[str, ...]:
    return (CensusRow if measured.is_sparse else GrainRow if measured.is_family else Row)._fields


def cluster_columns(distributions: Distributions, space: Space) -> tuple[float, float, int]:
    """The count and the mean radius of droplets or grains, and the number of clusters that span the box."""
    radii, shares = distributions.droplets(space)
    count = float(shares.sum())
    return (
        int(count) if count.is_integer() else count,
        float(radii @ shares / count) if count else math.nan,
        int(distributions.droplet_multiplicity @ distributions.droplet_spans),
    )


def is_format_1(table: Mapping[str, np.ndarray]) -> bool:
    return bool(len(table.get("time", ()))) and "spanning_clusters" not in table


def equivalent_radius(volume: np.ndarray, ndim: int) -> np.ndarray:
    """Of the segment, disc or ball with this volume."""
    return (volume / (2, math.pi, 4 * math.pi / 3)[ndim - 1]) ** (1 / ndim)


class MeasuresWriter:
    """Continues after `last_step`, dropping what was stored beyond it. For one process only."""

    def __init__(self, directory: Path, last_step: int, columns: tuple[str, ...] = Row._fields) -> None:
        table = directory / files.MEASURES_TABLE
        self._directory, self._folder = directory, directory / files.MEASURES
        self._folder.mkdir(exist_ok=True)
        stored = files.list_numbered(self._folder)
        if stored:
            read_distributions(directory, int(stored[0].stem))  # never cut a newer release's files
        self._count = series.drop_rows_after(table, last_step)
        for folder in (self._folder, directory / files.GRAINS):
            files.remove_partial_files(folder)
            files.remove(path for path in files.list_numbered(folder) if int(path.stem) >= self._count)
        self.kept = series.read_table(table)
        if not self._count:
            files.remove([table])  # its heading may be of another format
        self._format_1 = is_format_1(self.kept)
        self._columns = _COLUMNS_OF_FORMAT_1 if self._format_1 else columns
        self._table = series.SeriesWriter(table, self._columns)

    def append(self, measurement: Measurement) -> None:
        """The file goes first, so that every row has one whenever the run is killed."""
        row, distributions, _ = measurement
        image = io.BytesIO()  # HDF5 cannot recover from a full disk, so it is kept away from the disk
        with h5py.File(image, "w") as file:
            version = 1 if self._format_1 else MEASURES_VERSION
            file.attrs.update(
                format_version=version, time=row.time, step=row.step, distpf_version=__version__
            )
            for name, values in distributions._asdict().items():
                is_absent = name in Distributions._field_defaults and not values.size
                if not (is_absent or (self._format_1 and name in _SINCE_FORMAT_2)):
                    file[name] = values
            for name, scale in _SCALES.items():
                if name in file:
                    file[scale].make_scale(scale)
                    file[name].dims[0].attach_scale(file[scale])
        with files.published(files.numbered(self._folder, self._count)) as partial:
            partial.write_bytes(image.getvalue())
        self._table.append(row[: len(self._columns)])
        self._table.flush()
        self._count += 1

    def place_for_grains(self) -> Path:
        """Of the next row."""
        path = grains_path(self._directory, self._count)
        path.parent.mkdir(exist_ok=True)
        return path

    def sync(self) -> None:
        for folder in (self._directory / files.GRAINS, self._folder):
            files.sync_folder(folder)
        self._table.flush(durably=True)


def append_together(writer: MeasuresWriter | None, measurement: Measurement, comm: "MPI.Comm") -> None:
    """Collective, with the writer on rank 0. The grains go first, so that every row has them."""
    if measurement.grains:
        path = on_root(comm, lambda: writer and writer.place_for_grains())
        assert path
        measurement.grains.write(path, comm, measurement.row.step, measurement.row.time)
    on_root(comm, lambda: writer.append(measurement) if writer else None)


def read_distributions(directory: Path, row: int) -> Distributions:
    path = files.numbered(directory / files.MEASURES, row)
    try:
        with open_file(path) as file:
            files.require_version(path, file.attrs.get("format_version"), MEASURES_VERSION)
            stored = {name: dataset[...] for name, dataset in file.items()}
            if file.attrs["format_version"] == 1:
                stored |= dict.fromkeys(_SINCE_FORMAT_2, np.zeros(stored["droplet_volume"].size, np.int8))
            stored = Distributions._field_defaults | stored
            return Distributions(*(stored[name] for name in Distributions._fields))
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"cannot read the measures {path}: {error}") from error
