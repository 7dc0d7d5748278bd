"""The queue as users see it: rows, a table and logs."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from distpf.batch import control, local, slurm
from distpf.batch.entry import Entry
from distpf.batch.outcome import exit_codes, run_status
from distpf.batch.store import Queue
from distpf.storage.status_text import duration, warnings_in_brief

_HEADINGS = ("ID", "STATE", "DONE", "LEFT", "RANKS", "PRIORITY", "BACKEND", "NAME", "NOTE")
_CHUNK = 1 << 16  # bytes
_SLURM_FOLLOW = 10.0  # seconds between questions to Slurm while a log is followed


def describe(entry: Entry) -> dict[str, Any]:
    """The entry as `queue --json` gives it."""
    launches = len(exit_codes(entry.folder))
    status = run_status(entry.directory) if entry.log.exists() else {}
    progress = min(status["time"] / status["end"], 1.0) if status.get("end") else 0.0
    return {
        "id": entry.id,
        "name": entry.name,
        "state": entry.state,
        "reason": "stopping" if entry.stop_as else entry.reason,
        "progress": 1.0 if entry.state == "finished" else progress,
        "seconds_left": status.get("seconds_left")
        if entry.state == status.get("state") == "running"
        else None,
        "warnings": status.get("warnings", []),
        "backend": entry.backend,
        "ranks": entry.ranks,
        "priority": entry.priority,
        "launches": launches,
        "slurm_job": entry.slurm_job,
        "submitted": datetime.fromtimestamp(entry.submitted_at).astimezone().isoformat(timespec="seconds"),
        "directory": entry.directory,
        "log": str(entry.log),
    }


def table(rows: list[dict[str, Any]]) -> str:
    lines = [_HEADINGS, *map(_cells, rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip("><>>>><<<", widths, strict=True))
    counts = ", ".join(f"{count} {state}" for state, count in Counter(row["state"] for row in rows).items())
    return "\n".join([*(layout.format(*line).rstrip() for line in lines), counts])


def _cells(row: dict[str, Any]) -> tuple[str, ...]:
    return (
        str(row["id"]),
        row["state"],
        f"{int(100 * row['progress'])}%",
        "" if row["seconds_left"] is None else duration(row["seconds_left"]),
        str(row["ranks"]),
        str(row["priority"]),
        f"{row['backend']} {row['slurm_job'] or ''}".strip(),
        " ".join(row["name"].splitlines()),
        "; ".join(filter(None, [" ".join(row["reason"].splitlines()), warnings_in_brief(row["warnings"])])),
    )


def read_log(queue: Queue, entry: Entry, follow: bool, notify: Callable[[str], None]) -> Iterator[bytes]:
    """The log in pieces; if followed, through requeues and retries, until the job ends."""
    position, refreshed = 0, -math.inf
    while True:
        is_last_look = not (follow and queue.get(entry.id).active)
        if entry.log.exists():
            with entry.log.open("rb") as log:
                log.seek(position)
                yield from iter(lambda: log.read(_CHUNK), b"")
                position = log.tell()
        if is_last_look:
            return
        time.sleep(control.POLL)
        if entry.backend == "local":
            local.refresh(queue)
        elif time.monotonic() > refreshed + _SLURM_FOLLOW:
            slurm.refresh(queue, notify)
            refreshed = time.monotonic()
