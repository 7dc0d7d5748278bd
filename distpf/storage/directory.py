"""A run directory as a whole: whose it is, the job that it holds, and removing what distpf wrote there."""

from __future__ import annotations

import re
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from distpf import advice
from distpf.errors import InputError
from distpf.parallel import agreed, on_root
from distpf.storage import files
from distpf.storage.lock import RunLock, guard

if TYPE_CHECKING:
    from mpi4py import MPI

    from distpf.job import Job

_FOLDERS = (files.CHECKPOINTS, files.SNAPSHOTS, files.MEASURES, files.GRAINS)
_FILES = (files.STATUS, files.INDEX, files.SERIES, files.MEASURES_TABLE, files.FAILED, files.INITIAL)


def holds_run(directory: Path) -> bool:
    """Whether distpf wrote this directory's job.toml, and so owns the names of a run in it."""
    from distpf.job import stored

    path = directory / files.JOB
    if (version := stored.version_of(path)) is not None:
        files.require_version(path, version, stored.FORMAT_VERSION)
    return version is not None


def holds_results(directory: Path) -> bool:
    """False for a run that ended before its first snapshot: replacing that loses nothing."""
    return holds_run(directory) and (
        (directory / files.SERIES).exists() or any(any(_own_files(directory / name)) for name in _FOLDERS)
    )


def require_ours_or_free(directory: Path) -> None:
    """Others' files may share the directory, unless they have names that a run needs."""
    if directory.exists() and not directory.is_dir():
        raise InputError(
            f"{directory} is a file, not a directory; choose another "
            f"output directory with {advice.directory()}"
        )
    if holds_run(directory):
        return
    paths = (directory / name for name in (files.JOB, *_FILES, *_FOLDERS))
    if taken := [path.name for path in paths if path.exists() and (path.is_file() or any(path.iterdir()))]:
        raise InputError(
            f"{directory} is not a distpf run but already has {', '.join(taken)}, which distpf will not "
            f"replace, even with {advice.overwrite()}; choose another output directory with "
            f"{advice.directory()}"
        )


@contextmanager
def claimed_together(directory: Path, comm: MPI.Comm) -> Iterator[None]:
    """Rank 0 locks the directory, and every rank may change it only while that lock is held."""
    with ExitStack() as held:
        token = on_root(comm, lambda: held.enter_context(claimed(directory)))
        if comm.rank > 0:
            held.enter_context(guard(directory, token))
        with agreed(comm):
            if comm.rank > 0 and not (directory / files.LOCK).exists():
                raise InputError(
                    f"rank {comm.rank} on {socket.gethostname()} does not see {directory} as rank 0 does; "
                    "choose a directory on a file system that all nodes share"
                )
        yield


@contextmanager
def claimed(directory: Path) -> Iterator[str]:
    """Create and lock the directory, giving the lock's token. If no run comes of it, leave nothing."""
    created = [folder for folder in (directory, *directory.parents) if not folder.exists()]
    directory.mkdir(parents=True, exist_ok=True)
    lock = RunLock(directory)
    try:
        with guard(directory, lock.token):
            for folder in (directory, *(directory / name for name in _FOLDERS)):
                files.remove_partial_files(folder)
            yield lock.token
    finally:
        with suppress(OSError):
            if lock.is_ours():
                (directory / files.STOP).unlink(missing_ok=True)
                if not holds_run(directory):
                    (directory / files.LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for folder in created[:1]:  # not its parents, where another run may be about to start
                folder.rmdir()


def stored_job(directory: Path) -> Job:
    """The job that the results are of, whatever has been made of job.toml since."""
    from distpf.job.loading import read_job
    from distpf.job.schema import build_job
    from distpf.job.stored import ADVICE, run_name
    from distpf.job.toml_text import read_tables

    if not holds_run(directory):
        inside = sorted(path.parent for path in directory.glob(f"*/{files.JOB}"))
        hint = f"; did you mean one inside it, such as {inside[0]}?" if inside else ""
        raise InputError(f"{directory} is not a distpf run directory{hint}")
    path, as_run = directory / files.JOB, directory / files.JOB_AS_RUN
    # An earlier release, which has a shorter heading, may have replaced the run and left this copy.
    if as_run.is_file() and ADVICE.encode() in path.read_bytes():
        return build_job(read_tables(as_run), run_name(directory), path, str(as_run))
    return build_job(*read_job(directory))


def store_job(directory: Path, job: Job) -> None:
    """Input files are named by their copy, so that the directory stands alone wherever it goes."""
    from distpf.job.field_tables import input_files
    from distpf.job.initial import ORIENTING_KEYS
    from distpf.job.keys import copy_with, value_at
    from distpf.job.loading import dump_stored_job

    copy = Path(files.INITIAL)
    if job.grid.has_mask:  # the copy is read as it is
        others = dict.fromkeys(("grid.inside", "grid.inside_dataset", "grid.inside_labels"))
        job = copy_with(job, {"grid.inside_file": copy, **others})
    for table in (key.removesuffix(".path") for key in input_files(job) if key.endswith(".path")):
        start = value_at(job, table)
        others = {key: getattr(start, key) for key in ORIENTING_KEYS if hasattr(start, key)}
        job = copy_with(job, {table: type(start).model_construct(kind=start.kind, path=copy, **others)})
    for key, path in input_files(job).items():
        if key.endswith(".orientations"):
            content = path.read_bytes()
            with files.published(directory / files.ORIENTATIONS) as partial:
                partial.write_bytes(content)
            job = copy_with(job, {key: Path(files.ORIENTATIONS)})
    for name in (files.JOB, files.JOB_AS_RUN):
        files.write_text(directory / name, dump_stored_job(job))


def results(directory: Path) -> list[Path]:
    """The files of a run but job.toml, in an order of removal that leaves no false claim at any moment."""
    status, *others = (directory / name for name in _FILES)
    in_folders = (path for name in _FOLDERS for path in _own_files(directory / name))
    return [path for path in (status, *in_folders, *others) if path.exists()]


def _own_files(folder: Path) -> list[Path]:
    own = (path for path in folder.glob("*.h5*") if re.fullmatch(r"[0-9]{6,}\.h5(\.damaged)?", path.name))
    return sorted(own, reverse=True)
