"""Runs on this machine. They do not depend on the worker that launched them.

Each is a shell in a session of its own, which holds the entry's lock, runs mpiexec and records its
exit code. So any process can tell whether the run is alive, and settle its entry when it is not.
"""

import os
import socket
import subprocess
import time

from distpf.batch import locks
from distpf.batch.entry import Entry
from distpf.batch.handover import MARK, is_in_use, kill_marked
from distpf.batch.outcome import LAUNCHES, exit_codes, judge, record
from distpf.batch.scheduling import Choice
from distpf.batch.store import Queue

_RECORDING_EXIT = 'record=$1; shift; "$@"; echo "exit $?" >>"$record"'

# The worker shares out the cores. Left alone, Open MPI would bind every job to the first ones.
_ENVIRONMENT_DEFAULTS = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def launch(queue: Queue, choice: Choice, worker: str) -> subprocess.Popen[bytes] | None:
    """Claim the chosen entry and start it. None if somebody else changed it first."""
    entry, host = choice.entry, socket.gethostname()
    with queue.transaction():
        if queue.get(entry.id) != entry:
            return None
        queue.unpack(entry)
        lock = locks.hold(entry.folder / "lock")
        record(entry.folder, "started")
        queue.update(entry, state="running", worker=worker, host=host, overtaken=0)
        for passed in choice.passed:
            queue.update(passed, overtaken=passed.overtaken + entry.ranks)

    command = ["mpiexec", "-n", str(entry.ranks), *entry.run_command]
    with lock, entry.log.open("a") as log:
        print(f"== {time.strftime('%F %T')} started on {host}", file=log, flush=True)
        return subprocess.Popen(
            ["/bin/sh", "-c", _RECORDING_EXIT, "sh", str(entry.folder / LAUNCHES), *command],
            cwd=entry.submitted_from if os.access(entry.submitted_from, os.X_OK) else entry.folder,
            env=_ENVIRONMENT_DEFAULTS | os.environ | {MARK: entry.folder.name},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            pass_fds=[lock.fileno()],
            start_new_session=True,
            preexec_fn=lambda: locks.show_to_other_nodes(lock),
        )


def refresh(queue: Queue) -> None:
    """Settle every entry whose run has ended."""
    for entry in queue.having("running", "local"):
        if _is_alive(entry):
            continue
        with queue.transaction():
            if queue.get(entry.id) == entry and not _is_alive(entry):
                outcome = judge(entry.folder, entry.directory, entry.retries)
                if outcome.state != "finished":
                    kill(entry)  # ranks can outlive their launcher
                queue.settle(entry, *outcome)


def kill(entry: Entry) -> None:
    kill_marked(entry.folder.name)


def _is_alive(entry: Entry) -> bool:
    if locks.is_held(entry.folder / "lock"):
        return True
    if entry.host == socket.gethostname() or (exit_codes(entry.folder) or [None])[-1] is not None:
        return False
    # From here its ranks cannot be killed, and its lock may be out of sight. Their heartbeat is not.
    return is_in_use(entry.directory)
