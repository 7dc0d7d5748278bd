"""`distpf run`, `status` and `stop` as real processes: messages, exit codes, signals and locks."""

import json
import os
import pty
import re
import select
import signal
import threading
import time
from pathlib import Path

import pytest
from launch import command
from run_helpers import (
    ENDLESS,
    assert_same_run,
    background,
    finish,
    hydra_proxies,
    job_file,
    kill,
    run,
    small_job,
    wait_until,
    wait_until_stepping,
)

import distpf
from distpf.storage.lock import RunLock, is_held
from distpf.storage.status import read_status, request_stop


def test_a_run_reports_once_stops_at_its_wall_limit_and_continues(cli, on_ranks, tmp_path):
    job = job_file(tmp_path)
    first = cli("run", job, "-o", "my run é", "--set", "time.wall_limit=0.001", ranks=2)
    assert first.returncode == 75, first.stderr
    for words in ("AC-SAV", "24 x 14 cells", "stopped at its wall limit", "continue from step 1"):
        assert first.stderr.count(words) == 1
    second = cli("run", job, "-o", "my run é", ranks=2)
    assert (second.returncode, second.stdout) == (0, "")
    for words in ("from step 1,", "finished at t = 0.1", "kernels", "solves", "communication", "drift"):
        assert words in second.stderr
    third = cli("run", job, "-o", "my run é", "--quiet")
    assert (third.returncode, third.stderr) == (0, "")
    run(on_ranks, small_job(tmp_path / "whole"), 2)
    assert_same_run(tmp_path / "my run é", tmp_path / "whole")


@pytest.mark.parametrize(
    ("setting", "code", "words"),
    [
        ("model.gama1=1", 2, "gamma1"),
        ("scheme.c0=1e-6", 1, "c0"),
        ("output.directory=job.toml/x", 1, "writable"),
    ],
)
def test_a_failure_is_told_once_with_its_exit_code(cli, tmp_path, setting, code, words):
    result = cli("run", job_file(tmp_path), "--set", setting, ranks=2)
    errors = [line for line in result.stderr.splitlines() if line.startswith("error:")]
    assert result.returncode == code and "Traceback" not in result.stderr
    assert len(errors) == 1 and words in errors[0]


def test_a_live_run_is_read_defended_and_stopped_from_outside(cli, tmp_path):
    job, out = job_file(tmp_path, ENDLESS), tmp_path / "out"
    with background(command("run", job)) as process:
        wait_until_stepping(out, process)
        live = distpf.open_run(out)
        assert live.series["step"].tolist() == list(range(len(live.series["step"])))
        assert live.snapshots[0].read().shape == (14, 24)
        assert "running at t =" in cli("status", out).stdout
        second = cli("run", job, "--overwrite")
        assert second.returncode == 2 and f"live run (process {process.pid}" in second.stderr
        assert cli("stop", out).returncode == 0
        code, printed = finish(process)
    assert code == 75 and "stopped on request" in printed
    assert re.search(r"0%  t = .* energy .* volume drift", printed)
    status = json.loads(cli("status", out, "--json").stdout)
    assert (status["state"], status["reason"], status["checkpoint_step"]) == (
        "stopped",
        "requested",
        status["step"],
    )
    assert "nothing is running" in cli("stop", out).stderr


def test_a_dead_run_is_told_from_a_live_one_and_does_not_block(cli, on_ranks, tmp_path):
    out = tmp_path / "out"
    with background(command("run", job_file(tmp_path, ENDLESS))) as process:
        wait_until_stepping(out, process)
        process.send_signal(signal.SIGSTOP)
        assert request_stop(out)  # which it never gets to see
        kill(process)
    assert "dead at t =" in cli("status", out).stdout
    assert not request_stop(out)
    status, printed = run(on_ranks, small_job(out, {"time.end": 30, "output.every": None}))
    assert status["state"] == "finished" and "starts again" in printed


