"""Taking measures while a run goes on."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from distpf.errors import InputError
from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.job import Job
from distpf.measures.gauge import gauge_for, measure_snapshots
from distpf.model.subject import subject
from distpf.notices import Notify, warning
from distpf.parallel import on_root
from distpf.simulation.schedule import Schedule, reached
from distpf.storage import files
from distpf.storage.checkpoints import Checkpoint
from distpf.storage.measures import (
    GrainRow,
    Measurement,
    MeasuresWriter,
    append_together,
    columns_of,
    is_format_1,
)
from distpf.storage.reader import Snapshot

_OWNERS = "measured_owners"  # in a checkpoint, so that a resumed run misses no merging of grains


class Recorder:
    """Measures the start, the end, and the first step to reach each mark. Every method is collective.

    It never shortens a step, so a run has the same result with or without it.
    """

    def __init__(
        self, job: Job, grid: Grid, directory: Path, resumed: Checkpoint | None, notify: Notify
    ) -> None:
        assert job.analysis is not None
        self._grid, self._end, self._notify, self._subject = grid, job.time.end, notify, subject(job)
        self._schedule = Schedule.of(job.analysis, job.analysis.first_time(job.time.end))
        self._writer: MeasuresWriter | None = None  # rank 0 has it
        last_step = int(resumed.scalars["loop"]["step"]) if resumed else -1
        last, format_1, unmeasured = on_root(grid.comm, lambda: self._open(directory, last_step))
        self._gauge = gauge_for(job, grid, format_1)
        if resumed and last is not None and resumed.read(_OWNERS, grid.layout.piece(owners := grid.field())):
            self._gauge.owners = owners.astype(np.int16)
        with grid.timings("analysis"):
            for measurement in measure_snapshots(self._gauge, grid, unmeasured):
                self._store(measurement)
                last = measurement.row.time
        self._due = 0.0 if last is None else self._mark_after(last)

    def observe(self, step: int, time: float, fields: Mapping[str, Field]) -> None:
        if reached(time, self._due):
            with self._grid.timings("analysis"):
                self._store(self._gauge.measure(int(step), float(time), fields))
            self._due = self._mark_after(time)

    def save(self, pieces: dict[str, Piece]) -> None:
        """Add to a checkpoint, and make the measures so far as durable as it is."""
        if self._gauge.owners is not None:
            pieces[_OWNERS] = self._grid.layout.piece(self._gauge.owners)
        on_root(self._grid.comm, lambda: self._writer.sync() if self._writer else None)

    def _store(self, measurement: Measurement) -> None:
        append_together(self._writer, measurement, self._grid.comm)
        if (
            self._subject.is_polycrystal
            and isinstance(row := measurement.row, GrainRow)
            and row.merged_grains
        ):
            self._notify(
                warning(
                    f"grains of one member of {self._subject.name} have merged: that biases the growth "
                    f"law, and a larger {self._subject.group.key('count')} makes it rarer"
                )
            )

    def _open(self, directory: Path, last_step: int) -> tuple[float | None, bool, list[Snapshot]]:
        """The time of the last measure that is kept, from which the schedule follows; whether it is of
        format 1; and the snapshots since then, if the run went past a mark without an [analysis] table."""
        self._writer = MeasuresWriter(directory, last_step, columns_of(self._subject))
        kept = self._writer.kept
        last = float(kept["time"][-1]) if len(kept.get("time", ())) else None
        since: list[Snapshot] = []
        for path in reversed(files.list_numbered(directory / files.SNAPSHOTS)):
            with suppress(InputError):  # one unreadable snapshot is no reason to give up the run
                if (snapshot := Snapshot(path)).step > last_step:
                    continue
                if last is not None and snapshot.time <= last:
                    break
                since.insert(0, snapshot)
        is_overdue = last is None or any(reached(each.time, self._mark_after(last)) for each in since)
        return last, is_format_1(kept), since if is_overdue else []

    def _mark_after(self, time: float) -> float:
        return min(self._schedule.after(time), self._end)
