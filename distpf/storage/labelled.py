"""A run's snapshots as one lazy xarray Dataset, by xarray's interface for storage back ends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from distpf.errors import InputError
from distpf.grid.cells import centres
from distpf.job import Job, dump_job


def dataset(job: Job, snapshots: Sequence[Any]) -> xarray.Dataset:
    axes = {name: line.ravel() for name, line in centres(job.grid).items()}
    dimensions = ("time", *reversed(axes))
    names = list(snapshots[0].fields if snapshots else ())
    for name in snapshots[0].stresses if snapshots else ():  # a resumed run may have stopped storing them
        names += [name] * all(name in snapshot.stresses for snapshot in snapshots)
    return xarray.Dataset(
        {name: xarray.Variable(dimensions, _lazy(_Stack(snapshots, name))) for name in names},
        {
            "time": np.array([snapshot.time for snapshot in snapshots], float),
            "step": ("time", np.array([snapshot.step for snapshot in snapshots], int)),
            **axes,
        },
        {"name": job.name, "job": dump_job(job)},
    )


def _lazy(stack: BackendArray) -> Any:
    """Wrapped as xarray wraps a file's variable, so that assigning to it loads a copy."""
    indexed: Any = indexing.LazilyIndexedArray(stack)
    return indexing.CopyOnWriteArray(indexed)


class _Stack(BackendArray):
    """One field through time. A resumed run may have changed its precision."""

    def __init__(self, snapshots: Sequence[Any], field: str) -> None:
        self._snapshots, self._field = list(snapshots), field
        self._stamps = [_stamp(snapshot) for snapshot in snapshots]
        self.shape = (len(snapshots), *snapshots[0].shape)
        self.dtype = np.result_type(*{snapshot.dtype for snapshot in snapshots})

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER  # so that a list of times reads only those
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        places, cells = np.arange(self.shape[0])[key[0]], key[1:]
        axes = zip(self.shape[1:], cells, strict=True)
        shape = [length for count, part in axes for length in np.broadcast_to(0, count)[part].shape]
        values = np.empty((*places.shape, *shape), self.dtype)
        for position, place in np.ndenumerate(places) if values.size else ():
            snapshot = self._snapshots[place]
            if _stamp(snapshot) != self._stamps[place]:
                raise InputError(f"{snapshot.path} has been replaced or removed; open the run again")
            values[position] = _read_outer(snapshot, self._field, cells)
        return values


def _read_outer(snapshot: Any, field: str, cells: tuple[Any, ...]) -> np.ndarray:
    """Each list selects along its own axis. h5py takes only one list, so their spans are read."""
    spans = tuple(slice(part.min(), part.max() + 1) if np.ndim(part) else part for part in cells)
    values = snapshot.read(spans, field)
    for axis, part in enumerate(part for part in cells if isinstance(part, slice) or np.ndim(part)):
        if np.ndim(part):
            values = values.take(part - part.min(), axis)
    return values


def _stamp(snapshot: Any) -> int | None:
    return snapshot.path.stat().st_mtime_ns if snapshot.path.exists() else None
