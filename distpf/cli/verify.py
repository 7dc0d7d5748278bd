"""`distpf converge`: whether a job's answer can be trusted."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from distpf.errors import DistpfError, InputError

if TYPE_CHECKING:
    from distpf.job import Job

job_argument = click.argument("job", type=click.Path(path_type=Path, readable=False))
set_option = click.option(
    "--set", "overrides", multiple=True, metavar="SECTION.KEY=VALUE", help="Replace a key of the job."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


@click.command()
@job_argument
@click.option(
    "--in", "dimension", type=click.Choice(["time", "space"]), default="time", help="What to refine."
)
@click.option("--levels", type=click.IntRange(2, 12), help="Rows of the table: 3 in time, 2 in space.")
@click.option("--steps", metavar="DT,DT,...", help="These time steps, instead of halvings of the job's.")
@click.option("--reference", type=float, help="The step (or tolerance) of the run taken as exact.")
@set_option
@json_option
def converge(
    job: Path,
    dimension: str,
    levels: int | None,
    steps: str | None,
    reference: float | None,
    overrides: tuple[str, ...],
    as_json: bool,
) -> None:
    """Refine a job, and print its errors and their orders. Use mpiexec for more ranks.

    Errors are root-mean-square differences of all fields at time.end. No file is written.
    """
    from distpf import parallel

    comm = parallel.start()
    parallel.abort_on_uncaught_exception()
    from distpf.model.scheme_names import scheme_name
    from distpf.simulation import convergence

    def say(message: str) -> None:
        if comm.rank == 0:
            click.echo(message, err=True)

    try:
        with parallel.agreed(comm):
            loaded = one_job(job, overrides, speaks=comm.rank == 0)
        if dimension == "time":
            key, table = convergence.in_time(loaded, levels or 3, _numbers(steps), reference, say)
        elif steps or reference is not None:
            raise InputError("--steps and --reference refine in time; leave them out with --in space")
        else:
            key, table = convergence.in_space(loaded, levels or 2, say)
    except DistpfError as error:
        say(f"error: {error}")
        sys.exit(error.exit_code)
    if comm.rank > 0:
        return
    if as_json:
        rows = [level._asdict() for level in table]
        click.echo(json.dumps({"scheme": scheme_name(loaded), "refined": key, "levels": rows}, indent=2))
        return
    click.echo(f"{scheme_name(loaded)} at t = {loaded.time.end:g}\n{key:>18}  {'steps':>8}  RMS error  order")
    for level in table:
        setting = f"{level.setting:g}" if dimension == "time" else " x ".join(map(str, level.setting))
        order = "" if level.order is None else f"{level.order:5.2f}"
        click.echo(f"{setting:>18}  {level.steps:8}  {level.error:9.3e}  {order}".rstrip())


def one_job(path: Path, overrides: tuple[str, ...], speaks: bool) -> "Job":
    from distpf.job.schema import require_start
    from distpf.job.single import load_member

    member = load_member(path, overrides)
    if member.name and speaks:
        click.echo(f"sweep member {member.name}", err=True)
    return require_start(member.job)


def _numbers(text: str | None) -> list[float]:
    try:
        return [float(word) for word in (text or "").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--steps {text}: write numbers with commas between them, as in 1e-2,5e-3") from None
