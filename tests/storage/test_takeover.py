"""Never two writers: a holder that was given up for dead, and lives, changes nothing more."""

import errno
import itertools
import json
import os
import shutil
import signal
import time
from unittest import mock

import pytest
from launch import ENVIRONMENT, command
from run_helpers import (
    ENDLESS,
    ONE_STEP,
    _run_on_this_rank,
    assert_same_run,
    background,
    contents,
    finish,
    job_file,
    run,
    small_job,
    wait_until_stepping,
)
from without_locks import without_locks

import distpf
from distpf.storage import files, lock, series
from distpf.storage.directory import claimed
from distpf.storage.lock import RunLock, is_held


def launch_of(job, restarts):
    return {"SLURM_JOB_ID": str(job), "SLURM_RESTART_COUNT": str(restarts)}


def run_as(job, launch):
    with mock.patch.dict(os.environ, launch):
        return _run_on_this_rank(job)[0]


@pytest.mark.slow
def test_a_frozen_holder_that_wakes_after_a_takeover_changes_nothing(on_ranks, tmp_path):
    """It has no file lock that others can see, as on another node."""
    job, out = job_file(tmp_path, ENDLESS, {"checkpoint.every": 0.02}), tmp_path / "out"
    with background(without_locks("flock", errno.ENOLCK, command("run", job))) as old:
        wait_until_stepping(out, old)
        old.send_signal(signal.SIGSTOP)
        os.waitpid(old.pid, os.WUNTRACED)
        assert is_held(out)
        os.utime(out / ".lock", (time.time() - 31,) * 2)
        status, _ = run(on_ranks, distpf.load_job(job, ONE_STEP), 2)
        assert status["step"] == status["first_step"] + 1 > 1
        with claimed(out):
            (out / ".stop").touch()
            before = contents(out), sorted(out.rglob("*")), (out / ".lock").read_bytes()
            old.send_signal(signal.SIGCONT)
            code, printed = finish(old)
            assert (contents(out), sorted(out.rglob("*")), (out / ".lock").read_bytes()) == before
    assert code == 1 and "another launch has taken it over" in printed and "Traceback" not in printed


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_requeued_job_takes_over_from_its_earlier_launch_and_from_no_other(on_ranks, tmp_path, ranks):
    """The earlier one goes on writing, with its lock, on a node that Slurm has lost."""
    job, out = job_file(tmp_path, ENDLESS, {"checkpoint.every": 0.02}), tmp_path / "out"
    with background(command("run", job, ranks=ranks), env=ENVIRONMENT | launch_of(7, 1)) as old:
        wait_until_stepping(out, old)
        for launch in (launch_of(8, 2), launch_of(7, 1)):
            with (
                mock.patch.dict(os.environ, launch),
                mock.patch("time.sleep"),
                pytest.raises(distpf.InputError, match="in use by a live run"),
            ):
                RunLock(out)
        (status,) = on_ranks(1, run_as, distpf.load_job(job, ONE_STEP), launch_of(7, 2))
        before = contents(out)
        code, printed = finish(old)
    assert code == 1 and "another launch has taken it over" in printed
    assert contents(out) == before and status["step"] == status["first_step"] + 1 > 1
    assert distpf.open_run(out).series["step"].tolist() == list(range(status["step"] + 1))


def record_a_failure_too_late(job):
    """Any rank that fails writes the status, so each must know that the directory is lost."""
    from distpf.parallel import start
    from distpf.runner.session import Session

    comm, original, directory = start(), Session.run, job.output.directory

    def run_then_lose(session, *start):
        finished = original(session, *start)
        if comm.rank == 0:
            (directory / ".lock").write_text(json.dumps({"token": "another's"}))
        comm.Barrier()
        session.record_failure(MemoryError())
        return finished

    with mock.patch.object(Session, "run", run_then_lose):
        _run_on_this_rank(job)


def test_no_rank_records_a_failure_in_a_lost_directory(on_ranks, tmp_path):
    on_ranks(2, record_a_failure_too_late, small_job(tmp_path))
    assert distpf.open_run(tmp_path).status["state"] == "finished"


def lose_the_directory_after_check(job, number, overwrite):
    """Another launch takes over and finishes, just when this one has found that it still has the lock."""
    checks, has_token, left = itertools.count(), lock._has_token, []

    def check(*arguments):
        answer = has_token(*arguments)
        if files._guards and next(checks) == number:
            with mock.patch.object(files, "_guards", {}):
                assert run_as(job, launch_of(7, 1))["state"] == "finished"
            left.append(contents(job.output.directory))
        return answer

    with (
        mock.patch.dict(os.environ, launch_of(7, 0)),
        mock.patch.object(lock, "_has_token", check),
        mock.patch.object(lock, "HEARTBEAT_SECONDS", 1e3),
    ):
        _run_on_this_rank(job, overwrite=overwrite)
    return left


@pytest.mark.parametrize(
    ("overwrite", "stride"),
    [(False, 7), *(pytest.param(overwrite, 1, marks=pytest.mark.slow) for overwrite in (False, True))],
)
def test_a_takeover_at_the_worst_moments_is_never_followed_by_a_change(on_ranks, tmp_path, overwrite, stride):
    changes = {"time.end": 0.03, "checkpoint.keep": 1, "analysis.every": 0.02}
    out, start, whole = (tmp_path / name for name in ("out", "start", "whole"))
    run(on_ranks, small_job(whole, changes))
    run(on_ranks, small_job(start, changes, ONE_STEP))
    shutil.copy(whole / "snapshots/000001.h5", start / "snapshots")  # as if written after the checkpoint
    for number in itertools.count(0, stride):
        shutil.copytree(start, out)
        (left,) = on_ranks(1, lose_the_directory_after_check, small_job(out, changes), number, overwrite)
        if not left:
            break
        assert contents(out) == left[0], number
        assert_same_run(out, whole)
        shutil.rmtree(out)
    assert number > 30


@pytest.mark.parametrize("difference", [{"host": "node2"}, {"boot": "x"}, {"device": -1}, {"locked": False}])
def test_a_free_file_lock_proves_death_only_where_the_holder_had_it(tmp_path, difference):
    held = RunLock(tmp_path)
    record = json.loads((tmp_path / ".lock").read_text())
    held.release()
    (tmp_path / ".lock").write_text(json.dumps(record))
    assert not is_held(tmp_path)
    (tmp_path / ".lock").write_text(json.dumps(record | difference))
    assert is_held(tmp_path)


def test_resuming_a_hard_linked_copy_leaves_the_original_table_alone(tmp_path):
    (tmp_path / "series.csv").write_text("step,x\n0,5\n1,6\n2,7\n")
    os.link(tmp_path / "series.csv", tmp_path / "copy.csv")
    assert series.drop_rows_after(tmp_path / "copy.csv", 1) == 2
    assert (tmp_path / "copy.csv").read_text() == "step,x\n0,5\n1,6\n"
    assert (tmp_path / "series.csv").read_text() == "step,x\n0,5\n1,6\n2,7\n"
