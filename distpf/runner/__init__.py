"""Running a job into its directory: starting or resuming it, reporting on it, and stopping it cleanly."""

from __future__ import annotations

import signal
from time import monotonic
from typing import TYPE_CHECKING

from distpf import parallel
from distpf.errors import EXIT_RESUMABLE
from distpf.runner.signals import StopSignals

if TYPE_CHECKING:
    from distpf.job import Job
    from distpf.storage.reader import Run


def run(job: Job, *, overwrite: bool = False, quiet: bool = False) -> Run:
    """Do what `distpf run` does, and open the result. Under mpiexec every rank calls this.

    After `time.wall_limit` or `distpf stop`, the result's `status["state"]` is "stopped". A signal is
    meant for the whole script: after the checkpoint it raises KeyboardInterrupt or SystemExit(75).
    """
    launched = monotonic()
    with StopSignals() as signals:
        comm = parallel.start()
        signals.install()
        parallel.abort_on_uncaught_exception()
        from distpf.runner.console import Console
        from distpf.runner.launch import run_job
        from distpf.runner.session import Launch
        from distpf.simulation.interactive import require_job
        from distpf.storage.reader import open_run

        run_job(require_job(job), Launch(comm, Console(comm.rank == 0, quiet), signals, launched, overwrite))
        received = comm.allreduce(signals.received, max)
    if received:
        raise KeyboardInterrupt if received == signal.SIGINT else SystemExit(EXIT_RESUMABLE)
    return open_run(job.output.directory)
