"""Fill the kernel cache while the image is built, by a few steps of every scheme with every solver.

A user's formula for the potential or the mobility is its own kernel, and is compiled when first met.
"""

import itertools
import tempfile

import distpf
from distpf.job import job_from_dict

MODELS = [
    {"equation": "allen-cahn"},
    {"equation": "allen-cahn", "constraint": "penalty"},
    {"equation": "allen-cahn", "constraint": "lagrange"},
    {"equation": "allen-cahn", "constraint": "lagrange", "volume_order": 1},
    {"equation": "cahn-hilliard"},
]
SCHEMES = ["sav", "eq"]
SOLVERS = ["transform", "multigrid", "chebyshev"]
GRIDS = [[64, 64], [16, 16, 16]]
STEPS = ["auto", 1e-4]

for model, scheme, solver, cells, step in itertools.product(MODELS, SCHEMES, SOLVERS, GRIDS, STEPS):
    with tempfile.TemporaryDirectory() as directory:
        tables = {
            "grid": {"cells": cells, "size": [1.0] * len(cells)},
            "model": {**model, "gamma1": 2e-2, "gamma2": 1.0, "mobility": 0.01},
            "scheme": {"method": scheme},
            "initial": {"kind": "random", "mean": 0.5, "amplitude": 0.01},
            "time": {"end": 3e-4, "step": step},
            "solver": {"method": solver},
            "analysis": {"every": 3e-4},
            "output": {"directory": directory},
        }
        distpf.run(job_from_dict(tables), quiet=True)
