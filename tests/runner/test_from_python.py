"""`distpf.run` with arrays and sweeps, and `distpf.measure`."""

import numpy as np
import pytest
from job_samples import refusal
from run_helpers import ONE_STEP, run, small_job

import distpf
from distpf.job import dump_job

START = np.random.default_rng(0).uniform(0.2, 0.8, (14, 24))
INSIDE = np.hypot(*np.ogrid[-7:7, -12:12]) > 3


def _stepped(job, initial):
    simulation = distpf.Simulation(job, initial=initial)
    simulation.run()
    return simulation.phi, distpf.measure(simulation)


def test_a_run_from_arrays_resumes_and_is_the_simulation(on_ranks, tmp_path):
    job = small_job(tmp_path / "run", {"grid.inside": INSIDE, "analysis.every": 0.05})
    assert run(on_ranks, job.replace(ONE_STEP), initial=START)[0]["state"] == "stopped"
    assert run(on_ranks, job, ranks=2, initial=START)[0]["state"] == "finished"
    done, (phi, measured) = distpf.open_run(tmp_path / "run"), on_ranks(1, _stepped, job, START)[0]
    assert np.array_equal(done.snapshots[0].read(), np.where(INSIDE, START, np.nan), equal_nan=True)
    assert done.snapshots[-1].read() == pytest.approx(phi, abs=1e-8, nan_ok=True)
    assert measured == pytest.approx({name: x[-1] for name, x in done.measures.items()}, nan_ok=True)

    for other, initial, reason in [
        (job, START[::-1], "initial= holds another phi"),
        (job.replace({"time.end": 0.2}), START + 1e-9, "initial= holds another phi"),
        (job.replace({"grid.inside": INSIDE[::-1]}), START, "grid.inside holds another shape"),
        (job, None, "initial.kind was file"),
    ]:
        message = str(run(on_ranks, other, ranks=2, initial=initial)[0])
        assert reason in message and "overwrite=True" in message and " -" not in message
    assert (
        run(on_ranks, done.job.replace({"time.end": 0.15}))[0]["time"] == 0.15
    )  # the directory stands alone
    assert run(on_ranks, job, initial=np.hypot, overwrite=True)[0]["time"] == 0.1


def test_an_array_for_a_shape_must_fit(tmp_path):
    assert "give its .T" in refusal(small_job, tmp_path, {"grid.inside": INSIDE.T})
    tables = small_job(tmp_path).tables()
    tables["grid"]["inside"] = np.where(INSIDE, 2.0, np.nan)
    assert distpf.load_job(tables) == small_job(tmp_path, {"grid.inside": INSIDE})


def _run_all(jobs):
    try:
        return [one.series["energy"][0] for one in distpf.run(jobs, initial=START, quiet=True)]
    except distpf.DistpfError as error:
        return error


def test_a_sweep_runs_in_turn(on_ranks, tmp_path):
    (path := tmp_path / "job.toml").write_text(dump_job(small_job(tmp_path / "runs")))
    sweep = {"sweep.model.gamma1": [0.5, 1.0]}
    assert "overrides={'model.gamma1': 0.5}" in refusal(distpf.load_job, path, sweep)
    first, second = distpf.load_jobs(path, sweep)
    low, high = on_ranks(1, _run_all, [first, second])[0]
    assert 1.9 * low < high < 2 * low
    assert "one directory" in str(on_ranks(1, _run_all, [first, first])[0])
    third = second.replace({"output.directory": tmp_path / "third"})
    error = on_ranks(1, _run_all, [first.replace({"model.gamma2": 3}), third])[0]
    assert isinstance(error, distpf.InputError) and "1 of 2 members did not finish: gamma1-0.5" in str(error)
    assert distpf.open_run(tmp_path / "third").status["state"] == "finished"
