"""Which format a file has, and its array. HDF5 and .npy are read in pieces; the others whole."""

import re
from collections.abc import Container
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from distpf.initial.readers.request import Request, chosen_array
from distpf.job.sections import GridSettings
from distpf.job.values import BadKey
from distpf.spelling import closest

NAMING_ARRAYS = ("hdf5", "matlab", "matlab 7.3", "vtk")
_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "png": rb"\x89PNG",
    "tiff": rb"II[*+]\x00|MM\x00[*+]",
    "matlab": rb"MATLAB 5\.0 MAT-file",
    "matlab 7.3": rb"MATLAB 7\.3 MAT-file",
    "vtk": rb"# vtk DataFile|(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<VTKFile",
}
_SWAP_CELLS = "Swap the entries of grid.cells, which lists x first."
_PERMUTE = "A(i, j, k) is read as x, y, z: save A.' instead, or in 3D permute(A, ...)."
_FOREIGN = {
    b"\xff\xd8\xff": "is a JPEG image, whose compression disturbs the values. Save it as PNG or TIFF.",
    b"PK\3\4": "is a workbook or an archive. Save the sheet as CSV, or the array as .npy.",
}


@dataclass(frozen=True)
class StoredArray:
    """An array in a file. Its axes of length 1 do not count, nor do the grid's."""

    array: Any
    white: int | None = None  # in an image, the value that is read as 1
    siblings: Container[str] = ()  # the names of the file's arrays
    if_transposed: str = "Save phi.T instead."  # the fix
    no_grain: int | None = None  # the grain number by which the format marks cells that have none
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
        start = file.read(1024)
    for signature, cause in _FOREIGN.items():
        if start.startswith(signature):
            raise BadKey("path", cause)
    if kind := next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start)), None):
        return kind

    import h5py

    return "hdf5" if h5py.is_hdf5(path) else "table"


def open_array(path: Path, grid: GridSettings, request: Request, files: ExitStack) -> StoredArray:
    kind = format_of(path)
    if kind == "table":
        from distpf.initial.readers.table import read_table

        return StoredArray(
            read_table(path, grid, request),
            if_transposed="Give it a row for each y, or swap the entries of grid.cells.",
        )
    if request.columns:
        raise BadKey("columns", "is not a table of text, so it has no columns. Remove this key.")
    if kind in NAMING_ARRAYS:
        return _named_array(path, kind, request, files)
    if request.dataset is not None:
        what = "a .npy file" if kind == "npy" else "an image"
        raise BadKey("dataset", f"is {what}, which has no datasets. Remove this key.")
    if kind == "npy":
        return StoredArray(np.load(path, mmap_mode="r", allow_pickle=False))
    if kind == "png":
        from distpf.initial.readers.png import read_png

        return StoredArray(*read_png(path, request.as_labels))

    from distpf.initial.readers.tiff import read_tiff

    return StoredArray(*read_tiff(path, request.as_labels))


def _named_array(path: Path, kind: str, request: Request, files: ExitStack) -> StoredArray:
    if kind == "vtk":
        from distpf.initial.readers.vtk_image import read_vtk

        arrays, fix = read_vtk(path), _SWAP_CELLS
    elif kind == "matlab":
        from distpf.initial.readers.matlab import read_matlab

        arrays, fix = read_matlab(path), _PERMUTE
    else:
        from distpf.initial.readers.hdf5 import is_from_dream3d, open_dataset

        dataset = open_dataset(path, request, files)
        stored = StoredArray(dataset, siblings=dataset.parent)
        if is_from_dream3d(dataset):
            return replace(stored, if_transposed=_SWAP_CELLS, no_grain=0)
        return stored if kind == "hdf5" else replace(stored, if_transposed=_PERMUTE)
    name = chosen_array(arrays, request)
    siblings = {other.rpartition("/")[2] for other in arrays}
    return StoredArray(arrays[name], siblings=siblings, if_transposed=fix)
