"""How near `solver.method = "auto"` comes to the fastest method, over whole runs with automatic steps."""

from typing import Any

from measuring import JOBS, apart, report, seconds_of

import distpf

METHODS = ("transform", "multigrid", "chebyshev")
AC_L1 = {"model.equation": "allen-cahn", "model.constraint": "lagrange"}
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


def whole_run(name: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The better of two, as the first may compile."""
    seconds = []
    for _ in range(2):
        with distpf.Simulation(distpf.load_job(JOBS / f"{name}.toml", settings)) as simulation:
            seconds.append(seconds_of(simulation.run))
    return {"seconds": min(seconds), "steps": simulation.steps}


if __name__ == "__main__":
    for label, name, settings in CASES:
        runs = {
            method: apart(whole_run, name, {**settings, "solver.method": method})
            for method in ("auto", *METHODS)
        }
        best = min(runs[method]["seconds"] for method in METHODS)
        report(label, runs["auto"]["seconds"] / best, "times the best")
        print(
            "      "
            + ", ".join(f"{method} {run['seconds']:.2f} s ({run['steps']})" for method, run in runs.items())
        )
