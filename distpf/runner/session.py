"""One stretch of a run, from its start or a checkpoint to its end or a stop: the loop joined to storage."""

from __future__ import annotations

import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distpf.errors import DistpfError, NumericalError
from distpf.initial.grain_map import grain_maps
from distpf.job import Job
from distpf.job.field_tables import input_files
from distpf.job.fields import listed
from distpf.job.initial import FromFile
from distpf.model import model_of
from distpf.notices import NoticeLog, warning
from distpf.parallel import agreed
from distpf.runner.arrays import Blocks
from distpf.runner.console import Console
from distpf.runner.progress import Reporter
from distpf.runner.signals import StopSignals
from distpf.simulation.loop import Loop
from distpf.simulation.schedule import Schedule
from distpf.simulation.setup import Setup
from distpf.storage import collective, files, series, status_text
from distpf.storage import directory as stored
from distpf.storage.checkpoints import Checkpoint, Checkpoints, Scalars
from distpf.storage.snapshots import SnapshotWriter, write_fields
from distpf.storage.status import REQUESTED, stop_requested, write_status

if TYPE_CHECKING:
    from mpi4py import MPI

# Stop codes are signal numbers, and these two.
_WALL_LIMIT, _REQUEST = 1000, 1001
_STOP_REASONS = {_WALL_LIMIT: "wall_limit", _REQUEST: REQUESTED}

# By the wall clock: often at first, for short runs, and later sparing a shared file system.
_POLLS = Schedule(lambda clock: clock + min(max(0.2, clock / 100), 1.0))
_STATUS_UPDATES = Schedule(lambda clock: clock + min(max(1.0, clock / 30), 10.0))


@dataclass(frozen=True)
class Launch:
    """What one command, or one call of `distpf.run`, gives to each job that it runs."""

    comm: MPI.Intracomm
    console: Console
    signals: StopSignals
    started: float  # on the monotonic clock
    overwrite: bool


