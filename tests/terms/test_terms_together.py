"""Energy terms that meet in one job, against the independent reference."""

import pytest
from comparison import right_answer
from stepping import evolve

import distpf

CRYSTAL_WITH_MISFIT = {
    "grid": {"cells": [14, 12], "size": [14, 12], "boundary": ["periodic", "no-flux"]},
    "model": {
        "equation": "cahn-hilliard",
        "gamma1": 1.0,
        "gamma2": 1.0,
        "anisotropy": "1 + 0.05*(4*(nx^4 + ny^4) - 3)",
    },
    "elasticity": {"c11": "250*(1 + 0.2*phi)", "c12": 150, "c44": 100, "misfit": "0.03*phi"},
    "initial": {"kind": "formula", "formula": "(1 + tanh(4 - sqrt((x - 7)^2/2 + (y - 3)^2)))/2"},
    "time": {"end": 100.0},
}


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_anisotropy_and_elasticity(on_ranks, ranks):
    (right,) = on_ranks(1, right_answer, CRYSTAL_WITH_MISFIT)
    run = on_ranks(ranks, evolve, distpf.load_job(CRYSTAL_WITH_MISFIT), right.times)[0]
    assert right.end == 100 and right.errors(run.states)["phi"] < 0.02
