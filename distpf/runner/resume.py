"""Whether a job is the one that a directory already holds, and so may continue it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distpf import advice
from distpf.errors import InputError
from distpf.grid import cells
from distpf.initial.grain_numbers import number_tiles
from distpf.initial.shape import open_level_set
from distpf.initial.starts import group_tiles, small_tiles
from distpf.job import Job
from distpf.job.analysis import AnalysisSettings
from distpf.job.field_tables import input_files
from distpf.job.keys import copy_with, value_at
from distpf.job.schema import effective_settings
from distpf.model import model_of
from distpf.model.defaults import defaults_follow_the_end, resolve_as_released
from distpf.model.subject import subject
from distpf.parallel import agreed, on_root
from distpf.simulation.schedule import reached
from distpf.storage import files, series

if TYPE_CHECKING:
    from mpi4py import MPI

# These say how far to go, how to solve and what to keep. Every other key decides what the answer is.
_MAY_CHANGE = (
    *("solver.", "output.", "checkpoint.", "analysis.", "batch."),
    *("time.end", "time.steady", "time.wall_limit"),
)
# What a file holds counts, not its name or how it is read.
_FILE_KEY = re.compile(
    r"(fields\.\w+\.)?initial\.(path|dataset|columns|rescale|resample)|grid\.inside_(dataset|labels)"
)
_HELD = {"path": "field", "orientations": "table"}
_KEPT = ("grid", "model", "fields", "initial", "scheme", "time.tolerance")  # so fields keep their order too


def differences(stored: Job, job: Job) -> dict[str, str]:
    """The keys that differ, each with a phrase that gives both values."""
    old, new = effective_settings(stored), effective_settings(job)
    if "solver.rtol" in old:  # a run may have stored the default
        new.setdefault("solver.rtol", job.solver.rtol)
    if stored.grid.has_mask and job.grid.has_mask:
        new["grid.inside_file"], new["grid.inside"] = old["grid.inside_file"], None
    new |= {key: old[key] for key in old.keys() & new.keys() if key.endswith("initial.orientations")}
    return {
        key: f"{key} was {_shown(old.get(key))}, is now {_shown(new.get(key))}"
        for key in {**old, **new}
        if not _FILE_KEY.fullmatch(key) and not _same(old.get(key), new.get(key))
    }


def continuation(stored: Job, written: Job, job: Job, directory: Path, comm: MPI.Comm) -> Job:
    """The stored job with what `job`, which is `written` resolved, may change in it. Collective."""
    standing = job.settings().keys() - written.settings().keys() if defaults_follow_the_end(job) else set()
    if refused := _refused(stored, job, standing):
        with suppress(InputError):  # the run may be an older one, with the defaults of its day
            older = resolve_as_released(written)
            if len(fewer := _refused(stored, older, standing)) < len(refused):
                job, refused = older, fewer
    kept = copy_with(job, {key: value_at(stored, key) for key in _KEPT})
    refused = refused or _changed_files(kept, job, comm)
    if refused:
        raise another_job(directory, refused)
    return kept.model_copy(update={"analysis": _analysis(stored, job, directory, comm)})


def another_job(directory: Path, reasons: list[str]) -> InputError:
    return InputError(
        f"{directory} holds a run of a different job: {'; '.join(reasons)}. Choose another directory "
        f"with {advice.directory()}, or replace that run with {advice.overwrite()}."
    )


def is_done(status: Mapping[str, Any], stored: Job, job: Job) -> bool:
    """Whether `job` asks for nothing beyond the stored run, which has finished."""
    if reached(status["time"], job.time.end):
        return True
    return status["reason"] == "steady" and (job.time.steady or 0.0) >= (stored.time.steady or math.inf)


def _refused(stored: Job, job: Job, standing: set[str]) -> list[str]:
    found = differences(stored, job)
    return [text for key, text in found.items() if not (key.startswith(_MAY_CHANGE) or key in standing)]


def _analysis(stored: Job, job: Job, directory: Path, comm: MPI.Comm) -> AnalysisSettings | None:
    """A run that measures goes on measuring. Rows do not name their field, nor in format 1 their phase."""
    if job.analysis is None:
        return stored.analysis
    from distpf.storage.measures import is_format_1

    table = on_root(comm, lambda: series.read_table(directory / files.MEASURES_TABLE))
    anew = (
        f"Move {files.MEASURES_TABLE} and {files.MEASURES}/ out of it, and its snapshots will be "
        "measured anew."
    )
    if table and (measured := subject(stored).name) != subject(job).name:
        raise InputError(
            f"{directory} has measures of {measured}, which cannot be continued with another "
            f"analysis.field. {anew}"
        )
    if not is_format_1(table):
        return job.analysis
    old, new = stored.analysis or AnalysisSettings(), job.analysis
    phase = "lower" if old.droplet_phase == "lower" else "upper"
    if new.threshold != old.threshold or new.droplet_phase not in (phase, "minority"):
        raise InputError(
            f"{directory} has measures of format 1, which cannot be continued with another "
            f"analysis.threshold or analysis.droplet_phase. {anew}"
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


def _changed_files(kept: Job, job: Job, comm: MPI.Comm) -> list[str]:
    """Compare the user's files with the run's copy. One that is gone is not missed: the copy serves."""
    copies = input_files(kept)
    with agreed(comm):
        present = [key for key, path in input_files(job).items() if path.exists() and copies[key].exists()]
        present += ["grid.inside"] * (job.grid.has_mask and not job.grid.inside_file)
        changed = [key for key in present if not _holds_the_same(kept, job, key, comm)]
    return [
        f"{key} holds another {_HELD.get(key.rpartition('.')[2], 'shape')} than the run started from"
        for key in sorted(set(comm.allreduce(changed)))
    ]


def _holds_the_same(kept: Job, job: Job, key: str, comm: MPI.Comm) -> bool:
    """As the run would see it, in this rank's share of the grid."""
    tiles = small_tiles(cells.whole(job.grid), len(model_of(job).members))
    share = list(islice(tiles, comm.rank, None, comm.size))
    if key.startswith("grid."):
        with open_level_set(kept) as old, open_level_set(job) as new:
            return all(np.array_equal(old(tile), new(tile)) for tile in share)
    if key.endswith("orientations"):
        return input_files(kept)[key].read_bytes() == input_files(job)[key].read_bytes()
    job = copy_with(job, {"grid": kept.grid, "model": kept.model})
    was, now = ({g.key("initial.path"): g for g in model_of(one).groups}[key] for one in (kept, job))
    starts: Any = partial(number_tiles, box=cells.whole(job.grid)) if now.is_sparse else group_tiles
    pairs = zip(starts(kept, was, share), starts(job, now, share), strict=True)
    return all(np.array_equal(before[1], after[1]) for before, after in pairs)
