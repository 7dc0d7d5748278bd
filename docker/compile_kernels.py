"""Fill the kernel cache while the image is built, by a few steps of every scheme with every solver.

A user's formula for the potential or the mobility is its own kernel, and is compiled when first met.
"""

import itertools
import tempfile
from typing import Any

import distpf
from distpf.figures.isosurface import draw_isosurface
from distpf.figures.style import new_figure
from distpf.job import Job, job_from_dict

MODELS = [
    {"equation": "allen-cahn"},
    {"equation": "allen-cahn", "constraint": "penalty"},
    {"equation": "allen-cahn", "constraint": "lagrange"},
    {"equation": "allen-cahn", "constraint": "lagrange", "volume_order": 1},
    {"equation": "cahn-hilliard"},
]
SCHEMES = ["sav", "eq"]
SOLVERS = ["transform", "multigrid", "chebyshev"]
MOBILITIES = [1.0, "0.1 + phi*(1 - phi)"]
GRIDS = [[16, 16], [8, 8, 8]]
STEPS = ["auto", 1.0]  # rough solves and tight ones; that step is long enough to reach every level and round


def job_of(
    model: dict[str, Any],
    scheme: str,
    solver: str,
    mobility: float | str,
    cells: list[int],
    step: float | str,
) -> Job:
    tables = {
        "grid": {"cells": cells, "size": cells},
        "model": {**model, "gamma1": 2.0, "gamma2": 1.0, "mobility": mobility},
        "scheme": {"method": scheme},
        "initial": {"kind": "random", "mean": 0.5, "amplitude": 0.01},
        "time": {"end": 3.0, "step": step},
        "solver": {"method": solver},
        "analysis": {"every": 3.0},
    }
    return job_from_dict(tables)


for case in itertools.product(MODELS, SCHEMES, SOLVERS, MOBILITIES, GRIDS, STEPS):
    with tempfile.TemporaryDirectory() as directory:
        distpf.run((job := job_of(*case)).replace({"output.directory": directory}), quiet=True)
        phi = distpf.open_run(directory).snapshots[0].read()

draw_isosurface(
    new_figure(2, 2).add_subplot(), job, lambda index, _: phi[index], pixels=16
)  # the last grid is 3D
