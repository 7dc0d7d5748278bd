"""Whether a job is the one that a directory already holds, and so may continue it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distpf.errors import InputError
from distpf.job import Job
from distpf.job.analysis import AnalysisSettings
from distpf.job.initial import FromFile
from distpf.parallel import agreed, on_root
from distpf.physics.defaults import resolve, resolve_as_released
from distpf.simulation.schedule import reached
from distpf.storage import files, series

if TYPE_CHECKING:
    from mpi4py import MPI

# These say how far to go, how to solve and what to keep. Every other key decides what the answer is.
_MAY_CHANGE = (
    *("solver.", "output.", "checkpoint.", "analysis.", "batch."),
    *("time.end", "time.steady", "time.wall_limit"),
)
# The field counts, not its name or how it is read.
_FILE_KEYS = ("initial.path", "initial.dataset", "initial.rescale", "initial.resample")


def differences(stored: Job, job: Job) -> dict[str, str]:
    """The keys that differ, each with a phrase that gives both values."""
    old, new = stored.settings(), job.settings()
    return {
        key: f"{key} was {_shown(old.get(key))}, is now {_shown(new.get(key))}"
        for key in {**old, **new}
        if key not in _FILE_KEYS and not _same(old.get(key), new.get(key))
    }


def continuation(stored: Job, written: Job, directory: Path, comm: MPI.Comm) -> Job:
    """The stored job with what `written` may change in it; InputError if it changes more. Collective."""
    job = resolve(written)
    if refused := _refused(stored, job):
        with suppress(InputError):  # the run may be an older one, with the defaults of its day
            if len(fewer := _refused(stored, older := resolve_as_released(written))) < len(refused):
                job, refused = older, fewer
    if not refused and not _same_initial_file(stored, job, comm):
        refused = ["initial.path holds another field than the run started from"]
    if refused:
        raise InputError(
            f"{directory} holds a run of a different job: {'; '.join(refused)}. Choose another directory "
            "with -o, or replace that run with --overwrite."
        )
    time = job.time.model_copy(update={"tolerance": stored.time.tolerance})
    kept = {"initial": stored.initial, "scheme": stored.scheme, "time": time}
    return job.model_copy(update={**kept, "analysis": _analysis(stored, job, directory, comm)})


def is_done(status: Mapping[str, Any] | None, stored: Job, job: Job) -> bool:
    """Whether the stored run has finished, and `job` asks for nothing beyond it."""
    if status is None or status["state"] != "finished":
        return False
    if reached(status["time"], job.time.end):
        return True
    return status["reason"] == "steady" and (job.time.steady or 0.0) >= (stored.time.steady or math.inf)


def _refused(stored: Job, job: Job) -> list[str]:
    return [text for key, text in differences(stored, job).items() if not key.startswith(_MAY_CHANGE)]


def _analysis(stored: Job, job: Job, directory: Path, comm: MPI.Comm) -> AnalysisSettings | None:
    """A run that measures goes on measuring. Rows of format 1 do not say how they were measured."""
    if job.analysis is None:
        return stored.analysis
    from distpf.storage.measures import is_format_1

    if not on_root(comm, lambda: is_format_1(series.read_table(directory / files.MEASURES_TABLE))):
        return job.analysis
    old, new = stored.analysis or AnalysisSettings(), job.analysis
    phase = "lower" if old.droplet_phase == "lower" else "upper"
    if new.threshold != old.threshold or new.droplet_phase not in (phase, "minority"):
        raise InputError(
            f"{directory} has measures of format 1, which cannot be continued with another "
            f"analysis.threshold or analysis.droplet_phase. Move {files.MEASURES_TABLE} and "
            f"{files.MEASURES}/ out of it, and its snapshots will be measured anew."
        )
    return new.model_copy(update={"droplet_phase": phase})


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-13)  # computed defaults differ by machine in the last bit
    if isinstance(old, str) and isinstance(new, str):
        return "".join(old.split()) == "".join(new.split())
    return bool(old == new)


def _shown(value: Any) -> str:
    return "not set" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _same_initial_file(stored: Job, job: Job, comm: MPI.Comm) -> bool:
    """Compare the user's file with the run's copy. One that is gone is not missed: the copy serves."""
    if not (isinstance(job.initial, FromFile) and isinstance(stored.initial, FromFile)):
        return True
    from distpf.physics.initial_file import open_field
    from distpf.storage.tiling import slabs

    same = True
    with agreed(comm):
        if job.initial.path.exists() and stored.initial.path.exists():
            whole = tuple(slice(0, cells) for cells in (1, 1, *reversed(job.grid.cells))[-3:])
            with open_field(job, job.initial) as new, open_field(stored, stored.initial) as old:
                share = islice(slabs(whole), comm.rank, None, comm.size)
                same = all(np.array_equal(new(box), old(box)) for _, box in share)
    return all(comm.allgather(same))
