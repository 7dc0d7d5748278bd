"""The fields of a run that can be drawn."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from distpf.errors import InputError
from distpf.model import model_of
from distpf.storage import files
from distpf.storage.reader import Run, Snapshot, opened


class CheckpointField:
    """Reads as a snapshot does."""

    stresses: tuple[str, ...] = ()

    def __init__(self, path: Path, run: Run) -> None:
        from distpf.storage.checkpoints import FORMAT_VERSION

        self._path, self._version, self._run = path, FORMAT_VERSION, run
        with opened(path, self._version) as file:
            self.time = float(file["scalars/loop"].attrs["time"])

    def read(self, index: Any, member: str) -> np.ndarray:
        job = self._run.job
        with opened(self._path, self._version) as file:
            stored = file[f"fields/{model_of(job).naming.prefix(member)}phi"]
            values = np.asarray(stored[(0,) * (3 - job.grid.ndim) + np.index_exp[index]])
        if job.grid.shape_key:  # only snapshots mark the solid
            values[np.isnan(self._run.snapshots[-1].read(index, member))] = np.nan
        return values


Frame = Snapshot | CheckpointField


def frames(run: Run) -> list[Frame]:
    """The snapshots, and the field where the run was stopped or killed, which only its checkpoint has."""
    has_dense_fields = not model_of(run.job).grains  # a checkpoint has no map of a sparse family
    if run.snapshots and has_dense_fields and run.status.get("state") not in ("finished", "running"):
        for path in reversed(files.list_numbered(run.directory / files.CHECKPOINTS)):
            with suppress(InputError):
                if (last := CheckpointField(path, run)).time > run.snapshots[-1].time:
                    return [*run.snapshots, last]
    return list(run.snapshots)
