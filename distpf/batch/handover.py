"""Passing a run from one launch to the next, when Slurm requeues a job whose node it has lost touch with.

That node may live on and still write to the shared disk. Its script sees that another has taken its
place and kills its ranks, and a script that is a new Slurm job waits for them to leave the directory:

    python -m distpf.batch.handover kill MARK
    python -m distpf.batch.handover await RUN_DIRECTORY

Scripts that wait in Slurm during an upgrade make the same calls, so their form must stay.
"""

import sys
import time
from contextlib import suppress
from pathlib import Path

from distpf.storage import lock as run_lock

MARK = "DISTPF_ENTRY"  # in the environment of all of a launch's processes
_PATIENCE = 300  # seconds; after that the run itself says who is in its way


def kill_marked(mark: str) -> None:
    """Kill a launch's processes on this machine. Launchers move ranks to other process groups."""
    import psutil

    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(MARK) == mark:
                process.kill()


def is_in_use(directory: str) -> bool:
    try:
        return run_lock.is_held(Path(directory))
    except OSError:  # the run will say what is wrong with its directory
        return False


def await_release(directory: str) -> None:
    deadline = time.monotonic() + _PATIENCE
    if is_in_use(directory):
        print(f"== waiting for an earlier launch to leave {directory}", flush=True)
    while is_in_use(directory) and time.monotonic() < deadline:
        time.sleep(1)


if __name__ == "__main__":
    {"kill": kill_marked, "await": await_release}[sys.argv[1]](sys.argv[2])
