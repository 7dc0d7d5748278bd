"""`distpf doctor`."""

import json
import sys

import click

from distpf.errors import EXIT_FAILED


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print the findings as JSON.")
def doctor(as_json: bool) -> None:
    """Test the installation, and say how to fix it.

    Starts two ranks to see that MPI, PETSc and HDF5 agree. To test another launcher, run this under it.
    """
    from distpf.doctor import examine

    findings = examine()
    if as_json and findings:
        click.echo(json.dumps([finding._asdict() for finding in findings], indent=2))
    elif not as_json:
        for name, state, detail, fix in findings:
            click.echo(f"{state:6}  {name:10}  {detail}" + (f"\n{'':20}{fix}" if fix else ""))
    if any(finding.state == "failed" for finding in findings):
        sys.exit(EXIT_FAILED)
