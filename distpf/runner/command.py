"""`distpf run`: a job file's members in turn, and the exit code."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

from distpf import notices, parallel
from distpf.errors import EXIT_RESUMABLE, DistpfError
from distpf.runner.console import Console
from distpf.runner.signals import StopSignals

if TYPE_CHECKING:
    from distpf.job import SweepMember
    from distpf.runner.session import Launch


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

        launch = Launch(comm, console, signals, started, overwrite)
        if members[0].name:
            return _run_sweep(members, launch)
        return 0 if run_job(members[0].job, launch) else EXIT_RESUMABLE
    except DistpfError as error:
        console.say(notices.error(str(error)))
        return error.exit_code
    finally:
        signals.ignore()


def _run_sweep(members: Sequence[SweepMember], launch: Launch) -> int:
    """A member that fails does not hold up the rest. One that stops ends the command."""
    from distpf.runner.launch import run_job

    say = launch.console.say
    failed: dict[str, int] = {}
    for number, member in enumerate(members, 1):
        say(f"member {number} of {len(members)}: {member.name}")
        try:
            if not run_job(member.job, launch, is_member=True):
                return EXIT_RESUMABLE
        except DistpfError as error:
            say(notices.error(f"{member.name}: {error}"))
            failed[member.name] = error.exit_code
    if failed:
        say(notices.error(f"{len(failed)} of {len(members)} members did not finish: {', '.join(failed)}"))
        return min(failed.values())
    say(f"all {len(members)} members have finished")
    return 0
