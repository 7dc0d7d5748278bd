"""`distpf check` and `distpf init`: job files, without running them."""

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

import click

from distpf.cli.notices import echo_notices
from distpf.cli.verify import job_argument, set_option
from distpf.notices import note, warning

if TYPE_CHECKING:
    from distpf.runner.review import Review


@click.command()
@job_argument
@click.option("-n", "--ranks", type=int, help="MPI ranks to share the memory among.  [default: batch.ranks]")
@set_option
@click.option("--json", "as_json", is_flag=True, help="Print a list with an object for each job.")
def check(job: Path, ranks: int | None, overrides: tuple[str, ...], as_json: bool) -> None:
    """Validate a job or sweep, and print what would run.

    A single job is printed with its defaults filled in; a sweep's members are listed. Each comes with its
    phases, its interface and its fastest wave.
    """
    from distpf.checks.scales import in_words
    from distpf.job import dump_job, load_sweep
    from distpf.runner.review import review

    reviews = review(load_sweep(job, [*overrides, *([] if ranks is None else [f"batch.ranks={ranks}"])]))
    is_sweep = bool(reviews[0].name)
    if as_json:
        listed = [{**x._asdict(), "job": x.job.tables(), "scales": x.scales.as_json()} for x in reviews]
        click.echo(json.dumps(listed, indent=2))
    elif is_sweep:
        before = None
        for one in reviews:
            click.echo(f"{one.job.output.directory}: {_size(one)}")
            if before != (before := in_words(one.job, one.scales)):  # seeds share theirs
                click.echo("".join(f"    {line}\n" for line in before), nl=False)
    else:
        (one,) = reviews
        click.echo("\n# ".join([dump_job(one.job), *in_words(one.job, one.scales), _size(one)]))
    echo_notices({x.name: [*map(note, x.notes), *map(warning, x.warnings)] for x in reviews}, is_sweep)
    click.echo(f"{job}: valid" + (f", a sweep of {len(reviews)}" if is_sweep else ""), err=True)


def _size(one: "Review") -> str:
    from distpf.checks.memory import in_bytes
    from distpf.model import model_of
    from distpf.storage.status_text import counted

    model = model_of(one.job)
    others = len(model.stepped) - bool(model.grains)
    fields = f"{others} fields on " if others > 1 else ""
    if model.grains:
        fields = f"grains and {counted(others, 'field')} on " if others else "grains on "
    ranks = f"for each of {one.ranks:,} ranks" if one.ranks > 1 else "on one rank"
    return (
        f"{fields}{' x '.join(map(str, one.job.grid.cells))} cells, about {in_bytes(one.rank_memory_bytes)} "
        f"of memory {ranks} and {in_bytes(one.snapshot_bytes)} of snapshots"
    )


@click.command()
@click.argument("example", required=False)
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="Write here instead of to EXAMPLE.toml."
)
@click.option("--json", "as_json", is_flag=True, help="List the examples as JSON.")
def init(example: str | None, output: Path | None, as_json: bool) -> None:
    """Write a commented example job, or list the examples.

    An existing file is never overwritten.
    """
    from distpf.job.examples import examples, summary, write_example

    if example is not None:
        written = write_example(example, output)
        click.echo(f"wrote {written}; run it with: distpf run {shlex.quote(str(written))}", err=True)
        return
    if output is not None:
        raise click.UsageError(f"name the example to write, as in: distpf init two-drops -o {output}")
    summaries = {name: summary(path) for name, path in examples().items()}
    if as_json:
        click.echo(
            json.dumps([{"name": name, "summary": text} for name, text in summaries.items()], indent=2)
        )
        return
    width = max(map(len, summaries))
    for name, text in summaries.items():
        click.echo(f"{name:{width}}  {text}")
    click.echo("\nWrite one into this folder with, for example: distpf init two-drops", err=True)
