"""The fields of a run that can be drawn."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from distpf.errors import InputError
from distpf.storage import files
from distpf.storage.reader import Run, Snapshot, opened


class CheckpointField:
    """Reads as a snapshot does."""

    def __init__(self, path: Path, ndim: int) -> None:
        from distpf.storage.checkpoints import FORMAT_VERSION

        self._path, self._version, self._ndim = path, FORMAT_VERSION, ndim
        with opened(path, self._version) as file:
            self.time = float(file["scalars/loop"].attrs["time"])

    def read(self, index: Any = ...) -> np.ndarray:
        with opened(self._path, self._version) as file:
            return np.asarray(file["fields/phi"][(0,) * (3 - self._ndim) + np.index_exp[index]])


Frame = Snapshot | CheckpointField


def frames(run: Run) -> list[Frame]:
    """The snapshots, and the field where the run was stopped or killed, which only its checkpoint has."""
    if run.snapshots and run.status.get("state") not in ("finished", "running"):
        for path in reversed(files.list_numbered(run.directory / files.CHECKPOINTS)):
            with suppress(InputError):
                if (last := CheckpointField(path, run.job.grid.ndim)).time > run.snapshots[-1].time:
                    return [*run.snapshots, last]
    return list(run.snapshots)
