"""Taking measures afterwards, from snapshots, of which each rank reads its own block."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distpf import parallel
from distpf.errors import InputError
from distpf.job.overrides import read_overrides
from distpf.storage.reader import Run, Snapshot
from distpf.storage.status_text import counted
from distpf.study.growth import Measures
from distpf.study.members import StudyRun, find_members

if TYPE_CHECKING:
    from mpi4py import MPI

_ADJUSTABLE = ("analysis.field", "analysis.threshold", "analysis.droplet_phase")


class _Task(NamedTuple):
    """Measure snapshots as the member's job says, and add the rows to those that are `kept`."""

    member: StudyRun
    snapshots: list[Snapshot]
    kept: Measures
    store: bool


def measured_members(
    paths: Sequence[Path],
    anew: bool,
    settings: Sequence[str],
    comm: "MPI.Intracomm | None",
    notify: Callable[[str], None] | None,
) -> list[StudyRun]:
    """The runs under `paths`, each with measures. Without a `comm`, MPI starts only if there is work for it.

    Measures taken `anew` or with other `settings` are not stored, so they never replace a run's own.
    """
    survey = partial(_survey, paths, anew, settings)
    members, tasks = parallel.on_root(comm, survey) if comm else survey()  # one view of a run that is growing
    for task in tasks:
        if notify:
            notify(f"measuring {counted(len(task.snapshots), 'snapshot')} of {task.member.name}")
        _perform(task, parallel.start())
    return members


def _survey(paths: Sequence[Path], anew: bool, settings: Sequence[str]) -> tuple[list[StudyRun], list[_Task]]:
    changes = read_overrides(settings)
    if others := [key for key in changes if key not in _ADJUSTABLE]:
        raise InputError(f"--set {others[0]}: after a run, only {', '.join(_ADJUSTABLE)} can be changed")
    members, tasks = find_members(paths), []
    for member in members:
        run = member.run
        if anew or changes:
            run.job = run.job.replace(changes)
            if not run.snapshots:
                raise InputError(
                    f"{member.name} has no snapshots to measure anew; leave out --set and --snapshots"
                )
            tasks.append(_Task(member, run.snapshots, {}, store=False))
        elif run.job.analysis is None:
            tasks.append(_Task(member, *_unmeasured(run), store=os.access(run.directory, os.W_OK)))
    return members, [task for task in tasks if task.snapshots]


def _unmeasured(run: Run) -> tuple[list[Snapshot], Measures]:
    """The snapshots to measure, and the measures that stand. These outlive snapshots that are deleted."""
    stored = set(zip(run.measures.get("step", ()), run.measures.get("time", ()), strict=True))
    new = [snapshot for snapshot in run.snapshots if (snapshot.step, snapshot.time) not in stored]
    if stored and all(snapshot.step > run.measures["step"][-1] for snapshot in new):
        return new, run.measures
    return run.snapshots, {}  # the run went back to a checkpoint and took other steps


def _perform(task: _Task, comm: "MPI.Intracomm") -> None:
    """Collective. Brings the member's measures up to date on every rank."""
    from distpf.grid import Grid
    from distpf.measures.gauge import gauge_for, measure_snapshots
    from distpf.storage.measures import MeasuresWriter, append_together, columns_of, is_format_1

    member, job, rows, writer = task.member, task.member.run.job, [], None
    with closing(Grid(job.grid, comm)) as grid:
        gauge = gauge_for(job, grid, is_format_1(task.kept))
        last_step = task.kept["step"][-1] if task.kept else -1
        can_merge = gauge.subject.is_family and not gauge.subject.is_sparse
        with parallel.agreed(comm):
            if task.store and comm.rank == 0:
                writer = MeasuresWriter(member.run.directory, last_step, columns_of(gauge.subject))
        # Grains are seen to have merged by comparison with the field that was measured last.
        earlier = [snapshot for snapshot in member.run.snapshots if can_merge and snapshot.step == last_step]
        measurements = islice(measure_snapshots(gauge, grid, earlier + task.snapshots), len(earlier), None)
        for place, measurement in enumerate(measurements, len(task.kept.get("step", ()))):
            rows.append(measurement.row)
            member.unstored[place] = measurement.distributions
            if task.store:
                append_together(writer, measurement, comm)
            else:
                member.unstored_grains[place] = measurement.grains if comm.size == 1 else None
    member.measures = {
        name: np.array([*task.kept.get(name, ()), *column])
        for name, column in zip(rows[0]._fields, zip(*rows, strict=True), strict=True)
        if name in task.kept or not task.kept
    }
