"""A dataset in an HDF5 file, opened so that it can be read a piece at a time."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py

from distpf.hdf5 import open_file
from distpf.job.values import BadKey
from distpf.spelling import show, suggest

_CHUNK_CACHE_BYTES = 2**28


def open_dataset(path: Path, name: str | None, default: str, files: ExitStack) -> Any:
    """The dataset `name`; without a name, `default` or else the only one. `files` closes the file."""
    return _with_chunk_cache(_find_dataset(files.enter_context(open_file(path)), name, default))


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


def _find_dataset(file: Any, name: str | None, default: str) -> Any:
    if isinstance(found := file.get(name or default), h5py.Dataset):
        return found
    names: list[str] = []
    file.visititems(lambda key, item: names.append(key) if isinstance(item, h5py.Dataset) else None)
    fields = [key for key in names if not h5py.h5ds.is_scale(file[key].id)]
    if not fields:
        raise BadKey("path", f"holds no dataset. Save the field in it as `{default}`.")
    if name:
        raise BadKey("dataset", f"has no dataset {show(name)}. {suggest(name, fields[:20])}")
    if len(fields) > 1:
        raise BadKey("dataset", f"has several datasets. Set this key to one of: {', '.join(fields[:20])}.")
    return file[fields[0]]
