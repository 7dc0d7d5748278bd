"""Sparse grains: against 48 dense members of distpf 0.2.0, their memory, and their cost on large grids.

Arguments pick parts by their names. `largest_2d` and `largest_3d` run only on request, each by itself.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from measuring import DISTPF, ENVIRONMENT, JOBS, REPOSITORY, apart, released, report, run

import distpf
from distpf.job import dump_job, load_sweep
from distpf.job.schema import Job
from distpf.model.defaults import resolve
from distpf.stepping.memory import field_bytes

CELLS_A_GRAIN = 256**2 / 2000  # in the example
SETTLED, TIMED = 3.0, 24  # a time by which the tails have grown, and the steps after it


def polycrystal(cells: list[int], grains: float, settings: dict[str, Any]) -> Job:
    size = {"grid.cells": cells, "grid.size": cells, "fields.eta.initial.count": round(grains)}
    return load_sweep(JOBS / "grain-growth.toml")[0].job.replace({**size, "output.times": None, **settings})


def whole_run(job: Job, folder: str, source: Path = REPOSITORY) -> float:
    (path := Path(folder, "job.toml")).write_text(
        dump_job(job.replace({"output.directory": f"{folder}/run"}))
    )
    command = [*DISTPF, "run", path, "--overwrite"]
    return run(command, env={**ENVIRONMENT, "PYTHONPATH": str(source)}, cwd=folder)[0]


def against_dense() -> None:
    sparse, old = polycrystal([256, 256], 2000, {"time.end": 320}), released("23e9a49")
    cases = [(sparse.replace({"fields.eta.count": 48}), old), (sparse, REPOSITORY)]
    with tempfile.TemporaryDirectory() as folder:
        for job, source in cases:  # to compile
            whole_run(job.replace({"time.end": 2.0}), folder, source)
        dense, ours = (whole_run(job, folder, source) for job, source in cases)
    report("2,000 grains on 256², the whole command", dense / ours, "times as fast", "≥ 5")
    print(f"    {dense:.1f} s with 48 members in 0.2.0, and {ours:.1f} s")


def steps(cells: list[int], grains: float, settings: dict[str, Any]) -> dict[str, float]:
    """The seconds of a step when the entries are densest, and the bytes that the grid adds to the peak."""
    with distpf.Simulation(polycrystal([24] * len(cells), 20, settings)) as small:
        small.run(until=SETTLED)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    with distpf.Simulation(polycrystal(cells, grains, settings)) as simulation:
        simulation.run(until=SETTLED)
        start = time.perf_counter()
        for _ in range(TIMED):
            simulation.step()
        seconds = (time.perf_counter() - start) / TIMED
        simulation.run(until=3 * SETTLED)
    return {"seconds": seconds, "bytes": 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)}


def flat() -> None:
    costs = {}
    for side in (512, 1024, 4096):
        found = apart(steps, [side] * 2, side**2 / CELLS_A_GRAIN, {})
        costs[side] = found["seconds"] / side**2
        report(f"{side}², a step for each cell", 1e9 * costs[side], "ns")
        report(f"{side}², memory at its densest", found["bytes"] / side**2, "bytes a cell", "≤ 700")
    report("the dearest cell over the cheapest", max(costs.values()) / min(costs.values()), "", "≤ 1.3")


def two_ranks() -> None:
    half = ([1024, 1024], 1024**2 / CELLS_A_GRAIN, {})
    with ThreadPoolExecutor() as pool:
        separate = max(found["seconds"] for found in pool.map(lambda _: apart(steps, *half), range(2)))
    together = apart(steps, [1024, 2048], 2 * half[1], {}, ranks=2)["seconds"]
    report("two ranks over two separate runs, 1024² each", 100 * separate / together, "%", "≥ 85")


def estimate() -> None:
    laws = {"fields.eta.boundaries.energy": "min(0.5 + angle/30, 1)"}
    for label, *case in [
        ("2D", [768] * 2, 18_000, {}),
        ("2D, large grains, default tolerance", [1024] * 2, 2000, {"time.tolerance": None}),
        ("2D, with boundaries", [512] * 2, 2000, laws),
        ("3D", [96] * 3, 1000, {}),
    ]:
        job = resolve(polycrystal(*case)).model_copy(update={"analysis": None})
        report(
            f"check's memory over the peak: {label}",
            field_bytes(job, (1, 1, 1)) / apart(steps, *case)["bytes"],
        )


def largest(cells: list[int], grains: int, end: float) -> None:
    """Until under a tenth are left. The run stays in build/. Its figures count every earlier part too."""
    (folder := REPOSITORY / "build" / f"grains-{len(cells)}d").mkdir(parents=True, exist_ok=True)
    whole_run(polycrystal(cells, grains, {"time.end": end}), str(folder))
    stored, usage = distpf.open_run(folder / "run"), resource.getrusage(resource.RUSAGE_CHILDREN)
    report(f"{grains:,} grains on {cells[0]} cells a side", (usage.ru_utime + usage.ru_stime) / 60, "minutes")
    left, peak = stored.measures["grain_count"][-1], 1024 * usage.ru_maxrss / 1e9
    print(f"    of one core, in {stored.status['step']} steps and {peak:.2f} GB; {left:.0f} grains are left")


largest_2d, largest_3d = partial(largest, [4096] * 2, 250_000, 560), partial(largest, [192] * 3, 8000, 260)

if __name__ == "__main__":
    for name in sys.argv[1:] or ["against_dense", "flat", "two_ranks", "estimate"]:
        globals()[name]()
