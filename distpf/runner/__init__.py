"""Running a job into its directory: starting or resuming it, reporting on it, and stopping it cleanly."""

from __future__ import annotations

import signal
from collections.abc import Sequence
from time import monotonic
from typing import TYPE_CHECKING, Any, overload

from distpf import parallel
from distpf.errors import EXIT_RESUMABLE, InputError
from distpf.runner.signals import StopSignals

if TYPE_CHECKING:
    from distpf.job import Job
    from distpf.storage.reader import Run


@overload
def run(job: Job, *, initial: Any = None, overwrite: bool = False, quiet: bool = False) -> Run: ...


@overload
def run(
    job: Sequence[Job], *, initial: Any = None, overwrite: bool = False, quiet: bool = False
) -> list[Run]: ...


def run(
    job: Job | Sequence[Job], *, initial: Any = None, overwrite: bool = False, quiet: bool = False
) -> Run | list[Run]:
    """Do what `distpf run` does, and open the result. Under mpiexec every rank calls this.

    A list of jobs, such as `load_jobs` makes of a sweep, runs in turn and gives a list. `initial` replaces
    the start, as it does in a `Simulation`.

    After `time.wall_limit` or `distpf stop`, the result's `status["state"]` is "stopped", and a list ends
    there. A signal is meant for the whole script: after the checkpoint it raises KeyboardInterrupt or
    SystemExit(75).
    """
    launched = monotonic()
    with StopSignals() as signals:
        comm = parallel.start()
        signals.install()
        parallel.abort_on_uncaught_exception()
        from distpf.job.schema import require_job
        from distpf.runner.console import Console
        from distpf.runner.launch import run_job
        from distpf.runner.session import Launch
        from distpf.runner.sweep import run_in_turn
        from distpf.storage.reader import open_run

        listed = job if isinstance(job, (list, tuple)) else None
        jobs = [
            require_job(one, needs_start=initial is None) for one in ([job] if listed is None else listed)
        ]
        if len({one.output.directory.absolute() for one in jobs}) < len(jobs):
            raise InputError(
                "two of the jobs would run into one directory; give each its own output.directory"
            )
        launch = Launch(comm, Console(comm.rank == 0, quiet), signals, launched, overwrite)
        if listed is None:
            run_job(jobs[0], launch, initial=initial)
        else:
            del jobs[run_in_turn(jobs, launch, initial) + 1 :]
        received = comm.allreduce(signals.received, max)
    if received:
        raise KeyboardInterrupt if received == signal.SIGINT else SystemExit(EXIT_RESUMABLE)
    runs = [open_run(one.output.directory) for one in jobs]
    return runs[0] if listed is None else runs
