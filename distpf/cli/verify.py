"""`distpf converge` and `distpf stability`: whether a job's answer can be trusted."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from distpf.errors import DistpfError, InputError

if TYPE_CHECKING:
    from distpf.job import Job

_job = click.argument("job", type=click.Path(path_type=Path, readable=False))
_overrides = click.option(
    "--set", "overrides", multiple=True, metavar="SECTION.KEY=VALUE", help="Replace a key of the job."
)
_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


@click.command()
@_job
@click.option(
    "--in", "dimension", type=click.Choice(["time", "space"]), default="time", help="What to refine."
)
@click.option("--levels", type=click.IntRange(2, 12), help="Rows of the table: 3 in time, 2 in space.")
@click.option("--steps", metavar="DT,DT,...", help="These time steps, instead of halvings of the job's.")
@click.option("--reference", type=float, help="The step (or tolerance) of the run taken as exact.")
@_overrides
@_json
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

    Errors are root-mean-square differences of phi at time.end. No file is written.
    """
    from distpf import parallel

    comm = parallel.start()
    parallel.abort_on_uncaught_exception()
    from distpf.physics.names import scheme_name
    from distpf.simulation import convergence

    def say(message: str) -> None:
        if comm.rank == 0:
            click.echo(message, err=True)

    try:
        with parallel.agreed(comm):
            loaded = _one_job(job, overrides, speaks=comm.rank == 0)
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


def _one_job(path: Path, overrides: tuple[str, ...], speaks: bool = True, needs_start: bool = True) -> "Job":
    from distpf.job.schema import require_start
    from distpf.job.single import load_member

    member = load_member(path, overrides)
    if member.name and speaks:
        click.echo(f"sweep member {member.name}", err=True)
    return require_start(member.job) if needs_start else member.job


def _numbers(text: str | None) -> list[float]:
    try:
        return [float(word) for word in (text or "").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--steps {text}: write numbers with commas between them, as in 1e-2,5e-3") from None


@click.command()
@_job
@click.option("--mean", type=float, help="The constant state to study, instead of the initial field's mean.")
@click.option("--modes", type=click.IntRange(1, 10_000), default=12, help="How many modes along x to list.")
@_overrides
@_json
def stability(job: Path, mean: float | None, modes: int, overrides: tuple[str, ...], as_json: bool) -> None:
    """Print how fast small waves grow on the mean state."""
    from distpf.physics.defaults import resolve

    result = _stability(resolve(_one_job(job, overrides, needs_start=mean is None)), mean, modes)
    click.echo(json.dumps(result, indent=2) if as_json else "\n".join(_describe(result)))
    for warning in result["warnings"]:
        click.echo(f"warning: {warning}", err=True)


def _stability(job: "Job", mean: float | None, count: int) -> dict[str, Any]:
    from distpf.physics import stability as linear

    dispersion = linear.Dispersion.about(job, linear.mean_state(job) if mean is None else mean)

    def wave(k: float) -> dict[str, Any]:
        return {"wavenumber": k, "wavelength": 2 * math.pi / k if k else None, "rate": dispersion.rate(k**2)}

    def mode(number: int) -> dict[str, Any]:
        k = linear.wavenumber(job, 0, number)
        return {
            "mode": number,
            **wave(k),
            "rate_on_grid": dispersion.rate(linear.on_grid(k, job.grid.spacing[0])),
        }

    # The listed modes reach to a little beyond the band, or to the shortest on the grid.
    shortest = job.grid.cells[0] // 2 if job.grid.boundary[0] == "periodic" else job.grid.cells[0] - 1
    last = min(
        shortest,
        max(count - 1, math.ceil(1.2 * dispersion.neutral_wavenumber / linear.wavenumber(job, 0, 1))),
    )
    is_unstable = dispersion.neutral_wavenumber > 0
    return {
        "mean": dispersion.mean,
        "curvature": dispersion.curvature,
        "unstable_below_wavenumber": dispersion.neutral_wavenumber if is_unstable else None,
        "fastest": wave(dispersion.fastest_wavenumber(job)) if is_unstable else None,
        "modes": [
            mode(number) for number in sorted({round(i * last / max(count - 1, 1)) for i in range(count)})
        ],
        "warnings": linear.band_warnings(job, dispersion) + linear.resolution_warnings(job),
    }


def _describe(result: dict[str, Any]) -> list[str]:
    def length(wave: dict[str, Any]) -> str:
        return f"{wave['wavelength']:.5g}" if wave["wavelength"] else "uniform"

    lines = [
        f"about phi = {result['mean']:.6g}, where the bulk energy's curvature is {result['curvature']:.6g}"
    ]
    if fastest := result["fastest"]:
        edge = result["unstable_below_wavenumber"]
        lines.append(
            f"unstable band: wavenumbers below {edge:.5g}, wavelengths above {2 * math.pi / edge:.5g}"
        )
        lines.append(f"fastest wavelength: {length(fastest)}, at a rate of {fastest['rate']:.5g}")
    else:
        lines.append("no wave grows: the state is stable to small changes")
    lines.append(f"\n{'x mode':>6}  {'wavelength':>10}  {'rate':>12}  {'on this grid':>12}")
    return lines + [
        f"{mode['mode']:6}  {length(mode):>10}  {mode['rate']:12.5g}  {mode['rate_on_grid']:12.5g}"
        for mode in result["modes"]
    ]
