"""`distpf stability`: which small waves grow on a job's mean state."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from distpf.cli.notices import echo_notices
from distpf.cli.verify import job_argument, json_option, set_option
from distpf.errors import InputError
from distpf.notices import warning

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
    """Print how fast small waves grow on the mean state. Of a sweep, list each member's fastest."""
    from distpf.checks.stability import stability as waves_of
    from distpf.job.single import load_members

    members, results = load_members(job, overrides), {}
    is_sweep = len(members) > 1
    if members[0].name and not is_sweep:
        click.echo(f"sweep member {members[0].name}", err=True)
    for name, _, own in members:
        try:
            results[name] = waves_of(own, _read_means(own, means) or None, time, modes)
        except InputError as error:
            raise InputError(f"{error} (sweep member {name})" if is_sweep else str(error)) from None
    first = results[members[0].name]
    if as_json:
        listed = [{"name": name, **result} for name, result in results.items()]
        click.echo(json.dumps(listed if is_sweep else first, indent=2))
    else:
        click.echo("\n".join(_of_a_sweep(results) if is_sweep else _describe(first)))
    echo_notices({name: map(warning, result["warnings"]) for name, result in results.items()}, is_sweep)


def _read_means(job: "Job", texts: tuple[str, ...]) -> dict[str, float]:
    from distpf.expressions import plain_name
    from distpf.job.fields import listed
    from distpf.model import model_of

    model, means = model_of(job), {}
    names = list(model.counts)
    for text in ",".join(texts).split(",") if texts else ():
        typed, _, number = text.rpartition("=")
        name = plain_name(typed.strip()) or (names[0] if len(names) == 1 else "")
        if name not in (*names, *model.members):
            raise InputError(f"--mean {text}: name one of {listed(model.counts)}, as in {names[0]}=0.5")
        if name in means:
            raise InputError(f"--mean: {name} is given twice. Keep one value, with a decimal point")
        try:
            means[name] = float(number)
        except ValueError:
            raise InputError(f"--mean {text}: write a number, such as 0.5") from None
    return means


def _of_a_sweep(results: dict[str, dict[str, Any]]) -> list[str]:
    width = max(map(len, ["member", *results]))
    lines = [f"{'member':{width}}  {'fastest wavelength':>18}  {'rate':>12}"]
    for name, result in results.items():
        wave = result["fastest"]
        found = f"{_length(wave):>18}  {wave['rate']:12.5g}" if wave else f"{'no wave grows':>18}"
        lines.append(f"{name:{width}}  {found}")
    return lines


def _length(wave: dict[str, Any]) -> str:
    return f"{wave['wavelength']:.5g}" if wave["wavelength"] else "uniform"


def _describe(result: dict[str, Any]) -> list[str]:
    mean = result["mean"]
    if isinstance(mean, dict):
        lines = ["about " + ", ".join(f"{name} = {value:.6g}" for name, value in mean.items())]
    else:
        lines = [f"about phi = {mean:.6g}, where the bulk energy's curvature is {result['curvature']:.6g}"]
    if "elasticity" in result:
        from distpf.checks.spinodal import in_words

        lines += in_words(result["elasticity"])
    if fastest := result["fastest"]:
        low, high = result["unstable_above_wavenumber"], result["unstable_below_wavenumber"]
        lines.append(
            f"unstable band: wavenumbers from {low:.5g} to {high:.5g}, "
            f"wavelengths from {2 * math.pi / high:.5g} to {2 * math.pi / low:.5g}"
            if low
            else f"unstable band: wavenumbers below {high:.5g}, wavelengths above {2 * math.pi / high:.5g}"
        )
        lines.append(f"fastest wavelength: {_length(fastest)}, at a rate of {fastest['rate']:.5g}")
        if fastest.get("frequency", 0) > 1e-6 * abs(fastest["rate"]):
            lines.append(f"it oscillates, with a period of {2 * math.pi / fastest['frequency']:.5g}")
        if "matrix" in fastest:
            lines += _matrix(list(mean), fastest["matrix"])
    elif "elasticity" in result and result["modes"][0]["rate"] > 0:
        lines.append("no wave grows, but the state as a whole is unstable, as the box can follow its misfit")
    else:
        lines.append("no wave grows: the state is stable to small changes")
    lines.append(f"\n{'x mode':>6}  {'wavelength':>10}  {'rate':>12}  {'on this grid':>12}")
    return lines + [
        f"{mode['mode']:6}  {_length(mode):>10}  {mode['rate']:12.5g}  {mode['rate_on_grid']:12.5g}"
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
