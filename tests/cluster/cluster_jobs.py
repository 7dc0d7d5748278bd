"""The jobs that run in the containers, and how their results are compared."""

import numpy as np

from distpf import open_run

CHECKPOINT_SECONDS = 6
JOB = f"""
[grid]
cells = [96, 80]
size = [1.2, 1.0]
boundary = ["no-flux", "periodic"]

[model]
equation = "cahn-hilliard"
gamma1 = 5e-4
gamma2 = 1.0
mobility = 0.01

[initial]
kind = "random"
mean = 0.5
amplitude = 0.2

[time]
end = 1e-3
step = 1e-4

[checkpoint]
every = {CHECKPOINT_SECONDS}
"""
BOTH_SOLVERS = '[sweep]\n"solver.method" = ["transform", "multigrid"]\n'
# Some seconds of work. Many cells rather than many steps: on a busy machine messages are slow.
LONG = ["--set=grid.cells=[768, 640]", "--set=time.end=0.02", "--set=output.every=0.005"]
ENDLESS = ["--set=time.end=1e4"]


def assert_same_run(directory, reference, tolerance=0.0):
    run, expected = open_run(directory), open_run(reference)
    assert run.status["state"] == expected.status["state"] == "finished"
    assert run.series["step"].tolist() == list(range(expected.status["step"] + 1))
    for name in ("time", "energy", "modified_energy", "volume"):
        np.testing.assert_allclose(run.series[name], expected.series[name], rtol=tolerance)
    assert len(run.snapshots) >= 2
    for snapshot, other in zip(run.snapshots, expected.snapshots, strict=True):
        np.testing.assert_allclose(snapshot.read(), other.read(), rtol=0, atol=tolerance)


def assert_one_rank_answer(sweep, reference, ranks):
    """For a sweep of BOTH_SOLVERS."""
    for method in ("transform", "multigrid"):
        member = f"solver.method-{method}"
        assert_same_run(sweep / member, reference / member, 1e-9)
        status = open_run(sweep / member).status
        assert (status["ranks"], status["solver_steps"]) == (ranks, {method: 10})
