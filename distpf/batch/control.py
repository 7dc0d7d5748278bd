"""Refreshing, cancelling and retrying entries, whichever backend runs them. None needs a worker."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from distpf.batch import local, slurm
from distpf.batch.entry import Entry
from distpf.batch.outcome import LAUNCHES
from distpf.batch.store import Queue
from distpf.errors import DistpfError
from distpf.storage.status import request_stop

POLL = 0.2  # seconds between looks at this machine's runs
_SLURM_POLL = 2.0  # the controller serves a whole cluster
_AFTER_FORCE = 60.0  # Slurm's own grace is 30 s by default


def refresh(queue: Queue, notify: Callable[[str], None]) -> None:
    local.refresh(queue)
    slurm.refresh(queue, notify)


def poll_interval(entries: Iterable[Entry]) -> float:
    return _SLURM_POLL if any(entry.backend == "slurm" for entry in entries) else POLL


def ask_to_stop(queue: Queue, entries: Iterable[Entry], then: str, grace: float) -> None:
    """Record that these jobs are to stop and take the state `then`. A cancellation is never undone."""
    deadline = time.time() + grace
    with queue.transaction():
        for entry in [queue.get(entry.id) for entry in entries]:
            if entry.backend == "local" and entry.state == "queued":
                queue.update(entry, state=then, reason="")
            elif entry.active:
                stop_as = "cancelled" if entry.stop_as == "cancelled" else then
                queue.update(entry, stop_as=stop_as, stop_by=min(deadline, entry.stop_by or deadline))


def press_stop(entry: Entry) -> None:
    """Ask for a checkpoint while there is time, and use force after that. Call it until the job ends."""
    if entry.state == "running" and time.time() < (entry.stop_by or 0):
        with suppress(DistpfError):  # an unwritable run directory leaves only force
            request_stop(entry.directory)
    elif entry.backend == "slurm":
        slurm.cancel(entry)
    else:
        local.kill(entry)


def cancel(queue: Queue, entries: list[Entry], grace: float, notify: Callable[[str], None]) -> None:
    """Stop these jobs, and wait until they have stopped."""
    ask_to_stop(queue, entries, "cancelled", grace)
    give_up = time.monotonic() + grace + _AFTER_FORCE
    while entries := [now for entry in entries if (now := queue.get(entry.id)).stop_as]:
        if time.monotonic() > give_up:
            raise DistpfError(
                f"job {entries[0].id} has not stopped on {entries[0].host or 'its nodes'}. "
                "Look at it there, or repeat this command."
            )
        for entry in entries:
            press_stop(entry)
        time.sleep(poll_interval(entries))
        refresh(queue, notify)


def retry(queue: Queue, entry: Entry) -> Entry:
    """Queue an entry that is not active, with all its retries. The run resumes from its checkpoint."""
    with queue.transaction():
        entry = queue.get(entry.id)
        if entry.active:
            return entry
        queue.require_unclaimed(entry)
        (entry.folder / LAUNCHES).unlink(missing_ok=True)
        if entry.backend == "slurm":
            queue.unpack(entry)
            entry = queue.update(entry, slurm_job=slurm.submit(entry))
        return queue.update(entry, state="queued", reason="", overtaken=0)
