"""Taking measures while a run goes on."""

from pathlib import Path

from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.job import Job
from distpf.measures.gauge import Gauge
from distpf.parallel import on_root
from distpf.simulation.schedule import Schedule, reached
from distpf.storage import files, series
from distpf.storage.measures import MeasuresWriter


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
        last = on_root(grid.comm, lambda: self._open(directory, -1 if resume_step is None else resume_step))
        self._due = 0.0 if last is None else self._mark_after(last)
        self._gauge = Gauge(job, grid)

    def observe(self, step: int, time: float, phi: Field) -> None:
        if reached(time, self._due):
            with self._grid.timings("analysis"):
                measurement = self._gauge.measure(int(step), float(time), phi)
                on_root(self._grid.comm, lambda: self._writer.append(measurement))
            self._due = self._mark_after(time)

    def sync(self) -> None:
        on_root(self._grid.comm, lambda: self._writer.sync())

    def _open(self, directory: Path, last_step: int) -> float | None:
        """The time of the last measure that is kept, from which the schedule follows."""
        self._writer = MeasuresWriter(directory, last_step)
        times = series.read_table(directory / files.MEASURES_TABLE).get("time")
        return float(times[-1]) if times is not None and times.size else None

    def _mark_after(self, time: float) -> float:
        return min(self._schedule.after(time), self._end)
