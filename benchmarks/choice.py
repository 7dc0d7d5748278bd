"""How near `solver.method = "auto"` comes to the fastest method, over whole runs.

The methods' runs advance in turn, so that a change in the machine's speed meets all alike. Arguments pick
cases by a part of their label.
"""

import math
import sys
import time
from contextlib import ExitStack
from typing import Any

from measuring import JOBS, apart, report, seconds_of

import distpf
from distpf.job import Job

METHODS = ("transform", "multigrid", "chebyshev")
LEGS, WARM_UP = 20, 15
HOPELESS = 2  # times the time of "auto", at which a method is given up
CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("PFHub 1b", "pfhub-1b", {}),
    ("two drops, EQ", "two-drops", {"scheme.method": "eq"}),
    ("two drops, relaxing walls", "two-drops", {"grid.boundary": "relaxing", "grid.wall_rate": 1}),
    ("two drops, M = 0.1 + φ²", "two-drops", {"model.mobility": "0.1 + phi^2"}),
    ("two drops, M = φ(1 − φ)", "two-drops", {"model.mobility": "phi*(1 - phi) + 1e-6"}),
    ("Flory-Huggins", "flory-huggins", {}),
    ("Flory-Huggins, a fixed step", "flory-huggins", {"time.step": 0.2, "time.end": 60}),
    ("PFHub 1b, relaxing walls", "pfhub-1b", {"grid.boundary": "relaxing", "grid.wall_rate": 1}),
    ("surface diffusion, 40³", "surface-diffusion", {"grid.cells": [40] * 3, "grid.size": [40] * 3}),
]


def race(job: Job) -> dict[str, float]:
    """The processor's seconds, for each method that stays in the race."""
    seconds = dict.fromkeys(("auto", *METHODS), 0.0)
    with ExitStack() as stack:
        runs = {
            method: stack.enter_context(distpf.Simulation(job.replace({"solver.method": method})))
            for method in seconds
        }
        for leg in range(1, LEGS + 1):
            for method in list(seconds):
                limit = math.inf if method == "auto" else HOPELESS * seconds["auto"] + 0.2
                while runs[method].time < job.time.end * leg / LEGS and not runs[method].finished:
                    seconds[method] += seconds_of(runs[method].step, time.process_time)
                    if seconds[method] > limit:
                        del seconds[method]
                        break
    return seconds


def warm_race(name: str, settings: dict[str, Any]) -> dict[str, float]:
    """The first few steps of each method are taken beforehand, to load or compile its kernels."""
    job = distpf.load_job(JOBS / f"{name}.toml", settings)
    for method in METHODS:
        with distpf.Simulation(job.replace({"solver.method": method})) as simulation:
            for _ in range(WARM_UP):
                simulation.step()
    return race(job)


if __name__ == "__main__":
    for label, name, settings in CASES:
        if not sys.argv[1:] or any(word in label for word in sys.argv[1:]):
            seconds = apart(warm_race, name, settings)
            report(label, seconds["auto"] / min(seconds.values()), "times the best")
            print(
                "      " + ", ".join(f"{method} {value:.2f} s" for method, value in seconds.items()),
                flush=True,
            )
