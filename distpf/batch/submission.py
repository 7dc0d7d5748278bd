"""From job files to queue entries. All are checked before any is queued."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from distpf.batch import control, slurm
from distpf.batch.entry import Entry
from distpf.batch.slurm_script import batch_script
from distpf.batch.store import Queue
from distpf.errors import DistpfError, InputError
from distpf.job import Job, dump_job, load_sweep
from distpf.job.field_tables import input_files
from distpf.job.initial import FromFile
from distpf.job.keys import copy_with
from distpf.model import model_of

_CHUNK = 1 << 20  # bytes


class Submission(NamedTuple):
    entry: Entry
    job: Job
    script: str | None


def plan(queue: Queue, files: Iterable[Path], overrides: Mapping[str, Any]) -> list[Submission]:
    """What submitting these files would queue. Nothing is written."""
    plans: dict[str, Submission] = {}
    for file in files:
        for member in load_sweep(file, overrides):
            job, settings = member.job, member.job.batch
            entry = Entry(
                folder=queue.new_folder(),
                name=f"{job.name}/{member.name}" if member.name else job.name,
                backend=settings.backend,
                ranks=settings.ranks,
                priority=settings.priority,
                retries=settings.retries,
                directory=str(job.output.directory.resolve()),
                submitted_from=str(Path.cwd()),
                submitted_at=time.time(),
            )
            _check(entry, job)
            if other := plans.get(entry.directory):
                raise InputError(
                    f"{other.job.source} and {file} both write to {entry.directory}. "
                    "Give each its own output.directory."
                )
            script = batch_script(entry, settings) if entry.backend == "slurm" else None
            plans[entry.directory] = Submission(entry, job, script)
    return list(plans.values())


def submit(queue: Queue, plans: list[Submission], notify: Callable[[str], None] = print) -> Iterator[Entry]:
    """Freeze and queue the planned jobs, giving each as it is queued."""
    for entry, _, script in {plan.job.batch: plan for plan in plans}.values():
        if script:
            slurm.check(script, entry.name, notify)
    freeze = cache(lambda path: _freeze(path, queue.folder / "inputs"))
    texts = []
    for entry, job, _ in plans:
        frozen = {key: freeze(path) for key, path in input_files(job).items()}
        texts.append(dump_job(copy_with(job, {**frozen, "output.directory": Path(entry.directory)})))

    entries = []
    with queue.transaction():
        for (entry, _, script), text in zip(plans, texts, strict=True):
            if script:  # so it stays if this process dies before its turn with sbatch
                entry = replace(entry, state="stopped", reason="not handed to Slurm yet")
            entries.append(queue.add(entry, text, script))
    yield from (entry for entry in entries if entry.backend == "local")
    for_slurm = sorted((e for e in entries if e.backend == "slurm"), key=lambda entry: -entry.priority)
    for entry in for_slurm:
        try:
            yield control.retry(queue, entry)
        except InputError as error:
            with queue.transaction():
                queue.update(entry, state="failed", reason=str(error))
            if entry is for_slurm[-1]:
                raise
            raise InputError(f"{error} Those after it are kept, and wait for `distpf retry`.") from None
        except DistpfError as error:
            raise DistpfError(
                f"job {entry.id} was not handed to Slurm ({error}). It and those after it are kept: "
                f"`distpf retry {entries[0].id}-{entries[-1].id}` hands them over."
            ) from None


def _check(entry: Entry, job: Job) -> None:
    """Find now what would make the run refuse to start, hours later."""
    try:
        (entry.name + entry.directory + entry.submitted_from + str(entry.folder)).encode()
    except UnicodeEncodeError as error:
        raise InputError(f"{error.object!a} has a name that is not UTF-8 text. Rename it.") from None
    _check_size(job)
    _check_physics(job)
    if input_files(job):
        _check_files(job)


def _check_physics(job: Job) -> None:
    from distpf.checks.combinations import require_steppable
    from distpf.model.defaults import resolve

    try:
        # Only walls need the wells, which are slow to find.
        require_steppable(resolve(job) if any(group.walls for group in model_of(job).groups) else job)
    except InputError as error:
        raise InputError(f"{job.source}: {error}") from None


def _check_files(job: Job) -> None:
    """Opening a file checks its type and its shape."""
    from distpf.initial.from_file import open_fields, open_mask

    with ExitStack() as opened:
        if job.grid.inside_file:
            opened.enter_context(open_mask(job, job.grid.inside_file))
        for group in model_of(job).groups:
            if isinstance(group.initial, FromFile):
                opened.enter_context(open_fields(job, group))


def _check_size(job: Job) -> None:
    from distpf.grid.layout import choose_process_grid, zyx
    from distpf.solvers.planning.capacity import require_capacity

    try:
        process_grid = choose_process_grid(zyx(job.grid.cells, 1), job.batch.ranks)
    except InputError as error:
        raise InputError(f"{job.source}: batch.ranks: {error}") from None
    try:
        if not job.batch.has_own_libraries:
            require_capacity(job, process_grid)
    except InputError as error:
        raise InputError(f"{job.source}: {error}") from None


def _freeze(source: Path, inputs: Path) -> Path:
    """A copy named after its content, so that members and later submissions share it."""
    inputs.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=inputs) as scratch:
        draft = Path(shutil.copyfile(source, Path(scratch, source.name)))
        digest = hashlib.sha256()
        with draft.open("r+b") as file:
            while chunk := file.read(_CHUNK):
                digest.update(chunk)
            os.fsync(file.fileno())
        frozen = inputs / digest.hexdigest()[:32] / source.name
        frozen.parent.mkdir(exist_ok=True)
        if not frozen.exists():
            draft.replace(frozen)
    return frozen
