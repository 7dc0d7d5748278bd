"""A queue in a test's own folder, driven through the real commands."""

import json
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from launch import ENVIRONMENT, command

from distpf import open_run
from distpf.batch import local
from distpf.batch.store import open_queue
from distpf.errors import DistpfError

JOB = """
[grid]
cells = [24, 16]
size = [1.5, 1.0]

[model]
equation = "allen-cahn"
constraint = "lagrange"
gamma1 = 5e-3
gamma2 = 1.0

[initial]
kind = "random"
mean = 0.5
amplitude = 0.2

[time]
end = 0.1
step = 0.01

[checkpoint]
every = 0.2
"""
ENDLESS = ("--set", "time.end=1e6")
NEGATIVE_RADICAND = ("--set", "scheme.c0=1e-6", "--set", "scheme.stabilizer=100")
# Long enough to be caught midway. Many cells rather than many steps: on a busy machine messages are slow.
LONG = {"grid.cells": [768, 512], "time.end": 4.0}
AS_LONG = [f"--set={key}={value}" for key, value in LONG.items()]


def wait_until(condition, timeout=240, explain=str):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting\n{explain()}"
        time.sleep(0.02)
    return value


def results(directory):
    """The series as text and every snapshot's bytes, to be compared bit for bit."""
    snapshots = [(snapshot.time, snapshot.read().tobytes()) for snapshot in open_run(directory).snapshots]
    assert len(snapshots) >= 2
    return (directory / "series.csv").read_text().splitlines(), snapshots


@contextmanager
def paused(processes):
    """Holds a run where it is, so that a test need not race against its end."""
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


class Service:
    def __init__(self, folder):
        self.folder = folder
        self.path = folder / "queue.db"
        self.environment = {}
        self._started = []

    def job(self, name="job", extra=""):
        (self.folder / f"{name}.toml").write_text(JOB + extra)
        return f"{name}.toml"

    def start(self, *args, ranks=1):
        """A command in the background. `output(process)` is what it has printed."""
        log = self.folder / f"output-{len(self._started)}"
        with log.open("w") as file:
            process = subprocess.Popen(command(*args, ranks=ranks), stdout=file, stderr=file, **self._setting)
        self._started.append(process)
        return process

    def output(self, process):
        return (self.folder / f"output-{self._started.index(process)}").read_text()

    def __call__(self, *args, expect=0):
        done = subprocess.run(command(*args), capture_output=True, text=True, timeout=400, **self._setting)
        assert done.returncode == expect, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def direct(self, *args, ranks=1):
        run = self.start("run", *args, ranks=ranks)
        assert run.wait(400) == 0, self.output(run)

    def rows(self):
        return json.loads(self("queue", "--json").stdout)

    def states(self):
        return [row["state"] for row in self.rows()]

    def entry(self, number):
        with open_queue(self.path) as queue:
            return queue.get(number)

    def log(self, number):
        log = self.entry(number).log
        return log.read_text() if log.exists() else ""

    def wait_for_steps(self, number):
        """Until the job is under way and has saved a checkpoint. Returns its ranks' processes."""
        entry = self.entry(number)

        def is_under_way():
            with suppress(FileNotFoundError):
                status = json.loads((self.folder / entry.directory / "status.json").read_text())
                return status["state"] == "running" and status["checkpoint_step"] and self.ranks(number)

        return wait_until(is_under_way, explain=lambda: self.log(number))

    def processes(self, number):
        """Every live process that was started on this entry's frozen job."""
        job_file = str(self.entry(number).job_file)
        return [p for p in psutil.process_iter(["cmdline"]) if job_file in (p.info["cmdline"] or ())]

    def ranks(self, number):
        return [p for p in self.processes(number) if "python" in Path(p.info["cmdline"][0]).name]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in self._started:
            process.kill()
            process.wait(30)
        with suppress(DistpfError), open_queue(self.path) as queue:
            for entry in queue.having("running", "local"):
                local.kill(entry)

    @property
    def _setting(self):
        environment = ENVIRONMENT | {"DISTPF_QUEUE": str(self.path)} | self.environment
        return {"cwd": self.folder, "env": environment, "stdin": subprocess.DEVNULL}
