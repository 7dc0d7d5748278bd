"""The job.toml of a run directory, which its first line tells from any other job file."""

import json
import re
from contextlib import suppress
from pathlib import Path

NAME = "job.toml"
STATUS = "status.json"
# Version 2 may leave out S, C0 and an automatic step's rtol, which version 1 would take as constants.
FORMAT_VERSION = 2
ADVICE = "# As job.toml, this file runs into the directory that it lies in, unless -o names another."


def heading(version: int) -> str:
    return f"# distpf run directory, format_version = {version}. Keep this line first.\n{ADVICE}\n\n"


def version_of(path: Path) -> int | None:
    """The format version of a run's job.toml; None for any other file."""
    if path.name != NAME or not path.is_file():
        return None
    with path.open("rb") as file:
        heading = re.search(rb"# distpf run directory, format_version = (\d+)", file.read(200))
    return int(heading[1]) if heading else None


def find(path: Path) -> Path | None:
    """The run's job.toml that `path` is, holds or links to."""
    with suppress(OSError, RuntimeError, ValueError):  # reading it as a job file explains these
        return next((file for file in (path, path / NAME, path.resolve()) if version_of(file)), None)
    return None


def last_snapshot(path: Path) -> Path:
    """That of the run, or the folder of snapshots, at `path`. Any other path is given back."""
    with suppress(OSError, ValueError):  # reading it explains these
        for folder in (path / "snapshots", path):
            if found := [file for file in folder.glob("*.h5") if re.fullmatch("[0-9]{6,}", file.stem)]:
                return max(found, key=lambda file: int(file.stem))
    return path


def run_name(directory: Path) -> str:
    """The name that the run was started under, or else its directory's."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return str(json.loads((directory / STATUS).read_bytes())["name"])
    return directory.resolve().name
