"""Whatever the potential, the mobility, the units and the start, the defaults are right or they warn."""

import numpy as np
import pytest
from random_jobs import draw_job
from stepping import changed, evolve

SEEDS = [0, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 50))]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_default_run_agrees_with_a_tight_one(on_ranks, seed):
    job, barrier = draw_job(seed)
    times = (job.time.end * np.array([0.01, 0.03, 0.1, 0.3, 0.6, 1])).tolist()
    default, tight = (
        on_ranks(1, evolve, changed(job, time_tolerance=tolerance), times, timeout=900)[0]
        for tolerance in (None, 1e-6)
    )
    found, right = (np.interp(times, run.time, run.energy) for run in (default, tight))
    # The energy may have any offset, so what counts is how far it falls. One that hardly does has no say.
    error = np.abs(found - right).max() / max(tight.energy[0] - right[-1], 1e-6 * barrier)
    print(f"seed {seed}: {error:.2%} in {default.dt.size} steps; {default.warnings}")
    assert error < 0.02 or default.warnings
    if job.model.constraint != "penalty":
        assert np.diff(default.energy).max() < 1e-11 * (np.abs(default.energy).max() + barrier)
