"""The names in a run directory, and what all its files share: a version, and appearing only when whole.

A process can freeze between any two calls, and wake to find that another has taken its directory. So a
change goes in three steps: make a temporary, see that the directory is still ours, and rename from or into
the temporary. A new holder first removes all temporaries, which makes a late rename fail.
"""

import errno
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from numbers import Integral
from pathlib import Path

from distpf import __version__
from distpf.errors import InputError

JOB = "job.toml"
JOB_AS_RUN = ".job-as-run.toml"  # shows what has been edited in job.toml since
STATUS = "status.json"
SERIES = "series.csv"
INDEX = "run.xdmf"
INITIAL = "initial.h5"
ORIENTATIONS = "initial-orientations.csv"
FAILED = "failed.h5"
SNAPSHOTS = "snapshots"
CHECKPOINTS = "checkpoints"
MEASURES_TABLE = "measures.csv"
MEASURES = "measures"
GRAINS = "measures/grains"
LOCK = ".lock"
STOP = ".stop"

_guards: dict[Path, Callable[[], bool]] = {}


class TakenOverError(OSError):
    """The directory that this process had locked is now another's."""


@contextmanager
def guarded(directory: Path, is_ours: Callable[[], bool]) -> Iterator[None]:
    """During the block, this module changes the directory only while `is_ours`."""
    key = directory.absolute()
    _guards[key] = is_ours
    try:
        yield
    finally:
        del _guards[key]


def require_ours(path: Path) -> None:
    for directory, is_ours in list(_guards.items()):
        if path.absolute().is_relative_to(directory) and not is_ours():
            cause = "another launch has taken it over, or its lock was removed"
            raise TakenOverError(errno.ESTALE, cause, str(directory))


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
    """Hidden, and never used twice: a straggler of a killed run, on any host, cannot write into it."""
    require_ours(path)
    return path.with_name(f".{path.name}.{secrets.randbits(48)}.partial")


def remove_partial_files(folder: Path) -> None:
    found = list(folder.glob(".*.[0-9]*.partial*"))  # MPI-IO may leave lock files beside them
    require_ours(folder)
    for path in found:
        with suppress(FileNotFoundError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()


def publish(partial: Path, path: Path) -> None:
    sync(partial)
    require_ours(path)
    partial.replace(path)


def remove(paths: Iterable[Path], keep_as: str = "") -> None:
    """Remove those of the files that exist, or only add the suffix `keep_as` to their names."""
    for path in filter(os.path.lexists, paths):
        with blamed_on(path), _way_out(path) as leaving:
            require_ours(path)
            path.replace(leaving)
            if keep_as:
                leaving.replace(path.with_name(path.name + keep_as))
            else:
                leaving.unlink()


@contextmanager
def _way_out(path: Path) -> Iterator[Path]:
    folder, leaving = partial_name(path), path
    with suppress(OSError):  # a full disk has no room for a folder, and removing is what makes room
        folder.mkdir()
        leaving = folder / path.name
    try:
        yield leaving
    finally:
        with suppress(OSError):
            folder.rmdir()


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
        require_ours(path)  # a temporary that has vanished is only the symptom
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, cause, str(path)) from error


@contextmanager
def published(path: Path) -> Iterator[Path]:
    """Yield a temporary name to write to, which replaces `path` once it is safely on disk."""
    partial = partial_name(path)
    try:
        with blamed_on(path):
            yield partial
            publish(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_text(path: Path, text: str) -> None:
    with published(path) as partial:
        partial.write_text(text, encoding="utf-8")
