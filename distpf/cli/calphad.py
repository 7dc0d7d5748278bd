"""`distpf calphad`: a real alloy's energy, for a job file."""

from itertools import takewhile
from pathlib import Path

import click

from distpf.errors import InputError


class _ListingElements(click.Command):
    """Click's options take a fixed number of values, so the words after --elements are joined into one."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if "--elements" in args:
            first = args.index("--elements") + 1
            if words := list(takewhile(str.isalpha, args[first:])):
                args = [*args[:first], " ".join(words), *args[first + len(words) :]]
        return super().parse_args(ctx, args)


@click.command(cls=_ListingElements)
@click.argument("database", type=click.Path(path_type=Path, readable=False))
@click.option("--phase", required=True, help="The phase's name in the database, such as FCC_A1.")
@click.option("--elements", required=True, metavar="A B...", help="Two or more, the solvent first.")
def calphad(database: Path, phase: str, elements: str) -> None:
    """Print a phase's Gibbs energy from a TDB file, as entries of [define].

    The job then needs neither the database nor pycalphad.
    """
    try:
        from distpf.calphad.definitions import define_table
        from distpf.calphad.energy import gibbs_energy
    except ImportError as error:
        raise InputError(
            f'this command needs pycalphad ({error}). Install it: pip install "distpf[calphad]".'
        ) from None
    click.echo(define_table(gibbs_energy(database, phase, elements.replace(",", " ").split()), database.name))
