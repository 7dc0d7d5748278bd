"""What became of a job, judged alike for both backends.

Each launch appends "started" to the file `launches` in the entry's folder, "exit CODE" if it lives to
do so, and under Slurm "finished" once the run directory has confirmed that. "warned" before the exit says
that the script asked the run to stop for the time limit. Compute nodes therefore never open the database.
A batch script asks whether to go on with

    python -m distpf.batch.outcome FOLDER RUN_DIRECTORY RETRIES

Scripts that wait in Slurm during an upgrade make the same call, so its form must stay.
"""

import os
import sys
from pathlib import Path
from typing import Any, NamedTuple

from distpf.errors import EXIT_BAD_INPUT, EXIT_FAILED, EXIT_RESUMABLE, DistpfError
from distpf.storage.status import REQUESTED, read_status

LAUNCHES = "launches"
WARNED = "warned"
_LOG_TAIL = 16_384  # bytes


class Outcome(NamedTuple):
    state: str  # "queued" if the job should be launched again
    reason: str


def record(folder: Path, line: str) -> None:
    with (folder / LAUNCHES).open("a") as file:
        print(line, file=file)


def exit_codes(folder: Path) -> list[int | None]:
    """One for each launch; None for one that is still going, or that was killed outright."""
    codes: list[int | None] = []
    for line in _recorded(folder):
        if line == "started":
            codes.append(None)
        elif codes and line.removeprefix("exit ").isdigit():
            codes[-1] = int(line.removeprefix("exit "))
    return codes


def run_status(directory: str) -> dict[str, Any]:
    """The run's status.json; empty if there is none that can be read. The run itself will say why."""
    try:
        return read_status(Path(directory)) or {}
    except (DistpfError, OSError):
        return {}


def judge(folder: Path, directory: str, retries: int) -> Outcome:
    """The outcome of the last launch, which must have ended."""
    codes = exit_codes(folder)
    code = codes[-1] if codes else None
    status = run_status(directory)
    # Some launchers exit with 0 when they are killed, so the code alone proves nothing.
    if code == 0 and (status.get("state") == "finished" or "finished" in _recorded(folder)):
        return Outcome("finished", "")
    if code == EXIT_RESUMABLE:
        if _recorded(folder)[-2] == WARNED:
            return Outcome("queued", "stopped by SIGUSR1, Slurm's warning of the time limit")
        if status.get("reason") == REQUESTED:
            return Outcome("stopped", "by `distpf stop`")
        return Outcome("queued", f"stopped by {status.get('reason', 'a limit')}")
    if code == EXIT_BAD_INPUT or (code == EXIT_FAILED and status.get("failure") in ("input", "numerical")):
        return Outcome("failed", _last_error(folder / "log") or f"exit code {code}")

    crashes = sum(earlier != EXIT_RESUMABLE for earlier in codes)
    cause = "killed" if code is None else f"exit code {code}"
    if code == EXIT_FAILED and status.get("state") == "failed":
        cause = status["reason"]
    if crashes <= retries:
        return Outcome("queued", f"retry {crashes} of {retries} after a crash: {cause}")
    return Outcome("failed", f"crashed with no retry left: {cause}")


def _recorded(folder: Path) -> list[str]:
    try:
        return (folder / LAUNCHES).read_text().splitlines()
    except FileNotFoundError:
        return []


def _last_error(log: Path) -> str | None:
    try:
        with log.open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _LOG_TAIL))
            lines = file.read().decode(errors="replace").splitlines()
    except OSError:
        return None
    return next((line.removeprefix("error: ") for line in lines[::-1] if line.startswith("error: ")), None)


if __name__ == "__main__":
    outcome = judge(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
    if outcome.state == "finished":
        record(Path(sys.argv[1]), "finished")  # the run may be moved before anyone looks at the queue
    if outcome.state != "queued":
        sys.exit(1)
    print(f"== continuing in a new allocation ({outcome.reason})")
