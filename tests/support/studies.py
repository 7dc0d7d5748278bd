"""A small sweep with measures, which the tests of measures, fits and figures share."""

import subprocess

import numpy as np
import pytest
from launch import ENVIRONMENT, command
from run_helpers import run

from distpf import load_job

JOB = """
grid = {cells = [48, 40], size = [48, 40], boundary = "periodic"}
model = {equation = "allen-cahn", constraint = "lagrange", gamma1 = 0.5, gamma2 = 1}
initial = {kind = "random", mean = 0.5, amplitude = 0.3, seed = 1}
time = {end = 20, step = 0.1}
output = {every = 4}
"""
SWEEP = f"""{JOB}
[analysis]
[sweep]
"initial.seed" = [1, 2, 3]
"model.mobility" = [1, 2]
"""
DROPS = {  # of the lower phase, with walls on two sides
    "grid": {"cells": [96, 96], "size": 96, "boundary": ["periodic", "no-flux"]},
    "model": {"equation": "allen-cahn", "constraint": "lagrange", "gamma1": 0.5, "gamma2": 1},
    "initial": {"kind": "random", "mean": 0.75, "amplitude": 0.7},
    "time": {"end": 60, "step": 0.25},
    "analysis": {},
}
FIGURES = ["snapshots", "length", "structure", "sizes", "energy", "volume", "dissipation", "step"]


def grain_tables(cells, grains, end=1, **grid):
    """The tables of a job with a sparse family."""
    start = {"kind": "grains", "count": grains, "seed": 1}
    return {
        "grid": {"cells": cells, "size": cells, "boundary": "periodic", **grid},
        "model": {"potential": "sum(eta^4/4 - eta^2/2) + 0.75*(sum(eta^2)^2 - sum(eta^4)) + 1/4"},
        "fields": {"eta": {"count": "grains", "equation": "allen-cahn", "gamma1": 0.5, "initial": start}},
        "time": {"end": end, "tolerance": 2e-4},
    }


def succeed(result):
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    return result


def assert_same_measures(found, expected, rtol=0):
    assert list(found) == list(expected)
    for name, column in expected.items():
        np.testing.assert_allclose(np.array(found[name], float), column, rtol=rtol, err_msg=name)


@pytest.fixture(scope="session")
def sweep(tmp_path_factory):
    """Read-only for the tests. Its path has markup, and what matplotlib would take for mathematics."""
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "<i>&.toml").write_text(SWEEP)
    directory = folder / "<b>x</b> $\\frac$"
    arguments = command("run", folder / "<i>&.toml", "-o", directory, "--quiet")
    subprocess.run(arguments, env=ENVIRONMENT, check=True, timeout=300)
    return directory


@pytest.fixture(scope="session")
def member(sweep):
    return sweep / "seed-1_mobility-1"


@pytest.fixture(scope="session")
def drops(on_ranks, tmp_path_factory):
    """Read-only for the tests."""
    directory = tmp_path_factory.mktemp("drops")
    run(on_ranks, load_job(DROPS, {"output.directory": directory}))
    return directory


@pytest.fixture(scope="session")
def grown(on_ranks, tmp_path_factory):
    """Read-only for the tests."""
    directory = tmp_path_factory.mktemp("polycrystal")
    tables = grain_tables([96, 96], 150, 100) | {"analysis": {"every": 5}, "output": {"every": 20}}
    run(on_ranks, load_job(tables, {"output.directory": directory}))
    return directory
