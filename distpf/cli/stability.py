"""`distpf stability`: which small waves grow on a job's mean state."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from distpf.cli.verify import job_argument, json_option, one_job, set_option
from distpf.errors import InputError

if TYPE_CHECKING:
    from distpf.job import Job

_LARGEST_PRINTED_MATRIX = 8


@click.command()
@job_argument
@click.option(
    "--mean",
    "means",
    multiple=True,
    metavar="[FIELD=]VALUE",
    help="The constant state to study, instead of the initial field's mean.",
)
@click.option("--time", type=float, default=0.0, help="The t at which to take formulas.  [default: 0]")
@click.option("--modes", type=click.IntRange(1, 10_000), default=12, help="How many modes along x to list.")
@set_option
@json_option
def stability(
    job: Path, means: tuple[str, ...], time: float, modes: int, overrides: tuple[str, ...], as_json: bool
) -> None:
    """Print how fast small waves grow on the mean state."""
    from distpf.model.defaults import resolve

    if not math.isfinite(time):
        raise InputError(f"--time must be a finite number, not {time}")
    loaded = resolve(one_job(job, overrides, needs_start=not means))
    result = _stability(loaded, _read_means(loaded, means), time, modes)
    click.echo(json.dumps(result, indent=2) if as_json else "\n".join(_describe(result)))
    for warning in result["warnings"]:
        click.echo(f"warning: {warning}", err=True)


def _read_means(job: "Job", texts: tuple[str, ...]) -> dict[str, float]:
    from distpf.job.fields import listed
    from distpf.model import model_of

    model, means = model_of(job), {}
    names = list(model.counts)
    for text in ",".join(texts).split(",") if texts else ():
        typed, _, number = text.rpartition("=")
        name = typed.strip().lower() or (names[0] if len(names) == 1 else "")
        if name not in (*names, *model.members):
            raise InputError(f"--mean {text}: name one of {listed(model.counts)}, as in {names[0]}=0.5")
        if name in means:
            raise InputError(f"--mean: {name} is given twice. Keep one value, with a decimal point")
        try:
            means[name] = float(number)
        except ValueError:
            raise InputError(f"--mean {text}: write a number, such as 0.5") from None
    return means


def _stability(job: "Job", means: dict[str, float], time: float, count: int) -> dict[str, Any]:
    from distpf.checks import dispersion as linear
    from distpf.checks.resolution import resolution_warnings
    from distpf.model import model_of

    state, naming = linear.mean_state(job, means), model_of(job).naming
    dispersion = linear.Dispersion(job, state, time)
    band = dispersion.band()

    def wave(k: float) -> dict[str, Any]:
        rates = dispersion.rates(k**2)
        found = {"wavenumber": k, "wavelength": 2 * math.pi / k if k else None, "rate": float(rates[0].real)}
        return found | naming.either({}, {"rates": rates.real.tolist(), "frequency": abs(rates[0].imag)})

    def mode(number: int) -> dict[str, Any]:
        k = linear.wavenumber(job, 0, number)
        on_grid = dispersion.rate(linear.on_grid(k, job.grid.spacing[0]))
        return {"mode": number, **wave(k), "rate_on_grid": on_grid}

    fastest = wave(band.fastest) if band else None
    if band and fastest and naming.is_by_field:
        fastest["matrix"] = (dispersion.matrix(band.fastest**2) + 0.0).tolist()
    # The listed modes reach to a little beyond the band, or to the shortest on the grid.
    shortest = job.grid.cells[0] // 2 if job.grid.boundary[0] == "periodic" else job.grid.cells[0] - 1
    beyond = math.ceil(1.2 * band.highest / linear.wavenumber(job, 0, 1)) if band else 0
    last = min(shortest, max(count - 1, beyond))
    return {
        "mean": state if naming.is_by_field else state["phi"],
        "curvature": dispersion.curvature.tolist() if naming.is_by_field else dispersion.curvature.item(),
        "unstable_above_wavenumber": band.lowest if band else None,
        "unstable_below_wavenumber": band.highest if band else None,
        "fastest": fastest,
        "modes": [mode(n) for n in sorted({round(i * last / max(count - 1, 1)) for i in range(count)})],
        "warnings": [*linear.band_warnings(job, band), *resolution_warnings(job), *_left_out(job, time)],
    }


def _left_out(job: "Job", time: float) -> list[str]:
    from distpf.model import model_of
    from distpf.model.description import timed

    model, warnings = model_of(job), []
    keys = [f"grid.{job.grid.shape_key}"] if job.grid.shape_key else []
    if keys := keys + [group.key("walls") for group in model.groups if group.walls]:
        warnings.append(f"these are the waves of a plain box, without {' and '.join(keys)}")
    if timed(model.potential, *(value for group in model.groups for value in (group.mobility, group.source))):
        warnings.append(f"the model changes in time, and these rates are at t = {time:g}; --time sets that")
    return warnings


def _describe(result: dict[str, Any]) -> list[str]:
    def length(wave: dict[str, Any]) -> str:
        return f"{wave['wavelength']:.5g}" if wave["wavelength"] else "uniform"

    mean = result["mean"]
    if isinstance(mean, dict):
        lines = ["about " + ", ".join(f"{name} = {value:.6g}" for name, value in mean.items())]
    else:
        lines = [f"about phi = {mean:.6g}, where the bulk energy's curvature is {result['curvature']:.6g}"]
    if fastest := result["fastest"]:
        low, high = result["unstable_above_wavenumber"], result["unstable_below_wavenumber"]
        lines.append(
            f"unstable band: wavenumbers from {low:.5g} to {high:.5g}, "
            f"wavelengths from {2 * math.pi / high:.5g} to {2 * math.pi / low:.5g}"
            if low
            else f"unstable band: wavenumbers below {high:.5g}, wavelengths above {2 * math.pi / high:.5g}"
        )
        lines.append(f"fastest wavelength: {length(fastest)}, at a rate of {fastest['rate']:.5g}")
        if fastest.get("frequency", 0) > 1e-6 * abs(fastest["rate"]):
            lines.append(f"it oscillates, with a period of {2 * math.pi / fastest['frequency']:.5g}")
        if "matrix" in fastest:
            lines += _matrix(list(mean), fastest["matrix"])
    else:
        lines.append("no wave grows: the state is stable to small changes")
    lines.append(f"\n{'x mode':>6}  {'wavelength':>10}  {'rate':>12}  {'on this grid':>12}")
    return lines + [
        f"{mode['mode']:6}  {length(mode):>10}  {mode['rate']:12.5g}  {mode['rate_on_grid']:12.5g}"
        for mode in result["modes"]
    ]


def _matrix(names: list[str], rows: list[list[float]]) -> list[str]:
    if len(names) > _LARGEST_PRINTED_MATRIX:
        return ["--json gives its matrix of growth rates"]
    width = max(map(len, names))
    return [
        "\nits matrix of growth rates: how fast a row's field changes with a column's",
        " " * width + "".join(f"  {name:>11}" for name in names),
        *(f"{name:{width}}" + "".join(f"  {x:11.5g}" for x in rows[i]) for i, name in enumerate(names)),
    ]
