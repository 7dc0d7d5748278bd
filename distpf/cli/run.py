"""`distpf run`."""

import sys
from pathlib import Path

import click


@click.command()
@click.argument("job", type=click.Path(path_type=Path, readable=False))
@click.option("-o", "--output", metavar="DIR", help="The run directory, instead of output.directory.")
@click.option(
    "--set", "settings", metavar="SECTION.KEY=VALUE", multiple=True, help="Change a key of the job."
)
@click.option("--overwrite", is_flag=True, help="Replace the run in the directory instead of continuing it.")
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
def run(job: Path, output: str | None, settings: tuple[str, ...], overwrite: bool, quiet: bool) -> None:
    """Run a job, or continue it. Use mpiexec for more ranks.

    Repeating the command resumes an unfinished run, on any number of ranks, and a later time.end extends a
    finished one. JOB may be a run's directory, which continues that run. The members of a sweep run in turn.

    Exits 0 when finished, 1 on a failure, 2 on bad input, and 75 when stopped early and resumable.
    """
    from distpf.runner.command import run_file

    sys.exit(run_file(job, settings, output, overwrite, quiet))
