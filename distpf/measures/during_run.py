"""Taking measures while a run goes on."""

from contextlib import suppress
from pathlib import Path

from distpf.errors import InputError
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.job import Job
from distpf.measures.gauge import Gauge, measure_snapshots
from distpf.parallel import on_root
from distpf.simulation.schedule import Schedule, reached
from distpf.storage import files
from distpf.storage.measures import Measurement, MeasuresWriter, is_format_1
from distpf.storage.reader import Snapshot


class Recorder:
    """Measures the start, the end, and the first step to reach each mark. Every method is collective.

    It never shortens a step, so a run has the same result with or without it.
    """

    def __init__(self, job: Job, grid: Grid, directory: Path, resume_step: int | None) -> None:
        settings = job.analysis
        assert settings is not None
        self._grid, self._end = grid, job.time.end
        self._schedule = Schedule.of(
            settings.every, settings.times, settings.per_decade, settings.first_time(job.time.end)
        )
        last_step = -1 if resume_step is None else resume_step
        last, format_1, unmeasured = on_root(grid.comm, lambda: self._open(directory, last_step))
        self._gauge = Gauge(job, grid, format_1)
        with grid.timings("analysis"):
            for measurement in measure_snapshots(self._gauge, grid, unmeasured):
                self._store(measurement)
                last = measurement.row.time
        self._due = 0.0 if last is None else self._mark_after(last)

    def observe(self, step: int, time: float, phi: Field) -> None:
        if reached(time, self._due):
            with self._grid.timings("analysis"):
                self._store(self._gauge.measure(int(step), float(time), phi))
            self._due = self._mark_after(time)

    def sync(self) -> None:
        on_root(self._grid.comm, lambda: self._writer.sync())

    def _store(self, measurement: Measurement) -> None:
        on_root(self._grid.comm, lambda: self._writer.append(measurement))

    def _open(self, directory: Path, last_step: int) -> tuple[float | None, bool, list[Snapshot]]:
        """The time of the last measure that is kept, from which the schedule follows; whether it is of
        format 1; and, if the run is only now given an [analysis] table, the snapshots that it has."""
        self._writer = MeasuresWriter(directory, last_step)
        if len((kept := self._writer.kept).get("time", ())):
            return float(kept["time"][-1]), is_format_1(kept), []
        earlier = []
        for snapshot in map(Snapshot, files.list_numbered(directory / files.SNAPSHOTS)):
            with suppress(InputError):  # one unreadable snapshot is no reason to give up the run
                if snapshot.step <= last_step:
                    earlier.append(snapshot)
        return None, False, earlier

    def _mark_after(self, time: float) -> float:
        return min(self._schedule.after(time), self._end)
