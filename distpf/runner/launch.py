"""From a job to a session: claim the directory, decide what is to be done in it, and explain failures."""

from __future__ import annotations

import errno
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distpf import advice
from distpf.checks import doubts
from distpf.checks.definedness import require_defined
from distpf.checks.idle import idle_settings
from distpf.errors import EXIT_FAILED, DistpfError, InputError
from distpf.job import Job
from distpf.job.field_tables import input_files
from distpf.model import model_of
from distpf.model.defaults import defaults_follow_the_end, resolve
from distpf.notices import NoticeLog, warning
from distpf.parallel import on_root
from distpf.runner import arrays, resume
from distpf.runner.session import Launch, Session
from distpf.storage import directory as stored
from distpf.storage import files, status_text
from distpf.storage.checkpoints import Checkpoint, Checkpoints
from distpf.storage.status import stored_status

if TYPE_CHECKING:
    from mpi4py import MPI

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_NO_RIGHT = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOTDIR, errno.EEXIST)


def run_job(written: Job, launch: Launch, is_member: bool = False, initial: Any = None) -> bool:
    """True if the job is finished, False if it stopped early. A DistpfError is raised on all ranks."""
    directory = written.output.directory
    with ExitStack() as cleanup, _explaining_failures(launch, directory) as sessions:
        written, given = arrays.with_arrays(written, initial, launch.comm, launch.console.say)
        job = resolve(written)
        on_root(launch.comm, lambda: stored.require_ours_or_free(directory))
        if not launch.overwrite and _is_done(written, job, given, launch):
            return True  # with no lock, so that a read-only run can say so
        cleanup.enter_context(stored.claimed_together(directory, launch.comm))
        checkpoints, checkpoint = Checkpoints(directory, launch.comm), None
        log = NoticeLog(launch.console.say, by_topic="warning")
        notices = doubts.of_the_text(written, is_member)
        if launch.overwrite:
            on_root(launch.comm, lambda: _require_input_to_survive(job))
        elif earlier := _earlier_job(directory, launch):
            job = resume.continuation(earlier, written, fresh := job, directory, launch.comm)
            arrays.require_the_same(job, given, launch.comm)
            status = on_root(launch.comm, lambda: stored_status(directory)) or {}
            if checkpoint := _checkpoint_to_resume(job, status, checkpoints, launch):
                warnings = [notice.text for notice in notices if notice.severity == "warning"]
                has_found_wells, wells = len(notices) > len(warnings), model_of(job).groups[0].wells
                if defaults_follow_the_end(job):  # what was said of them at the start stands
                    warnings = [] if is_member else idle_settings(written)
                elif has_found_wells and wells != model_of(fresh).groups[0].wells:
                    warnings.append(
                        f"this run keeps its wells, {list(wells)}, which are not the potential's phases; "
                        f"its drops, volume and measures use them, so consider {advice.overwrite()}"
                    )
                kept = [text for text in status.get("warnings", ()) if text not in idle_settings(earlier)]
                notices = list(map(warning, warnings + kept))
        log(*notices)
        if checkpoint is None and not given:  # which are judged as the step starts
            on_root(launch.comm, lambda: require_defined(job))
        sessions.append(session := Session(job, launch, checkpoints, log))
        finished = session.run(checkpoint, given)
        session.close()
    launch.comm.Barrier()  # whoever goes on to read the directory finds it released
    return finished


def _earlier_job(directory: Path, launch: Launch) -> Job | None:
    return on_root(
        launch.comm, lambda: stored.stored_job(directory) if stored.holds_results(directory) else None
    )


def _is_done(written: Job, job: Job, given: arrays.Blocks, launch: Launch) -> bool:
    directory = job.output.directory
    status = on_root(launch.comm, lambda: stored_status(directory))
    if not (status and status["state"] == "finished" and (earlier := _earlier_job(directory, launch))):
        return False
    if not resume.is_done(status, earlier, job):
        return False
    job = resume.continuation(earlier, written, job, directory, launch.comm)
    arrays.require_the_same(job, given, launch.comm)
    for text in status.get("warnings", ()):
        launch.console.say(warning(text))
    launch.console.say(
        f"{directory} has already {status_text.headline(status)}; a later time.end extends it, and "
        f"{advice.overwrite()} computes it again"
    )
    idle = [
        text
        for key, text in resume.differences(earlier, job).items()
        if key.startswith(("solver.", "output.", "analysis.")) and key != "output.directory"
    ]
    if idle:
        launch.console.say(warning(f"these changes have no effect on a finished run: {'; '.join(idle)}"))
    return True


