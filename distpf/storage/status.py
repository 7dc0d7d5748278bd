"""status.json, and asking a live run to stop. Needs neither MPI nor numpy."""

import json
from pathlib import Path
from typing import Any

from distpf.errors import InputError
from distpf.storage import files
from distpf.storage.lock import is_held

FORMAT_VERSION = 2  # has `volumes` in place of `volume`; the status of one field stays at 1
REQUESTED = "requested"  # the `reason` of a run that `request_stop` ended


def read_status(directory: str | Path) -> dict[str, Any] | None:
    """The status, None if there is none yet. A run that is no longer running, but says so, is "dead"."""
    directory = Path(directory)
    status = stored_status(directory)
    if status and status["state"] == "running" and not is_held(directory):
        # Look again: it may have ended properly between the two questions.
        status = stored_status(directory)
        if status and status["state"] == "running" and not is_held(directory):
            status.update(state="dead", reason="its process is gone", seconds_left=None)
    return status


def stored_status(directory: Path) -> dict[str, Any] | None:
    """What the file says. The checkpoints are the run, so a damaged status counts as none."""
    path = directory / files.STATUS
    try:
        status = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    if not isinstance(status, dict) or "format_version" not in status:
        return None
    files.require_version(path, status["format_version"], FORMAT_VERSION)
    return status if "state" in status else None


def write_status(directory: Path, status: dict[str, Any]) -> None:
    path = directory / files.STATUS
    version = FORMAT_VERSION if "volumes" in status else 1
    text = json.dumps({"format_version": version, **status}, indent=2) + "\n"
    try:
        files.write_text(path, text)
    except OSError:
        if status["state"] != "failed":
            raise
        # A full disk has no room for a second copy, but the failure fits in the block that the first owns.
        with path.open("r+", encoding="utf-8") as file:
            files.require_ours(path)
            file.write(text)
            file.truncate()


def request_stop(directory: str | Path) -> bool:
    """Ask the live run to checkpoint and exit; False if there is none. No later run sees the request."""
    directory = Path(directory)
    if not is_held(directory):
        return False
    try:
        (directory / files.STOP).touch()
    except OSError as error:
        raise InputError(
            f"cannot ask the run in {directory} to stop: {error.strerror}; send it SIGUSR1 instead"
        ) from error
    return True


def stop_requested(directory: Path) -> bool:
    return (directory / files.STOP).exists()
