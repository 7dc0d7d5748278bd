"""`distpf doctor`."""

import json
import sys
from pathlib import Path

import click

from distpf.errors import EXIT_FAILED


@click.command()
@click.argument(
    "directory",
    metavar="[DIR]",
    required=False,
    type=click.Path(exists=True, file_okay=False, path_type=Path),
)
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
def doctor(directory: Path | None, as_json: bool) -> None:
    """Test the installation, and say how to fix it.

    Starts two ranks, which lock and write in DIR (by default the working directory) as a run would, and
    tries the kernel cache. To test another launcher or several nodes, run this under that launcher.
    """
    from distpf.doctor import examine

    findings = examine(directory)
    if as_json and findings:
        click.echo(json.dumps([finding._asdict() for finding in findings], indent=2))
    elif not as_json:
        for name, state, detail, fix in findings:
            click.echo(f"{state:6}  {name:10}  {detail}" + (f"\n{'':20}{fix}" if fix else ""))
    if any(finding.state == "failed" for finding in findings):
        sys.exit(EXIT_FAILED)
