"""Talking to Slurm, through sbatch, squeue, scancel and sinfo.

Slurm says only whether a job still waits or runs, and forgets it soon after. How it ended is read from
the entry's record of launches and from the run directory, so accounting need not be set up.
"""

from collections import defaultdict
from collections.abc import Callable

from distpf.batch.entry import Entry
from distpf.batch.outcome import Outcome, exit_codes, judge
from distpf.batch.slurm_commands import Refusal, call
from distpf.batch.slurm_script import directives
from distpf.batch.store import Queue
from distpf.errors import DistpfError, InputError

_NO_SUCH_NODES = "Requested node configuration is not available"
_JOBS_PER_CALL = 1000
_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
}
_RUNNING = {"RUNNING", "COMPLETING", "SIGNALING", "STAGE_OUT", "SUSPENDED", "STOPPED", "RESIZING"}


def check(script: str, name: str, notify: Callable[[str], None]) -> None:
    """Have Slurm judge a script's partition, account and sizes, without submitting it."""
    try:
        call("sbatch", *directives(script), "--test-only", text=script)
    except Refusal as error:
        # This trial, unlike a real submission, leaves out the nodes that are down or drained.
        if _NO_SUCH_NODES in str(error) and _has_nodes_out_of_service():
            notify(
                f"warning: {name}: no nodes in service fit this job. It waits for ever unless those that "
                "are down or drained do: check its [batch] table against `sinfo`."
            )
        elif error.is_final:
            raise InputError(f"{name}: {error}. Check its [batch] table against `sinfo`.") from None
    except DistpfError as error:
        raise DistpfError(f"{error}. Nothing was queued: submit again once `sinfo` answers.") from None


def submit(entry: Entry) -> str:
    """Raises InputError if Slurm will never take the job."""
    entry.log.touch()
    # SBATCH_ variables override a script's options, but not those of the command line.
    options = directives(entry.script.read_text(encoding="utf-8"))
    try:
        return call("sbatch", *options, "--parsable", str(entry.script)).split()[-1]
    except Refusal as error:
        if not error.is_final:
            raise
        raise InputError(
            f"Slurm refuses job {entry.id} ({error}). Check its [batch] table against `sinfo`, and submit "
            "it again."
        ) from None


def cancel(entry: Entry) -> None:
    number, cluster = _address(entry)
    call("scancel", "--quiet", *cluster, number)


def refresh(queue: Queue, notify: Callable[[str], None]) -> None:
    """Bring the active entries up to date."""
    entries = queue.having("queued", "slurm") + queue.having("running", "slurm")
    try:
        known = _ask_about(entries)
        outcomes = {entry: _outcome(entry, *known.get(entry.id, ("", ""))) for entry in entries}
    except DistpfError as error:
        notify(f"warning: {error}; the states of Slurm jobs may be out of date")
        return
    if changed := {entry: now for entry, now in outcomes.items() if now != (entry.state, entry.reason)}:
        with queue.transaction():
            for entry, (state, reason) in changed.items():
                if queue.get(entry.id) != entry:
                    continue
                if state in ("queued", "running"):
                    queue.update(entry, state=state, reason=reason)
                else:
                    queue.settle(entry, state, reason)


def _has_nodes_out_of_service() -> bool:
    return bool(call("sinfo", "--noheader", "--list-reasons").strip())


def _outcome(entry: Entry, slurm_state: str, why: str) -> Outcome:
    if slurm_state in _RUNNING:
        return Outcome("running", "")
    if slurm_state and slurm_state not in _ENDED:
        return Outcome("queued", "" if why == "None" else f"Slurm: {why}")
    if (exit_codes(entry.folder) or [None])[-1] is not None:
        outcome = judge(entry.folder, entry.directory, entry.retries)
        if outcome.state != "queued":
            return outcome
    ended = f"Slurm job {_address(entry)[0]} ended" + (f" as {slurm_state}" if slurm_state else "")
    return Outcome("cancelled" if slurm_state == "CANCELLED" else "failed", f"{ended} before the run did")


def _ask_about(entries: list[Entry]) -> dict[int, tuple[str, str]]:
    """By entry, the state and its reason, for the jobs that Slurm remembers."""
    clusters: dict[tuple[str, ...], dict[str, int]] = defaultdict(dict)
    for entry in entries:
        number, cluster = _address(entry)
        clusters[cluster][number] = entry.id
    known = {}
    for cluster, ids in clusters.items():
        numbers = list(ids)
        for start in range(0, len(numbers), _JOBS_PER_CALL):
            for number, *answer in _squeue(cluster, numbers[start : start + _JOBS_PER_CALL]):
                if number in ids:
                    known[ids[number]] = (answer[0], answer[1])
    return known


def _squeue(cluster: tuple[str, ...], numbers: list[str]) -> list[list[str]]:
    flags = ["--noheader", "--all", "--states=all", "--format=%i|%T|%r", f"--jobs={','.join(numbers)}"]
    try:
        return [line.split("|", 2) for line in call("squeue", *cluster, *flags).splitlines()]
    except Refusal as error:
        if "Invalid job id" in str(error):  # its answer when a lone job is forgotten
            return []
        raise


def _address(entry: Entry) -> tuple[str, tuple[str, ...]]:
    number, _, cluster = str(entry.slurm_job).partition(";")
    return number, (f"--clusters={cluster}",) if cluster else ()
