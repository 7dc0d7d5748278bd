"""The batch commands: submit, worker, queue, logs, cancel and retry."""

import json
import re
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from distpf.batch.entry import Entry
    from distpf.batch.store import Queue

_LISTED = 20  # jobs that `submit` names one by one

_queue_option = click.option(
    "--queue",
    "path",
    type=click.Path(path_type=Path),
    envvar="DISTPF_QUEUE",
    help="The queue's file.  [default: $DISTPF_QUEUE, else ~/.local/state/distpf/queue.db]",
)
_grace_option = click.option(
    "--grace",
    type=click.FloatRange(min=0),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="How long a run may take to stop at a checkpoint before it is killed.",
)


class _Ids(click.ParamType):
    name = "ID"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not (match := re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", value)):
            self.fail(f"{value!r} is neither a job's number nor a range such as 3-14.", param, ctx)
        return int(match[1]), int(match[2] or match[1])


@click.command()
@click.argument("files", metavar="JOB...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("-n", "--ranks", type=int, help="MPI ranks for each job.")
@click.option("--priority", type=int, help="Higher goes first.")
@click.option("--backend", type=click.Choice(["local", "slurm"], case_sensitive=False), help="Who runs it.")
@click.option("-o", "--output", metavar="DIR", help="The run directory, or the folder of a sweep's runs.")
@click.option("--set", "settings", metavar="SECTION.KEY=VALUE", multiple=True, help="Override a key.")
@click.option("--dry-run", is_flag=True, help="Queue nothing; print the jobs, or their Slurm scripts.")
@click.option("--json", "as_json", is_flag=True, help="Print the queued jobs as JSON.")
@_queue_option
def submit(
    files: tuple[Path, ...],
    ranks: int | None,
    priority: int | None,
    backend: str | None,
    output: str | None,
    settings: tuple[str, ...],
    dry_run: bool,
    as_json: bool,
    path: Path | None,
) -> None:
    """Queue jobs and sweeps, frozen as they are now.

    Flags override each file's [batch] table.
    """
    from distpf.batch import control, submission, view
    from distpf.batch.store import open_queue
    from distpf.job.overrides import read_overrides

    if dry_run and as_json:
        raise click.UsageError("--json lists jobs that were queued. Leave it out with --dry-run.")
    flags = {
        "batch.ranks": ranks,
        "batch.priority": priority,
        "batch.backend": backend,
        "output.directory": output,
    }
    overrides = read_overrides(settings) | {key: value for key, value in flags.items() if value is not None}
    with open_queue(path, create=not dry_run) as jobs:
        plans = submission.plan(jobs, files, overrides)
        if dry_run:
            for entry, _, script in plans:
                click.echo(script or f"would queue {entry.name}: {entry.ranks} rank(s), in {entry.directory}")
            return
        control.refresh(jobs, _say)
        entries = sorted(submission.submit(jobs, plans, _say), key=lambda entry: entry.id)
        if as_json:
            click.echo(json.dumps([view.describe(entry) for entry in entries], indent=1))
        elif len(entries) > _LISTED:
            click.echo(f"jobs {entries[0].id}-{entries[-1].id}: {len(entries)} queued")
        else:
            for entry in entries:
                _show_state(entry)
        _warn_if_unattended(jobs, entries)


@click.command()
@click.option("--cores", type=click.IntRange(min=1), help="Ranks to run at once.  [default: physical cores]")
@click.option("--until-empty", is_flag=True, help="Exit when no job is left to run.")
@_grace_option
@_queue_option
def worker(cores: int | None, until_empty: bool, grace: float, path: Path | None) -> None:
    """Run the queue's local jobs under mpiexec.

    On SIGTERM or Ctrl-C its runs stop at a checkpoint and go back in the queue.
    """
    from distpf.batch.store import open_queue
    from distpf.batch.worker import Worker

    with open_queue(path, create=True) as jobs:
        Worker(jobs, cores, grace, lambda line: _say(f"{time.strftime('%F %T')} {line}")).work(until_empty)


@click.command()
@click.option("--active", is_flag=True, help="Only the jobs that are queued or running.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@_queue_option
def queue(active: bool, as_json: bool, path: Path | None) -> None:
    """Show each job's state, progress and time left."""
    from distpf.batch import control, view
    from distpf.batch.store import open_queue

    with open_queue(path) as jobs:
        control.refresh(jobs, _say)
        entries = [entry for entry in jobs.entries() if entry.active or not active]
        rows = [view.describe(entry) for entry in entries]
        if as_json:
            click.echo(json.dumps(rows, indent=1))
        else:
            click.echo(view.table(rows) if rows else f"no {'active ' * active}jobs in {jobs.path}")
            _warn_if_unattended(jobs, entries)


@click.command()
@click.argument("number", metavar="ID", type=click.IntRange(0, 2**63 - 1))
@click.option("-f", "--follow", is_flag=True, help="Keep printing until the job ends.")
@_queue_option
def logs(number: int, follow: bool, path: Path | None) -> None:
    """Print what a job's runs have printed."""
    from distpf.batch import view
    from distpf.batch.store import open_queue

    with open_queue(path) as jobs:
        entry = jobs.get(number)
        if not entry.log.exists() or not entry.log.stat().st_size:
            _say(f"job {entry.id} has printed nothing yet")
        for piece in view.read_log(jobs, entry, follow, _say):
            click.echo(piece, nl=False)


@click.command()
@click.argument("ranges", metavar="ID...", nargs=-1, required=True, type=_Ids())
@_grace_option
@_queue_option
def cancel(ranges: tuple[tuple[int, int], ...], grace: float, path: Path | None) -> None:
    """Stop jobs at a checkpoint, or take them out of the line.

    An ID may be a range, such as 3-14.
    """
    from distpf.batch import control
    from distpf.batch.store import open_queue

    with open_queue(path) as jobs:
        entries = _selected(jobs, ranges)
        control.cancel(jobs, entries, grace, _say)
        for entry in entries:
            _show_state(jobs.get(entry.id), already=not entry.active)


@click.command()
@click.argument("ranges", metavar="ID...", nargs=-1, required=True, type=_Ids())
@_queue_option
def retry(ranges: tuple[tuple[int, int], ...], path: Path | None) -> None:
    """Queue failed, stopped or cancelled jobs again; they resume from their checkpoints.

    An ID may be a range, such as 3-14.
    """
    from distpf.batch import control
    from distpf.batch.store import open_queue

    with open_queue(path) as jobs:
        entries = _selected(jobs, ranges)
        for entry in entries:
            needless = entry.active or entry.state == "finished"
            _show_state(entry if needless else control.retry(jobs, entry), already=needless)
        _warn_if_unattended(jobs, [jobs.get(entry.id) for entry in entries])


def _selected(jobs: "Queue", ranges: tuple[tuple[int, int], ...]) -> "list[Entry]":
    from distpf.batch import control

    control.refresh(jobs, _say)
    return list(dict.fromkeys(entry for first, last in ranges for entry in jobs.between(first, last)))


def _show_state(entry: "Entry", already: bool = False) -> None:
    in_slurm = f" as Slurm job {entry.slurm_job}" if entry.slurm_job and entry.active else ""
    click.echo(f"job {entry.id} {entry.name}: {'already ' * already}{entry.state}{in_slurm}")


def _warn_if_unattended(jobs: "Queue", entries: "list[Entry]") -> None:
    from distpf.batch.worker import live_workers

    if ranks := [entry.ranks for entry in entries if (entry.backend, entry.state) == ("local", "queued")]:
        if not (cores := live_workers(jobs)):
            _say("note: no worker is running on this queue. Start one with `distpf worker`.")
        elif max(cores) < max(ranks):
            _say(f"note: no worker has enough cores. Start one with `distpf worker --cores {max(ranks)}`.")


def _say(message: str) -> None:
    click.echo(message, err=True)
