"""Measures as they are stored: row i of measures.csv, and the distributions in measures/i.h5."""

import io
import math
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from distpf import __version__
from distpf.errors import InputError
from distpf.hdf5 import open_file
from distpf.storage import files, series
from distpf.storage.reader import MEASURES_VERSION


class Row(NamedTuple):
    step: int
    time: float
    interface_area: float
    interface_length_scale: float
    correlation_length: float
    variance: float
    droplet_count: int
    mean_droplet_radius: float


class Distributions(NamedTuple):
    wavenumber: np.ndarray
    structure_factor: np.ndarray
    modes: np.ndarray
    droplet_volume: np.ndarray
    droplet_multiplicity: np.ndarray


class Measurement(NamedTuple):
    row: Row
    distributions: Distributions


_SCALES = {"structure_factor": "wavenumber", "modes": "wavenumber", "droplet_multiplicity": "droplet_volume"}


def equivalent_radius(volume: np.ndarray, ndim: int) -> np.ndarray:
    """Of the segment, disc or ball with this volume."""
    return (volume / (2, math.pi, 4 * math.pi / 3)[ndim - 1]) ** (1 / ndim)


class MeasuresWriter:
    """Continues after `last_step`, dropping what was stored beyond it. For one process only."""

    def __init__(self, directory: Path, last_step: int) -> None:
        table = directory / files.MEASURES_TABLE
        self._folder = directory / files.MEASURES
        self._folder.mkdir(exist_ok=True)
        stored = files.list_numbered(self._folder)
        if stored:
            read_distributions(directory, int(stored[0].stem))  # never cut a newer release's files
        self._count = series.drop_rows_after(table, last_step)
        files.remove_partial_files(self._folder)
        files.remove(path for path in stored if int(path.stem) >= self._count)
        self._table = series.SeriesWriter(table, Row._fields)

    def append(self, measurement: Measurement) -> None:
        """The file goes first, so that every row has one whenever the run is killed."""
        row, distributions = measurement
        image = io.BytesIO()  # HDF5 cannot recover from a full disk, so it is kept away from the disk
        with h5py.File(image, "w") as file:
            file.attrs.update(
                format_version=MEASURES_VERSION, time=row.time, step=row.step, distpf_version=__version__
            )
            for name, values in distributions._asdict().items():
                file[name] = values
            for scale in dict.fromkeys(_SCALES.values()):
                file[scale].make_scale(scale)
            for name, scale in _SCALES.items():
                file[name].dims[0].attach_scale(file[scale])
        with files.published(files.numbered(self._folder, self._count)) as partial:
            partial.write_bytes(image.getvalue())
        self._table.append(row)
        self._table.flush()
        self._count += 1

    def sync(self) -> None:
        files.sync_folder(self._folder)
        self._table.flush(durably=True)


def read_distributions(directory: Path, row: int) -> Distributions:
    path = files.numbered(directory / files.MEASURES, row)
    try:
        with open_file(path) as file:
            files.require_version(path, file.attrs.get("format_version"), MEASURES_VERSION)
            return Distributions(*(file[name][...] for name in Distributions._fields))
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"cannot read the measures {path}: {error}") from error
