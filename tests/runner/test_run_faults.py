"""Kills, full disks, lone failures and skewed clocks: every one ends or recovers, and none hangs."""

import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from xml.etree import ElementTree

import h5py
import pytest
from launch import command, python
from run_helpers import (
    CAHN_HILLIARD,
    ENDLESS,
    ONE_STEP,
    assert_same_run,
    background,
    finish,
    job_file,
    kill,
    ranks_of,
    run,
    small_job,
    wait_until,
    wait_until_stepping,
)

import distpf
from distpf.storage.status import read_status


def assert_every_visible_file_opens(directory):
    for path in directory.rglob("[!.]*.h5"):
        with h5py.File(path, "r") as file:
            assert file["phi" if "phi" in file else "fields/phi"][...].size
    for item in ElementTree.parse(directory / "run.xdmf").iterfind(".//DataItem[@Format='HDF']"):
        assert (directory / item.text.split(":")[0]).exists()
    json.loads((directory / "status.json").read_text())
    steps = distpf.open_run(directory).series["step"]
    assert steps.tolist() == list(range(len(steps)))


@pytest.mark.parametrize(("kills", "ranks"), [(4, 1), pytest.param(20, 2, marks=pytest.mark.slow)])
def test_a_run_killed_again_and_again_ends_with_the_same_result(on_ranks, tmp_path, kills, ranks):
    long = {"time.step": "auto", "time.max_step": 0.002, "time.end": 2.0 * kills, "output.every": 0.1}
    changes = (CAHN_HILLIARD, long, {"checkpoint.every": 0.03})
    job, out = job_file(tmp_path, *changes), tmp_path / "out"
    chance, inside_writes = random.Random(kills), 0
    for number in range(kills):
        mark = out / f"snapshots/{18 * number + chance.randint(3, 10):06d}.h5"
        with background(command("run", job, "--quiet", ranks=ranks)) as process:
            wait_until(lambda mark=mark: mark.exists() or process.poll() is not None, pause=0.001)
            time.sleep(chance.uniform(0, 0.01))
            if number % 2 == 0:
                freeze_inside_a_write(process, out / chance.choice(["snapshots", "checkpoints"]))
            assert process.poll() is None, process.stderr.read()
            kill(process)
        wait_until(lambda: read_status(out)["state"] == "dead", 20)
        inside_writes += any(out.rglob("*.partial"))
        assert_every_visible_file_opens(out)
    assert inside_writes >= kills // 2
    assert run(on_ranks, distpf.load_job(job), ranks)[0]["first_step"] > 0
    run(on_ranks, small_job(tmp_path / "whole", CAHN_HILLIARD, long), ranks)
    assert_same_run(out, tmp_path / "whole")


def freeze_inside_a_write(process, folder):
    writer = read_status(folder.parent)["pid"]

    def caught():
        assert process.poll() is None
        if not any(folder.glob("*.partial")):
            return False
        os.kill(writer, signal.SIGSTOP)
        time.sleep(0.05)
        return any(folder.glob("*.partial")) or os.kill(writer, signal.SIGCONT)

    wait_until(caught, pause=0.0002)


def test_one_rank_killed_ends_the_job_and_leaves_it_resumable(on_ranks, tmp_path):
    job, out = job_file(tmp_path, ENDLESS, {"checkpoint.every": 0.05}), tmp_path / "out"
    with background(command("run", job, ranks=2)) as process:
        root = wait_until_stepping(out, process)["pid"]
        (other,) = set(ranks_of(process)) - {root}
        os.kill(other, signal.SIGKILL)
        assert finish(process)[0] not in (0, 75)
    wait_until(lambda: read_status(out)["state"] in ("dead", "failed"), 20)  # mpiexec does not wait
    status, _ = run(on_ranks, distpf.load_job(job, ONE_STEP), 3)
    assert status["step"] == status["first_step"] + 1 > 1
    assert_every_visible_file_opens(out)


def run_with_fault(fault, *arguments):
    """`distpf run` on two ranks, the second of which first runs the code `fault`."""
    script = f"""
from distpf.parallel import start
if start().rank == 1:
    exec({fault!r})
from distpf.cli import main
main()
"""
    with background(python("-c", script, "run", *arguments, ranks=2)) as process:
        return finish(process)


@pytest.mark.parametrize(
    ("where", "name", "calls"),
    [("distpf.stepping.stepper", "Stepper.attempt", 4), ("distpf.storage.collective", "_parts", 1)],
)
def test_one_rank_raising_ends_all_with_the_cause(on_ranks, tmp_path, where, name, calls):
    fault = f"""
import itertools, {where} as module
def failing(*arguments, works=module.{name}, calls=itertools.count()):
    if next(calls) == {calls}:
        raise MemoryError("only " + "here")
    return works(*arguments)
module.{name} = failing
"""
    code, printed = run_with_fault(fault, job_file(tmp_path))
    assert code == 1 and printed.count("error: rank 1 failed: MemoryError: only here") == 1
    status = read_status(tmp_path / "out")
    assert (status["state"], status["failure"]) == ("failed", "system")
    for name in ("out", "whole"):
        run(on_ranks, small_job(tmp_path / name), 2)
    assert_same_run(tmp_path / "out", tmp_path / "whole")


def test_ranks_with_skewed_clocks_act_together(tmp_path):
    fault = """
import time
for name in ("monotonic", "perf_counter", "time"):
    setattr(time, name, lambda clock=getattr(time, name): 1e4 * clock())
"""
    job = job_file(tmp_path, ENDLESS, {"checkpoint.every": 0.1, "time.wall_limit": 3})
    code, printed = run_with_fault(fault, job)
    status = read_status(tmp_path / "out")
    assert (code, status["reason"], status["checkpoint_step"]) == (75, "wall_limit", status["step"]), printed
    assert_every_visible_file_opens(tmp_path / "out")


def limit_file_size(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 1 MiB, or None where mounting is not allowed."""
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True, timeout=30).returncode:
        yield None
        return
    yield disk
    subprocess.run(["umount", "--lazy", disk], timeout=30, check=True)


@pytest.mark.parametrize("compression", [0, 1])
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_is_explained_and_the_run_continues_later(
    on_ranks, tmp_path, small_disk, ranks, compression
):
    """The room shrinks from one attempt to the next, so that a different write is the one to fail."""
    changes = {"time.end": 2.0, "output.every": 0.1, "output.compression": compression}
    job = small_job((small_disk or tmp_path) / "out", changes)
    run(on_ranks, job.replace(ONE_STEP), ranks)
    for room in (100_000, 50_000, 20_000, 8192, 4096, 0):
        if small_disk:
            (small_disk / "ballast").write_bytes(bytes(shutil.disk_usage(small_disk).free - room))
        else:
            on_ranks(ranks, limit_file_size, room // 5 + 2048)
        error, _ = run(on_ranks, job, ranks)
        if small_disk:
            (small_disk / "ballast").unlink()
        else:
            on_ranks(ranks, limit_file_size, resource.getrlimit(resource.RLIMIT_FSIZE)[0])
        assert error.exit_code == 1 and "Free some space" in str(error) and ".partial" not in str(error)
        assert read_status(job.output.directory)["failure"] == "system"
        assert_every_visible_file_opens(job.output.directory)
    assert run(on_ranks, job, ranks)[0]["first_step"] == 1
    run(on_ranks, small_job(tmp_path / "whole", changes), ranks)
    assert_same_run(job.output.directory, tmp_path / "whole")
