"""The names in a run directory, and what all its files share: a version, and appearing only when whole."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path

from distpf import __version__
from distpf.errors import InputError

JOB = "job.toml"
STATUS = "status.json"
SERIES = "series.csv"
INDEX = "run.xdmf"
INITIAL = "initial.h5"
FAILED = "failed.h5"
SNAPSHOTS = "snapshots"
CHECKPOINTS = "checkpoints"
MEASURES_TABLE = "measures.csv"
MEASURES = "measures"
LOCK = ".lock"
STOP = ".stop"


def numbered(folder: Path, number: int) -> Path:
    return folder / f"{number:06d}.h5"


def list_numbered(folder: Path) -> list[Path]:
    """The folder's snapshots or checkpoints, oldest first."""
    found = (path for path in folder.glob("*.h5") if re.fullmatch("[0-9]{6,}", path.stem))
    return sorted(found, key=lambda path: int(path.stem))


def require_version(path: Path, found: object, known: int) -> None:
    if not isinstance(found, Integral):
        raise InputError(f"{path} has no format version, so distpf did not write it")
    if int(found) > known:
        raise InputError(
            f"{path} has format version {found}, but distpf {__version__} reads only up to version "
            f"{known}; upgrade distpf"
        )


def partial_name(path: Path) -> Path:
    """Hidden, and this process's own: a straggler of a killed run cannot write into it."""
    return path.with_name(f".{path.name}.{os.getpid()}.partial")


def remove_partial_files(folder: Path) -> None:
    for path in folder.glob(".*.[0-9]*.partial*"):  # MPI-IO may leave lock files beside them
        path.unlink(missing_ok=True)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every file system can
        sync(folder)


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Name `path` in system errors, which otherwise name no file or a temporary one."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, cause, str(path)) from error


@contextmanager
def published(path: Path) -> Iterator[Path]:
    """Yield a temporary name to write to, which replaces `path` once it is safely on disk."""
    partial = partial_name(path)
    try:
        with blamed_on(path):
            yield partial
            sync(partial)
            partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with published(path) as partial:
        partial.write_text(text, encoding="utf-8")
