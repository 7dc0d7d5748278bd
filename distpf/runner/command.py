"""`distpf run`: a job file's members in turn, and the exit code."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from time import monotonic

from distpf import notices, parallel
from distpf.errors import EXIT_RESUMABLE, DistpfError
from distpf.runner.console import Console
from distpf.runner.signals import StopSignals


def run_file(path: Path, settings: Sequence[str], directory: str | None, overwrite: bool, quiet: bool) -> int:
    started, signals = monotonic(), StopSignals()
    signals.install()
    comm = parallel.start()
    signals.install()
    console = Console(comm.rank == 0, quiet)
    try:
        from distpf.job import load_sweep
        from distpf.job.overrides import read_overrides

        with parallel.agreed(comm):
            overrides = read_overrides(settings) | (
                {} if directory is None else {"output.directory": directory}
            )
            members = load_sweep(path, overrides)
        from distpf.runner.launch import run_job
        from distpf.runner.session import Launch
        from distpf.runner.sweep import run_in_turn

        launch = Launch(comm, console, signals, started, overwrite)
        if members[0].name:
            finished = run_in_turn([member.job for member in members], launch)
            return 0 if finished == len(members) else EXIT_RESUMABLE
        return 0 if run_job(members[0].job, launch) else EXIT_RESUMABLE
    except DistpfError as error:
        console.say(notices.error(str(error)))
        return error.exit_code
    finally:
        signals.ignore()
