"""Drops and dendrites with an anisotropy, and where their surfaces lie."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from scipy.optimize import brentq

import distpf

PFHUB = Path(__file__).parents[2] / "jobs" / "pfhub-3a.toml"
FOLDS = "1 + strength*cos(folds*(atan2(ny, nx) - turn))"
CUBIC = "1 + strength*(4*(nx^4 + ny^4 + nz^4) - 3)"


def drop(cells, radius, anisotropy=FOLDS, strength=0.05, folds=4, turn=0.0, **grid):
    """A round one at the origin, which keeps its volume. Cells are 1 wide, and interfaces 4."""
    distance = " + ".join(f"{axis}^2" for axis in "xyz"[: len(cells)])
    tables = {
        "define": {"strength": strength, "folds": folds, "turn": float(np.radians(turn))},
        "grid": {"cells": cells, "size": cells, "origin": [-n / 2 for n in cells], **grid},
        "model": {
            "equation": "allen-cahn",
            "constraint": "lagrange",
            "volume_order": 1,
            "gamma1": 1.0,
            "gamma2": 1.0,
            "anisotropy": anisotropy,
        },
        "initial": {"kind": "formula", "formula": f"(1 + tanh(({radius} - sqrt({distance}))/2))/2"},
        "time": {"end": 2.0 * radius**2},
    }
    return distpf.load_job(tables)


def dendrite(cells, size, end, **definitions):
    """PFHub 3a in another box."""
    changes = {"grid.cells": cells, "grid.size": size, "time.end": end, "output.every": None}
    return distpf.load_job(PFHUB, changes | {f"define.{name}": x for name, x in definitions.items()})


def reach(job, field, direction, level):
    """How far from the origin the field last falls through `level`. Walls are mirrors."""
    spacing, origin = np.array(job.grid.spacing), np.array(job.grid.origin)
    unit, spline = (
        np.divide(direction, np.linalg.norm(direction)),
        ndimage.spline_filter(field, 5, mode="reflect"),
    )

    def excess(distance):
        places = (np.outer(distance, unit) - origin) / spacing - 0.5
        return (
            ndimage.map_coordinates(spline, places.T[::-1], order=5, mode="reflect", prefilter=False) - level
        )

    distances = np.arange(0, origin[0] + job.grid.size[0], spacing[0])
    last = np.flatnonzero(excess(distances) > 0)[-1]
    return brentq(lambda distance: excess(distance)[0], *distances[last : last + 2])
