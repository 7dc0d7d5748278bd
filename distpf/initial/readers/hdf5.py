"""A dataset in an HDF5 file, such as Dream3D's or MATLAB's v7.3, opened to be read a piece at a time."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py

from distpf.hdf5 import open_file
from distpf.initial.readers.request import Request, chosen_array
from distpf.job.values import BadKey

_CHUNK_CACHE_BYTES = 2**28


def open_dataset(path: Path, request: Request, files: ExitStack) -> Any:
    """`files` closes the file."""
    return _with_chunk_cache(_find_dataset(files.enter_context(open_file(path)), request))


def is_from_dream3d(dataset: Any) -> bool:
    return "TupleDimensions" in dataset.attrs


def _with_chunk_cache(dataset: Any) -> Any:
    """Pieces are asked for by rows. Room for a layer of chunks saves unpacking each again and again."""
    if not dataset.chunks:
        return dataset
    thick = next((axis for axis, n in enumerate(dataset.chunks) if n > 1), 0)
    across = zip(dataset.shape[thick + 1 :], dataset.chunks[thick + 1 :], strict=True)
    count = math.prod(math.ceil(cells / n) for cells, n in across)
    size = count * math.prod(dataset.chunks) * dataset.dtype.itemsize
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(10 * count + 1, min(size, _CHUNK_CACHE_BYTES), 0.75)
    file, name = dataset.file, dataset.name
    dataset.id.close()  # only the first opening sets the cache
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))


def _find_dataset(file: Any, request: Request) -> Any:
    if not isinstance(found := file.get(request.dataset or request.defaults[0]), h5py.Dataset):
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if _may_be_a_field(item) else None)
        of_cells = [name for name in names if is_from_dream3d(file[name])]
        return file[chosen_array(of_cells or names, request)]
    if is_from_dream3d(found) and found.shape[-1] > 1 and found.ndim == 4:
        raise BadKey("dataset", f"has {found.shape[-1]} numbers a cell in {found.name}. Name one with one.")
    return found


def _may_be_a_field(item: Any) -> bool:
    if not isinstance(item, h5py.Dataset) or h5py.h5ds.is_scale(item.id):
        return False
    if is_from_dream3d(item):  # (z, y, x, component); its tables of grains and phases have fewer axes
        return item.ndim == 4 and item.shape[-1] == 1
    if item.name.startswith(("/#refs#", "/#subsystem#")) or "MATLAB_sparse" in item.parent.attrs:
        return False
    if (kind := item.attrs.get("MATLAB_class")) is not None:
        return item.size > 1 and kind not in (b"char", b"cell") and "MATLAB_empty" not in item.attrs
    return True