class Session:
    """Every method but `record_failure` is collective."""

    def __init__(self, job: Job, launch: Launch, checkpoints: Checkpoints, log: NoticeLog) -> None:
        self._job, self._launch, self._checkpoints = job, launch, checkpoints
        self._directory = job.output.directory
        self._is_root = launch.comm.rank == 0
        self._reporter = Reporter(job, launch.comm.size)
        self._log = log
        self._setup = Setup(job, launch.comm, log)
        self._grid, self._stepper = self._setup.grid, self._setup.stepper
        self._loop = Loop(self._stepper, self._grid, job.time.end, job.time.steady, launch.started)
        self._series = series.SeriesWriter(self._directory / files.SERIES, series.columns(job))
        self._snapshots = SnapshotWriter(self._directory, job, self._grid, 0)
        self._recorder: Any = None
        self._snapshot_step = -1
        self._saved: tuple[int, int] | None = None  # the step and the snapshots of the newest checkpoint
        self._owns_status = False  # until then, a failure leaves the directory as it was

    def run(self, checkpoint: Checkpoint | None, given: Blocks) -> bool:
        """True if the run has finished, False if it stopped early. It uses up the `given` starts."""
        loop, launch = self._loop, self._launch
        self._introduce(checkpoint)
        if checkpoint is None:
            self._start(given)
        else:
            self._resume(checkpoint)
        given.clear()
        self._add_callbacks()
        launch.signals.tell(loop.stop)
        loop.run()
        if loop.outcome and self._snapshot_step != loop.steps:
            self._write_snapshot()
        if self._saved != (loop.steps, self._snapshots.count):
            self._write_checkpoint()
        if loop.outcome:
            status = self._status("finished", loop.outcome)
        else:
            reason = _STOP_REASONS.get(loop.stop_code) or signal.Signals(loop.stop_code).name
            status = self._status("stopped", reason)
        self._on_root(lambda: write_status(self._directory, status))
        launch.console.end_progress()
        launch.console.say(status_text.summary(self._directory, status))
        return loop.outcome is not None

    def close(self) -> None:
        self._launch.signals.tell(None)
        self._setup.close()

    def fail_together(self, error: DistpfError) -> None:
        """Save what there is to inspect. The checkpoints are left alone."""
        if self._owns_status and isinstance(error, NumericalError):
            path, stepper, loop = self._directory / files.FAILED, self._stepper, self._loop
            fields = stepper.failed or stepper.fields
            with suppress(OSError):
                write_fields(path, self._job, self._grid, fields, loop.steps, loop.time, exact=True)
                self._launch.console.say(f"the field at the failure is in {path}")
        if self._is_root:
            self.record_failure(error)

    def record_failure(self, error: BaseException) -> None:
        """From any one rank, and as far as the disk allows."""
        self._launch.console.end_progress()
        if not self._owns_status:
            return
        if self._is_root and self._snapshots.count:
            for save in (self._series.flush, self._snapshots.write_index):
                with suppress(OSError):
                    save()
        with suppress(OSError):
            write_status(self._directory, self._status("failed", error))

    def _introduce(self, checkpoint: Checkpoint | None) -> None:
        job, grid, say = self._job, self._grid, self._launch.console.say
        ranks = status_text.by_axis(grid.process_grid[::-1][: grid.ndim])
        step = f"automatic steps (tolerance {job.time.tolerance:g})" if job.time.step == "auto" else ""
        cells, size = map(status_text.by_axis, (job.grid.cells, job.grid.size))
        rows = {
            "grid": f"{cells} cells, size {size}, "
            + ", ".join(job.grid.boundary if len(set(job.grid.boundary)) > 1 else job.grid.boundary[:1]),
            "ranks": f"{grid.comm.size} as {ranks}" if grid.comm.size > 1 else "1",
            "time": f"to {job.time.end:g} in {step or f'steps of {job.time.step:g}'}",
            "output": str(self._directory),
        }
        if model_of(job).naming.is_by_field:
            each = (
                f"{group.name} (grains)" if group.is_sparse else listed({group.name: group.count})
                for group in model_of(job).groups
            )
            rows = {"fields": ", ".join(each), **rows}
        if checkpoint:
            state = checkpoint.scalars["loop"]
            rows["resume"] = f"from step {state['step']:,.0f}, t = {state['time']:.10g}"
        say(status_text.table(f"{job.name}: {self._stepper.name}", rows))
        if grid.comm.size > 1 and not collective.is_parallel():
            say("h5py has no MPI support, so the ranks write in turn; `distpf doctor` shows how to add it")

    def _start(self, given: Blocks) -> None:
        self._setup.fill_initial_field(given)
        try:
            self._stepper.start()
        except NumericalError:
            self._clear_directory()  # to have somewhere to record the failure; bad input touches nothing
            raise
        self._clear_directory()
        self._open_outputs(resumed=None)
        self._record_step()
        self._write_snapshot()
        self._update_status()

    def _clear_directory(self) -> None:
        directory, needed = self._directory, {path.resolve() for path in input_files(self._job).values()}

        def clear() -> None:
            for path in stored.results(directory):
                is_evidence = path.suffix == ".damaged" or path in self._checkpoints.damaged
                if path.resolve() not in needed and (self._launch.overwrite or not is_evidence):
                    files.remove([path])
            stored.store_job(directory, self._job)

        self._on_root(clear)
        self._owns_status = True
        self._copy_inputs()

    def _copy_inputs(self) -> None:
        """Whatever came from files, as it was read."""
        job, grid = self._job, self._grid
        from_files = (group for group in model_of(job).groups if isinstance(group.initial, FromFile))
        names = [name for group in from_files for name in group.members]
        copies = {name: self._stepper.fields[name] for name in names}
        with agreed(grid.comm):
            copies |= grain_maps(job, grid.box)
        if (family := model_of(job).grains) and getattr(family.initial, "path", None):
            copies[family.stored[0]] = self._stepper.fields[family.stored[0]]
        if job.grid.has_mask and grid.domain:
            copies["inside"] = grid.domain.inside
        if copies:
            with grid.timings("output"):
                write_fields(self._directory / files.INITIAL, job, grid, copies, 0, 0.0, exact=True)

    def _resume(self, checkpoint: Checkpoint) -> None:
        with self._grid.timings("output"):
            self._stepper.restore(dict(checkpoint.scalars["stepper"]), checkpoint.read)
        self._loop.restore(checkpoint.scalars["loop"])
        self._snapshots.count = int(checkpoint.scalars["output"]["snapshots"])
        self._snapshot_step = int(checkpoint.scalars["output"]["snapshot_step"])
        steps = self._reporter.first_step = self._loop.steps
        self._saved = (steps, self._snapshots.count)
        self._owns_status = True

        def go_back() -> None:
            write_status(self._directory, self._status("running"))  # no longer "finished", before all else
            stored.store_job(self._directory, self._job)
            files.remove([self._directory / files.FAILED])
            if missing := steps + 1 - series.drop_rows_after(self._directory / files.SERIES, steps):
                self._launch.console.say(
                    warning(f"{files.SERIES} has lost {status_text.counted(missing, 'row')}; the run goes on")
                )

        self._on_root(go_back)
        self._open_outputs(resumed=checkpoint)

    def _open_outputs(self, resumed: Checkpoint | None) -> None:
        self._checkpoints.set_damaged_aside()
        self._on_root(self._snapshots.drop_later_ones)
        if self._job.analysis is not None:
            from distpf.measures.during_run import Recorder

            self._recorder = Recorder(self._job, self._grid, self._directory, resumed, self._log)

    def _add_callbacks(self) -> None:
        """In an order that lets a checkpoint count everything written at its own step."""
        job, loop = self._job, self._loop
        loop.call(self._record_step)
        loop.call(self._write_snapshot, Schedule.of(job.output))
        loop.agree()
        loop.call(self._write_periodic_checkpoint, Schedule(lambda now: now + job.checkpoint.every), "clock")
        loop.call(self._update_status, _STATUS_UPDATES, "clock")
        loop.call(self._poll, _POLLS, "clock")
        if (limit := job.time.wall_limit) is not None:
            # Due after the first step at the earliest, so that repeating a run always makes progress.
            loop.call(self._stop_at_wall_limit, Schedule(lambda now: limit), "clock")

    def _record_step(self) -> None:
        if self._is_root:
            self._series.append(self._loop.row().values())
        if self._recorder is not None:
            self._recorder.observe(self._loop.steps, self._loop.time, self._stepper.fields)

    def _write_snapshot(self) -> None:
        with self._grid.timings("output"):
            fields = {**self._stepper.fields, **self._stepper.outputs(self._loop.time)}
            self._snapshots.write(fields, self._loop.steps, self._loop.time)
        self._snapshot_step = self._loop.steps

    def _write_periodic_checkpoint(self) -> None:
        if not self._loop.outcome:  # the last one follows the last snapshot
            self._write_checkpoint()
            self._update_status()

    def _write_checkpoint(self) -> None:
        def make_durable() -> None:
            self._series.flush(durably=True)
            self._snapshots.write_index()
            files.sync_folder(self._directory / files.SNAPSHOTS)

        with self._grid.timings("output"):
            self._on_root(make_durable)
            scalars: dict[str, float] = {}
            pieces: dict[str, Any] = {}
            self._stepper.save(scalars, pieces)
            if self._recorder is not None:
                self._recorder.save(pieces)
            output = {"snapshots": self._snapshots.count, "snapshot_step": self._snapshot_step}
            everything: Scalars = {"stepper": scalars, "loop": self._loop.state(), "output": output}
            self._checkpoints.write(everything, pieces, self._job.checkpoint.keep)
        self._saved = (self._loop.steps, self._snapshots.count)

    def _update_status(self) -> None:
        def update() -> None:
            self._series.flush()
            write_status(self._directory, self._status("running"))

        self._on_root(update)

    def _poll(self) -> None:
        def poll() -> None:
            self._reporter.sample(self._loop)
            self._launch.console.progress(self._status("running"))
            if stop_requested(self._directory):
                self._loop.stop(_REQUEST)

        self._on_root(poll)
        self._loop.agree()

    def _stop_at_wall_limit(self) -> None:
        if not self._loop.stop_code:
            self._loop.stop(_WALL_LIMIT)
            self._loop.agree()

    def _status(self, state: str, reason: str | BaseException | None = None) -> dict[str, Any]:
        status = self._reporter.status(self._loop, self._grid.timings.seconds, state, reason)
        stored = {"snapshots": self._snapshots.count, "checkpoint_step": (self._saved or [None])[0]}
        return {**status, **stored, "warnings": self._log.warnings}

    def _on_root(self, function: Callable[[], object]) -> None:
        with self._grid.timings("output"), agreed(self._grid.comm):
            if self._is_root:
                function()
