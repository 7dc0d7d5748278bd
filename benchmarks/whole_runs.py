"""Whole runs with automatic steps against those of distpf 0.2.0, in turn: what the audit costs.

Times are the processor's, for the command from its start to its end. Arguments pick cases by a part of
their label.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import DISTPF, ENVIRONMENT, JOBS, REPOSITORY, released, report

from distpf.job import Job, dump_job, load_job

RELEASED = released("23e9a49")
TURNS = 3


def coarsening(cells: int, mean: float, end: float, **model: str) -> Job:
    return load_job(
        {
            "grid": {"cells": [cells] * 2, "size": cells},
            "model": {"equation": "cahn-hilliard", "gamma1": 1, "gamma2": 1, **model},
            "initial": {"kind": "random", "mean": mean, "amplitude": 0.05},
            "time": {"end": end},
        }
    )


CASES = {
    "AC-L1, 1024²": (coarsening(1024, 0.5, 1e3, equation="allen-cahn", constraint="lagrange"), 1.2),
    "CH, 512², mean 0.5": (coarsening(512, 0.5, 1e4), 1.2),
    "CH, 512², mean 0.35": (coarsening(512, 0.35, 1e4), 1.2),
    "PFHub 1b": (load_job(JOBS / "pfhub-1b.toml"), 1.2),
    "PFHub 2a": (load_job(JOBS / "pfhub-2a.toml"), 2),
}


def launch(job: Job, source: Path) -> tuple[float, int, int]:
    """The seconds, the steps and the peak of memory."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(dump_job(job.replace({"output.directory": f"{folder}/run"})))
        environment, quiet = {**ENVIRONMENT, "PYTHONPATH": str(source)}, subprocess.DEVNULL
        process = subprocess.Popen(
            [*DISTPF, "run", "job.toml"], cwd=folder, env=environment, stdout=quiet, stderr=quiet
        )
        _, process.returncode, used = os.wait4(process.pid, 0)
        assert not process.returncode
        steps = json.loads(Path(folder, "run/status.json").read_text())["step"]
    return used.ru_utime + used.ru_stime, steps, 1024 * used.ru_maxrss


def compare(label: str, job: Job, target: float) -> None:
    for source in (RELEASED, REPOSITORY):  # to compile
        launch(job.replace({"time.end": 1.0, "output.times": None}), source)
    turns = [(launch(job, RELEASED), launch(job, REPOSITORY)) for _ in range(TURNS)]
    report(label, statistics.median(new[0] / old[0] for old, new in turns), "times as long", f"≤ {target}")
    for name, (seconds, steps, _) in zip(("0.2.0", "now"), turns[-1], strict=True):
        print(f"{name:>12}{seconds:8.1f} s, {steps:,} steps")


def added_memory() -> None:
    """Between two sizes, so that the code's own share cancels."""
    sizes = (1024, 2048)
    jobs = [coarsening(cells, 0.5, 0.1) for cells in sizes]
    small, large = (launch(job, REPOSITORY)[2] - launch(job, RELEASED)[2] for job in jobs)
    report(
        "the peak of memory grows by", (large - small) / (sizes[1] ** 2 - sizes[0] ** 2), "B a cell", "≤ 32"
    )


if __name__ == "__main__":
    for label, case in CASES.items():
        if not sys.argv[1:] or any(word in label for word in sys.argv[1:]):
            compare(label, *case)
    if not sys.argv[1:] or "memory" in sys.argv:
        added_memory()
