"""A run that starts from arrays. Its job names the run's own copy of them, as if that were there already."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from distpf.grid import Grid
from distpf.initial.grain_numbers import grain_numbers
from distpf.initial.starts import fill_group
from distpf.job import Job
from distpf.job.initial import INITIAL_KEYS, ORIENTING_KEYS
from distpf.model import FieldGroup, model_of
from distpf.notices import Notify
from distpf.parallel import agreed
from distpf.runner.resume import another_job
from distpf.simulation.given import given_block, starts_by_group
from distpf.storage import files

if TYPE_CHECKING:
    from mpi4py import MPI

Blocks = dict[str, np.ndarray]  # for each group that is given, this rank's blocks of its members


def with_arrays(job: Job, initial: Any, comm: MPI.Intracomm, notify: Notify) -> tuple[Job, Blocks]:
    """Collective. `initial` is as a Simulation takes it."""
    if initial is None:
        return job, {}
    with agreed(comm):
        starts = starts_by_group(job, initial)
    given, grid = [group for group in model_of(job).groups if group.name in starts], Grid(job.grid, comm)
    blocks = {group.name: given_block(job, grid, group, starts[group.name], notify) for group in given}
    copy = job.output.directory.absolute() / files.INITIAL
    changes = {g.key(f"initial.{key}"): x for g in given for key, x in _start_at(copy, g).items()}
    return job.replace(changes), blocks


def _start_at(path: Path, group: FieldGroup) -> dict[str, Any]:
    """A sparse family's array is a map of grains, which keep the orientations of the job."""
    others = dict.fromkeys(key for key in INITIAL_KEYS if key not in ORIENTING_KEYS)
    if not group.is_sparse:
        return others | {"kind": "file", "path": path, "seed": None}
    return others | {"kind": "grains", "path": path, "seed": getattr(group.initial, "seed", None)}


def require_the_same(kept: Job, blocks: Blocks, comm: MPI.Intracomm) -> None:
    """As those that the run of the `kept` job started from. Collective."""
    if not blocks:
        return
    box = Grid(kept.grid, comm).box
    with agreed(comm):
        for group in (group for group in model_of(kept).groups if group.name in blocks):
            block = blocks[group.name]
            before, now = np.empty(block.shape), np.empty(block.shape)
            if group.is_sparse:
                before[0], now[0] = (grain_numbers(kept, group, box, given) for given in (None, block[0]))
            else:
                fill_group(kept, group, box, before)
                fill_group(kept, group, box, now, block)
            if not np.allclose(before, now, rtol=1e-13, atol=0):  # a sum to one is scaled once more
                reason = f"initial= holds another {group.name} than the run started from"
                raise another_job(kept.output.directory, [reason])
