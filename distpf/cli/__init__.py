"""The `distpf` command. Each subcommand's module is imported only when it is called."""

import atexit
import gc
import os
import sys
from importlib import import_module

import click

from distpf import __version__, advice
from distpf.errors import DistpfError

_COMMANDS_BY_MODULE = {
    "run": ["run"],
    "jobs": ["check", "init"],
    "calphad": ["calphad"],
    "doctor": ["doctor"],
    "runs": ["status", "stop"],
    "verify": ["converge"],
    "stability": ["stability"],
    "study": ["analyze", "plot", "report"],
    "batch": ["submit", "worker", "queue", "logs", "cancel", "retry"],
}
_MODULE_OF = {name: module for module, names in _COMMANDS_BY_MODULE.items() for name in names}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULE_OF)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULE_OF:
            return None
        return getattr(import_module(f"distpf.cli.{_MODULE_OF[cmd_name]}"), cmd_name)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="distpf %(version)s")
@click.pass_context
def cli(context: click.Context) -> None:
    """Phase-field simulations on any number of MPI ranks."""
    context.with_resource(advice.on_the_command_line())


def main() -> None:
    for library in ("OMP", "OPENBLAS", "MKL"):  # one thread a rank; read when numpy is imported
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    atexit.register(gc.freeze)  # or collecting numba's objects would take a quarter of a short run
    try:
        cli(prog_name="distpf")
    except DistpfError as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(error.exit_code)
