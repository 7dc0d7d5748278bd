"""The members of a sweep, one after another."""

from collections.abc import Sequence
from typing import Any

from distpf import notices
from distpf.errors import DistpfError, InputError, NumericalError
from distpf.job import Job
from distpf.runner.launch import run_job
from distpf.runner.session import Launch


def run_in_turn(jobs: Sequence[Job], launch: Launch, initial: Any = None) -> int:
    """How many have finished: all, or those before one that stopped early.

    One that fails does not hold up the rest, and is raised after them.
    """
    say = launch.console.say
    failed: dict[str, type[DistpfError]] = {}
    for place, job in enumerate(jobs):
        name = job.output.directory.name
        say(f"member {place + 1} of {len(jobs)}: {name}")
        try:
            if not run_job(job, launch, is_member=True, initial=initial):
                return place
        except DistpfError as error:
            say(notices.error(f"{name}: {error}"))
            failed[name] = type(error)
    if failed:
        kinds = (InputError, NumericalError, DistpfError)
        kind = next(kind for kind in kinds if all(issubclass(own, kind) for own in failed.values()))
        raise kind(f"{len(failed)} of {len(jobs)} members did not finish: {', '.join(failed)}")
    say(f"all {len(jobs)} members have finished")
    return len(jobs)
