"""`distpf status` and `distpf stop`: a run, or a sweep's runs, seen from outside."""

import json
from pathlib import Path
from typing import Any

import click

from distpf.errors import InputError

_DIRECTORY = click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))


@click.command()
@_DIRECTORY
@click.option("--json", "as_json", is_flag=True, help="Print the status as JSON; a list for a sweep.")
def status(directory: Path, as_json: bool) -> None:
    """Show how far a run is, and whether it is alive.

    Given a directory of runs, such as a sweep's, it shows a line for each.
    """
    from distpf.storage import status_text

    statuses = _statuses(directory)
    if as_json:
        listed = [{"directory": str(path), **status} for path, status in statuses.items()]
        click.echo(json.dumps(listed[0] if directory in statuses else listed, indent=2))
    elif "time" in statuses.get(directory, {}):
        click.echo(status_text.summary(directory, statuses[directory]))
    else:
        width = max(len(path.name) for path in statuses)
        for path, status in statuses.items():
            text = status_text.headline(status) if "time" in status else status["reason"]
            doubt = status_text.warnings_in_brief(status.get("warnings", ()))
            click.echo(f"{path.name:<{width}}  {text}  {doubt}".rstrip())


@click.command()
@_DIRECTORY
def stop(directory: Path) -> None:
    """Ask a run to write a checkpoint and exit.

    Repeating its `distpf run` command continues it. Given a directory of runs, it asks every live one.
    """
    from distpf.storage.status import request_stop

    statuses = _statuses(directory)
    asked = [path for path in statuses if request_stop(path)]
    for path in asked:
        click.echo(f"{path} will stop after its present step", err=True)
    if not asked:
        state = f": it is {statuses[directory]['state']}" if directory in statuses else ""
        click.echo(f"nothing is running in {directory}{state}", err=True)


def _statuses(directory: Path) -> dict[Path, dict[str, Any]]:
    """The status of the run in `directory`, or else of each run directly inside it."""
    if not directory.is_dir():
        raise InputError(f"{directory} is not a directory; name a run's, such as runs/<job file's stem>")
    try:
        if own := _status(directory):
            return {directory: own}
        inside = {path: found for path in sorted(directory.glob("*/")) if (found := _status(path))}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error
    if not inside:
        raise InputError(f"{directory} holds no distpf run; name a run's directory, or a sweep's")
    return inside


def _status(directory: Path) -> dict[str, Any] | None:
    from distpf.storage.directory import holds_run
    from distpf.storage.lock import is_held
    from distpf.storage.status import read_status

    if found := read_status(directory):
        return found
    if is_held(directory):
        return {"state": "running", "reason": "starting"}
    if holds_run(directory):
        return {"state": "dead", "reason": "dead, with no readable status; repeat its `distpf run` command"}
    return None
