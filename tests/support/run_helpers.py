"""Small jobs, and ways to run, interrupt and compare them."""

import contextlib
import io
import os
import signal
import subprocess
import time

import numpy as np
import psutil
from launch import ENVIRONMENT

import distpf
from distpf.job import dump_job, job_from_dict
from distpf.storage.status import read_status

CAHN_HILLIARD = {"model.equation": "cahn-hilliard", "model.mobility": 1e-2}
ONE_STEP = {"time.wall_limit": 1e-6}  # over before the first step is
GRIDS = {1: [13], 2: [13, 7], 3: [7, 5, 4]}
ENDLESS = {"time.end": 1e6, "output.every": 1e5}


def small_job(directory, *changes):
    job = job_from_dict(
        {
            "grid": {"cells": [24, 14], "size": [2.0, 1.0], "boundary": ["no-flux", "periodic"]},
            "model": {"equation": "allen-cahn", "gamma1": 0.5, "gamma2": 10.0, "mobility": 0.1},
            "initial": {"kind": "formula", "formula": "0.45 + 0.3*cos(pi*x)*cos(2*pi*y + 0.3) + 0.05*x"},
            "time": {"end": 0.1, "step": 0.01},
            "output": {"directory": str(directory), "every": 0.025},
        }
    )
    return job.replace({key: value for change in changes for key, value in change.items()})


def ramp_job(directory, ndim, *changes):
    """The initial field tells where each cell is."""
    ramp = {
        "grid.cells": GRIDS[ndim],
        "grid.size": [2.0, 1.0, 0.5][:ndim],
        "grid.origin": [-1.0, 0.25, 3.0][:ndim],
        "grid.boundary": "no-flux",
        "initial.formula": " + ".join(["0.1*x", "0.3*y", "0.07*z"][:ndim]),
        "time.end": 0.05,
    }
    return small_job(directory, ramp, *changes)


def job_file(folder, *changes):
    """Writes folder/job.toml, which runs into folder/out."""
    path = folder / "job.toml"
    path.write_text(dump_job(small_job(folder / "out", *changes)), encoding="utf-8")
    return path


def _run_on_this_rank(job, **options):
    with contextlib.redirect_stderr(io.StringIO()) as printed:
        try:
            outcome = distpf.run(job, **options).status
        except distpf.DistpfError as error:
            outcome = error
    return outcome, printed.getvalue()


def assert_same_run(directory, reference, tolerance=0.0):
    run, expected = distpf.open_run(directory), distpf.open_run(reference)
    assert run.status["state"] == expected.status["state"] == "finished"
    assert run.series["step"].tolist() == list(range(expected.status["step"] + 1))
    if tolerance:
        volumes = [name for name in expected.series if name.startswith("volume")]
        for name in ("time", "dt", "energy", "modified_energy", *volumes):
            np.testing.assert_allclose(run.series[name], expected.series[name], rtol=tolerance)
    else:
        assert (run.directory / "series.csv").read_bytes() == (expected.directory / "series.csv").read_bytes()
    for snapshot, other in zip(run.snapshots, expected.snapshots, strict=True):
        assert (snapshot.path.name, snapshot.step, snapshot.time) == (other.path.name, other.step, other.time)
        assert snapshot.fields == other.fields
        for name in other.fields:
            np.testing.assert_allclose(
                snapshot.read(field=name), other.read(field=name), rtol=0, atol=tolerance
            )
    assert (run.directory / "run.xdmf").read_text().count("<Time ") == len(expected.snapshots)
    assert not list(run.directory.rglob("*.partial*"))


def contents(directory):
    """Every visible file's bytes, to show that nothing was touched."""
    return {path: path.read_bytes() for path in directory.rglob("[!.]*") if path.is_file()}


def wait_until(condition, timeout=120, pause=0.01):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain"
        time.sleep(pause)
    return result


def wait_until_stepping(directory, process):
    def stepping():
        assert process.poll() is None, process.stderr.read()
        status = read_status(directory)
        return status and status["state"] == "running" and status["step"] > status["first_step"] and status

    return wait_until(stepping)


def ranks_of(process):
    """The process ids of a launcher's ranks, or of a lone process."""
    if process.args[0] != "mpiexec":
        return [process.pid]
    return sorted(rank for parent in hydra_proxies(process) or [process.pid] for rank in _children(parent))


def hydra_proxies(process):
    """What MPICH's launcher puts between itself and its ranks."""
    return [pid for pid, name in _children(process.pid).items() if name == "hydra_pmi_proxy"]


def _children(pid):
    """Their names, by process id."""
    found = {}
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(pid).children():
            with contextlib.suppress(psutil.NoSuchProcess):
                found[child.pid] = child.name()
    return found


def kill(process):
    """SIGKILL for the ranks. A launcher is left to notice, so that it cleans up after itself."""
    if process.poll() is None:
        for pid in ranks_of(process):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
    try:
        process.wait(30)
    finally:
        process.kill()


@contextlib.contextmanager
def background(arguments, **options):
    options = {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE, "env": ENVIRONMENT, **options}
    with subprocess.Popen(arguments, text=True, **options) as process:
        try:
            yield process
        finally:
            kill(process)


def finish(process):
    """The exit code and the messages."""
    _, printed = process.communicate(timeout=120)
    return process.returncode, printed


def run(on_ranks, job, ranks=1, **options):
    """Runs a job on kept ranks. Gives its status or its error, the same on all, and what rank 0 printed."""
    (outcome, printed), *others = on_ranks(ranks, _run_on_this_rank, job, **options)
    assert all(repr(other) == repr(outcome) and not said for other, said in others)
    return outcome, printed
