"""What more fields, a wall, a source, noise or a shape add to a step on 1024² cells.

Each job takes its steps in turn with a plain one, in one process. Arguments pick cases by a part of their
label.
"""

import resource
import statistics
import sys
from typing import Any

from measuring import JOBS, apart, coarsening_job, report, seconds_of

import distpf
from distpf.job import Job

CELLS = [1024, 1024]
# The plain job's settings, what the other changes, and the target.
ADDED: dict[str, tuple[dict[str, Any], dict[str, Any], float]] = {
    "a contact angle": ({}, {"walls.y_low.contact_angle": 60}, 1.3),
    "a source": ({}, {"model.source": "-0.001*(phi - 0.5)"}, 1.3),
    "noise": ({}, {"noise.temperature": 1e-4}, 2),
    "a shape that fills half the box": (
        {"solver_method": "multigrid"},
        {"grid.inside": "sin(x/25)*sin(y/30)"},
        2,
    ),
}


def ratio(plain: Job, other: Job) -> float:
    with distpf.Simulation(plain) as first, distpf.Simulation(other) as second:
        for simulation in (first, second) * 4:
            simulation.step()

        def three(simulation: distpf.Simulation) -> float:
            return seconds_of(lambda: [simulation.step() for _ in range(3)])

        return statistics.median(three(second) / three(first) for _ in range(5))


def added(scheme: str, label: str) -> float:
    settings, changes, _ = ADDED[label]
    return ratio(plain := coarsening_job(scheme, CELLS, **settings), plain.replace(changes))


def several(count: int, is_pfhub: bool) -> Job:
    grid = {"grid.cells": CELLS, "grid.size": CELLS}
    if is_pfhub:
        return distpf.load_job(JOBS / "pfhub-2a.toml", grid)
    tables = distpf.load_job(JOBS / "foam.toml", grid).tables()
    grains = {
        "equation": "allen-cahn",
        "gamma1": 1,
        "count": count,
        "initial": {"kind": "grains", "count": 400 if count > 8 else count},
    }
    return distpf.load_job(tables | {"fields": {"cell": grains}})


def against_one_field(count: int, is_pfhub: bool) -> float:
    return (
        ratio(
            coarsening_job("AC-SAV", CELLS, time_step="auto", grid_boundary="periodic"),
            several(count, is_pfhub),
        )
        / count
    )


def bytes_a_cell_a_field(count: int, is_pfhub: bool) -> float:
    """Beyond what the process holds once a small grid has been stepped."""
    peaks = []
    for job in (
        several(count, is_pfhub).replace({"grid.cells": [128, 128], "grid.size": [128, 128]}),
        several(count, is_pfhub),
    ):
        with distpf.Simulation(job) as simulation:
            for _ in range(5):
                simulation.step()
        peaks.append(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return (peaks[1] - peaks[0]) / (count * CELLS[0] * CELLS[1])


if __name__ == "__main__":

    def is_asked(label: str) -> bool:
        return not sys.argv[1:] or any(word in label for word in sys.argv[1:])

    for count, is_pfhub in ((5, True), (5, False), (24, False)):
        if is_asked(label := f"{count} fields, {'PFHub 2a' if is_pfhub else 'grains'}"):
            report(label, apart(against_one_field, count, is_pfhub), "steps a field", "≤ 1.3")
            report(label, apart(bytes_a_cell_a_field, count, is_pfhub), "B/cell/field", "≤ 80")
    for label, (_, _, target) in ADDED.items():
        for scheme in ("AC-L1-SAV", "CH-SAV") if is_asked(label) else ():
            report(f"{label}, {scheme}", apart(added, scheme, label), "times a step", f"≤ {target}")
