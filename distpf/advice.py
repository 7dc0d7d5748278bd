"""Advice in the words of whoever is calling: flags on the command line, and arguments from Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_command_line = ContextVar("is_command_line", default=False)


@contextmanager
def on_the_command_line() -> Iterator[None]:
    token = _is_command_line.set(True)
    try:
        yield
    finally:
        _is_command_line.reset(token)


def either(command_line: str, python: str) -> str:
    return command_line if _is_command_line.get() else python


def overwrite() -> str:
    return either("--overwrite", "overwrite=True")


def directory() -> str:
    return either("-o", "output.directory")


def repeat() -> str:
    return either("repeat the command", "call run again")


def argument(name: str) -> str:
    """One that has the same name in both."""
    return either(f"--{name}", f"{name}=")