def _checkpoint_to_resume(
    job: Job, status: dict, checkpoints: Checkpoints, launch: Launch
) -> Checkpoint | None:
    directory = job.output.directory
    checkpoint = checkpoints.newest_intact()
    origin = checkpoint.path.name if checkpoint else "the initial field"
    for path in checkpoints.damaged:
        launch.console.say(warning(f"{path} is damaged; going back to {origin}"))
    if checkpoint is None and not checkpoints.damaged:
        if status.get("checkpoint_step") is not None:
            raise InputError(
                f"{directory} cannot be continued, because its checkpoints are gone. Put them back, or "
                'start a new run from its last snapshot with initial.kind = "file", or replace it with '
                f"{advice.overwrite()}."
            )
        launch.console.say(f"{directory} ended before its first checkpoint, and starts again")
    if checkpoint and (reached := checkpoint.scalars["loop"]["time"]) > job.time.end * (1 + 1e-10):
        raise InputError(
            f"time.end = {job.time.end:g}, but {directory} has already reached t = {reached!r}. Choose a "
            f"later end, or another directory with {advice.directory()}."
        )
    return checkpoint


def _require_input_to_survive(job: Job) -> None:
    directory = job.output.directory
    doomed = {path.resolve() for path in stored.results(directory) if path.name != files.INITIAL}
    for key, path in input_files(job).items():
        if path.resolve() in doomed:
            raise InputError(
                f"{key} is one of the results in {directory} that {advice.overwrite()} would remove. Copy it "
                f"elsewhere, or choose another directory with {advice.directory()}."
            )


@contextmanager
def _explaining_failures(launch: Launch, directory: Path) -> Iterator[list[Session]]:
    """Record a failure in the status of the session that the block adds, and see that no rank hangs."""
    sessions: list[Session] = []
    try:
        try:
            yield sessions
        except OSError as error:
            if not _is_on_all_ranks(launch.comm):
                raise
            raise DistpfError(_explain(error, directory)) from error
    except DistpfError as error:  # on all ranks alike, so they may still act together
        for session in sessions:
            session.fail_together(error)
            session.close()
        raise
    except BaseException as error:
        if launch.comm.rank > 0:
            time.sleep(2)  # if rank 0 has failed too, it speaks for all and ends this rank
        for session in sessions:
            session.record_failure(error)
        if launch.comm.size == 1:
            raise
        with suppress(OSError):
            cause = f"{type(error).__name__}: {error}"
            sys.stderr.write(f"{traceback.format_exc()}error: rank {launch.comm.rank} failed: {cause}\n")
            sys.stderr.flush()
        launch.comm.Abort(EXIT_FAILED)


def _is_on_all_ranks(comm: MPI.Intracomm) -> bool:
    """Whether the other ranks are handling a failure too. If not, they never come, and we stop waiting."""
    arrival, deadline = comm.Ibarrier(), time.monotonic() + 10
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True


def _explain(error: OSError, directory: Path) -> str:
    cause = f"{error.filename or directory}: {error.strerror or error}"
    if isinstance(error, files.TakenOverError):
        return f"{cause}. This launch has left the results as they are; `distpf status` shows if one goes on."
    if error.errno in _NO_ROOM:
        return f"cannot write {cause}. Free some space, then {advice.repeat()} to continue the run."
    if error.errno in _NO_RIGHT:
        return (
            f"cannot use {cause}. Make {directory} a writable directory and {advice.repeat()}, or "
            f"choose another with {advice.directory()}."
        )
    return f"{cause}. Once that is put right, {advice.repeat()} to continue the run."