@pytest.mark.parametrize(("name", "ranks"), [("SIGUSR1", 2), ("SIGTERM", 1), ("SIGINT", 1)])
def test_a_signal_stops_a_run_cleanly(on_ranks, tmp_path, name, ranks):
    out = tmp_path / "out"
    with background(command("run", job_file(tmp_path, ENDLESS), ranks=ranks)) as process:
        wait_until_stepping(out, process)
        # Once it has passed a signal on, MPICH's launcher may drop its ranks' exit codes.
        codes = (75, 0) if hydra_proxies(process) else (75,)
        process.send_signal(signal.Signals[name])
        code, printed = finish(process)
    status = read_status(out)
    assert code in codes and (status["state"], status["reason"]) == ("stopped", name), printed
    assert distpf.open_run(out).series["step"][-1] == status["checkpoint_step"] == status["step"]
    resumed, _ = run(on_ranks, small_job(out, ENDLESS, {"time.wall_limit": 1e-6}))
    assert resumed["step"] == status["step"] + 1


def test_a_signal_during_start_up_is_kept_for_the_loop(tmp_path):
    def catches_usr1():
        caught = re.search(r"SigCgt:\s*(\w+)", Path(f"/proc/{process.pid}/status").read_text())
        return int(caught[1], 16) >> (signal.SIGUSR1 - 1) & 1

    with background(command("run", job_file(tmp_path, ENDLESS))) as process:
        wait_until(catches_usr1, pause=0.001)
        assert not (tmp_path / "out").exists()
        while process.poll() is None:  # and however many follow, up to the exit
            process.send_signal(signal.SIGUSR1)
            time.sleep(0.002)
        code, printed = finish(process)
    assert code == 75, printed
    assert read_status(tmp_path / "out")["checkpoint_step"] == 0


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_a_bar(tmp_path, ranks):
    screen, terminal = pty.openpty()
    shown = b""
    with background(command("run", job_file(tmp_path, ENDLESS), ranks=ranks), stderr=terminal) as process:
        while not re.search(rb"\r +0%\|.*\| t = .* energy .* left", shown):
            assert b"  0%  t = " not in shown and select.select([screen], [], [], 120)[0], shown
            shown += os.read(screen, 4096)
        request_stop(tmp_path / "out")
        assert process.wait(120) == 75
    os.close(screen)
    os.close(terminal)


def test_a_sweep_runs_its_members_in_turn_past_a_failure(cli, on_ranks, tmp_path):
    job = job_file(tmp_path)
    job.write_text(job.read_text() + '\n[sweep]\n"scheme.c0" = [100.0, 1e-6, 200.0]\n')
    assert cli("run", job, "--set", "time.wall_limit=0.001").returncode == 75
    assert len(list((tmp_path / "out").iterdir())) == 1
    result = cli("run", job, ranks=2)
    assert result.returncode == 1 and result.stderr.count("1 of 3 members did not finish") == 1
    statuses = json.loads(cli("status", "out", "--json").stdout)
    by_c0 = {distpf.open_run(tmp_path / status["directory"]).job.scheme.c0: status for status in statuses}
    assert [by_c0[c0]["state"] for c0 in (100, 1e-6, 200)] == ["finished", "failed", "finished"]
    assert cli("status", "out").stdout.count("finished at t = 0.1") == 2
    run(on_ranks, small_job(tmp_path / "alone", {"scheme.c0": 200}), 2)
    assert_same_run(tmp_path / by_c0[200]["directory"], tmp_path / "alone")


@pytest.mark.parametrize(("name", "directory"), [("status", "."), ("stop", "absent")])
def test_status_and_stop_need_a_run(cli, name, directory):
    result = cli(name, directory)
    assert result.returncode == 2 and "run's" in result.stderr


def test_a_holder_on_another_node_lives_by_its_heartbeat(tmp_path):
    """What a node sees where the file system does not share locks: a record, and its time of change."""
    lock = tmp_path / ".lock"
    lock.write_text(json.dumps({"format_version": 1, "pid": 7, "host": "elsewhere", "boot": "other"}))
    assert is_held(tmp_path)
    heartbeat = threading.Timer(0.3, lock.touch)
    heartbeat.start()
    with pytest.raises(distpf.InputError, match="process 7 on elsewhere"):
        RunLock(tmp_path)
    heartbeat.join()

    os.utime(lock, (time.time() - 29.5,) * 2)  # silent, and about to be taken for dead
    held = RunLock(tmp_path)
    assert json.loads(lock.read_text())["pid"] == os.getpid() and is_held(tmp_path)
    os.utime(lock, (0, 0))
    wait_until(lambda: lock.stat().st_mtime > 0)
    held.release()
    assert not is_held(tmp_path)
