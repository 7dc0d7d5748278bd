"""Which format a file has, and its array. HDF5 and .npy are read in pieces; images and tables whole."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from distpf.job.sections import GridSettings
from distpf.job.values import BadKey
from distpf.spelling import closest

_IMAGES = (b"\x89PNG", b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_FOREIGN = {
    b"\xff\xd8\xff": "is a JPEG image, whose compression disturbs the values. Save it as PNG or TIFF.",
    b"PK\3\4": "is a workbook or an archive. Save the sheet as CSV, or the array as .npy.",
}


@dataclass(frozen=True)
class StoredArray:
    """An array in a file. Its axes of length 1 do not count, nor do the grid's."""

    array: Any
    white: int | None = None  # in an image, the value that is read as 1
    leading: tuple[int, ...] = ()  # which member, if the array holds a whole family
    shape: tuple[int, ...] = ()  # as (z, y, x), once it is fitted to the grid

    def read(self, box: tuple[Any, ...]) -> np.ndarray:
        parts = iter(part for part, n in zip(box, self.shape, strict=True) if n > 1)
        own = self.array.shape[len(self.leading) :]
        index = [next(parts) if n > 1 else slice(None) for n in own]
        values = self.array[self.leading] if self.leading else self.array
        lengths = [part.stop - part.start if isinstance(part, slice) else len(part) for part in box]
        values = np.asarray(values[tuple(index)], dtype=np.float64).reshape(lengths)
        return values / self.white if self.white else values


def format_of(path: Path) -> str:
    """By its content, whatever its name."""
    if path.is_dir():
        raise BadKey("path", "is a folder with no snapshots. Name a run that has one, or a file.")
    if not path.exists():
        near = closest(path.name, (other.name for other in path.parent.glob("*")))
        fix = (
            f"Did you mean {near}?" if near else "A path is relative to the job file, with / between folders."
        )
        raise BadKey("path", f"does not exist. {fix}")
    with path.open("rb") as file:
        start = file.read(6)
    for signature, cause in _FOREIGN.items():
        if start.startswith(signature):
            raise BadKey("path", cause)
    if start.startswith((b"\x93NUMPY", *_IMAGES)):
        return "image" if start.startswith(_IMAGES) else "npy"

    import h5py

    return "hdf5" if h5py.is_hdf5(path) else "table"


def open_array(
    path: Path, grid: GridSettings, dataset: str | None, default: str, files: ExitStack
) -> StoredArray:
    kind = format_of(path)
    if kind == "hdf5":
        from distpf.initial.readers.hdf5 import open_dataset

        return StoredArray(open_dataset(path, dataset, default, files))
    if kind == "table":
        from distpf.initial.readers.table import read_table

        return StoredArray(read_table(path, grid.cells[::-1], dataset, default))
    if dataset is not None:
        what = "a .npy file" if kind == "npy" else "an image"
        raise BadKey("dataset", f"is {what}, which has no datasets. Remove this key.")
    if kind == "npy":
        return StoredArray(np.load(path, mmap_mode="r", allow_pickle=False))

    from distpf.initial.readers.image import read_image

    return StoredArray(*read_image(path))
