"""A step against that of distpf 0.1.0 with ducc0: both stay up, and take their steps in turn.

Each has automatic steps, and starts from a coarsening pattern that was grown on a small grid and mirrored
to fill the large one. Arguments pick cases by a part of their label.
"""

import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from measuring import ENVIRONMENT, REPOSITORY, apart, released, report, run

import distpf
from distpf.job import Job, dump_job
from distpf.model.scheme_names import SCHEMES

RELEASED = released("a378461")
WARM_UP, TURNS = 45, 9  # by then the step has its natural size
VARYING, MULTIGRID = {"model.mobility": "0.25 + 3*phi*(1 - phi)"}, {"solver.method": "multigrid"}
CASES: list[tuple[str, str, list[int], dict[str, Any], float]] = [
    *((f"{name}, 2048²", name, [2048] * 2, {}, 1.35) for name in ("AC-L1-SAV", "CH-SAV")),
    *((f"{name}, 256³", name, [256] * 3, {}, 1.15) for name in ("AC-L1-SAV", "CH-SAV")),
    *((f"{name}, 2048²", name, [2048] * 2, {}, 2) for name in ("AC-L1-EQ", "CH-EQ")),
    ("CH-SAV, 1024², M = 0.25 + 3φ(1 − φ)", "CH-SAV", [1024] * 2, VARYING, 6),
    *((f"{name}, 1024², multigrid", name, [1024] * 2, MULTIGRID, 2.5) for name in ("AC-L1-SAV", "CH-SAV")),
    *((f"{name}, 128³, multigrid", name, [128] * 3, MULTIGRID, 2.5) for name in ("AC-L1-SAV", "CH-SAV")),
    ("AC-L2-SAV, 2048²", "AC-L2-SAV", [2048] * 2, {}, 0),
    ("CH-SAV, 2039 × 2048", "CH-SAV", [2039, 2048], {}, 0),
    ("CH-SAV, 2039²", "CH-SAV", [2039] * 2, {}, 0),
    ("CH-SAV, 200²", "CH-SAV", [200] * 2, {}, 0),
    ("CH-SAV, 64²", "CH-SAV", [64] * 2, {}, 0),
    ("CH-EQ, 1024², fixed step", "CH-EQ", [1024] * 2, {"time.step": 1.0}, 0),
    ("CH-SAV, 512², multigrid, fixed step", "CH-SAV", [512] * 2, {**MULTIGRID, "time.step": 1.0}, 0),
]
WORKER = """
import json, resource, sys, time
import distpf
simulation = distpf.Simulation(distpf.load_job(sys.argv[1]))
for line in sys.stdin:
    start = time.perf_counter()
    for _ in range(int(line)):
        simulation.step()
    seconds = (time.perf_counter() - start) / int(line)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps({**simulation.row, "seconds": seconds, "peak": peak}), flush=True)
"""


def install_release() -> None:
    if not list(RELEASED.glob("ducc0*")):
        run([sys.executable, "-m", "pip", "install", "--no-deps", "--target", RELEASED, "ducc0"])


def job_of(scheme: str, cells: list[int], initial: dict[str, Any], end: float) -> Job:
    model = {"equation": "allen-cahn", "gamma1": 2, "gamma2": 1}
    tables = {
        "grid": {"cells": cells, "size": cells},
        "model": model,
        "initial": initial,
        "time": {"end": end},
    }
    return distpf.load_job(tables).replace(SCHEMES[scheme])


def grow(scheme: str, cells: list[int], path: str) -> None:
    small = [min(size, 128 if len(cells) == 2 else 48) for size in cells]
    start = {"kind": "random", "mean": 0.5, "amplitude": 0.05}
    with distpf.Simulation(job_of(scheme, small, start, 1000 if "CH" in scheme else 30)) as simulation:
        simulation.run()
        margins = [(0, size - part) for size, part in zip(cells[::-1], small[::-1], strict=True)]
        np.save(path, np.pad(simulation.phi, margins, "symmetric"))


def write_case(folder: str, scheme: str, cells: list[int], settings: dict[str, Any]) -> Path:
    pattern, path = f"{folder}/pattern.npy", Path(folder, "job.toml")
    apart(grow, scheme, cells, pattern)
    job = job_of(scheme, cells, {"kind": "file", "path": pattern}, 1e9).replace(settings)
    path.write_text(dump_job(job))
    return path


def ask(worker: subprocess.Popen[str], steps: int) -> dict[str, float]:
    assert worker.stdin and worker.stdout
    print(steps, file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def start(path: Path, source: Path, launcher: tuple[str, ...] = ()) -> subprocess.Popen[str]:
    command, environment = (
        [*launcher, sys.executable, "-c", WORKER, str(path)],
        {**ENVIRONMENT, "PYTHONPATH": str(source)},
    )
    pipes: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
    }
    return subprocess.Popen(command, env=environment, cwd=path.parent, text=True, **pipes)


def compare(label: str, scheme: str, cells: list[int], settings: dict[str, Any], target: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = write_case(folder, scheme, cells, settings)
        with start(path, RELEASED) as old, start(path, REPOSITORY) as new:
            for worker in (old, new):
                ask(worker, 3 if "time.step" in settings else WARM_UP)
            steps = max(1, 2**22 // int(np.prod(cells)) // 4)  # at a time
            turns = [(ask(old, min(steps, 20)), ask(new, min(steps, 20))) for _ in range(TURNS)]
    ratio = statistics.median(old["seconds"] / new["seconds"] for old, new in turns)
    report(label, ratio, "times as fast", f"≥ {target}" if target else "")
    for name, rows in zip(("0.1.0", "now"), zip(*turns, strict=True), strict=True):
        seconds, dt, iterations = (
            statistics.median(row[key] for row in rows) for key in ("seconds", "dt", "iterations")
        )
        memory = rows[-1]["peak"] / np.prod(cells)
        print(
            f"{name:>12}{1e3 * seconds:8.2f} ms, Δt {dt:.3g}, {iterations:g} iterations, {memory:.0f} B/cell"
        )


if __name__ == "__main__":
    install_release()
    for case in CASES:
        if not sys.argv[1:] or any(word in case[0] for word in sys.argv[1:]):
            compare(*case)
