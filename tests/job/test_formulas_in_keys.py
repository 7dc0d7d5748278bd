"""Real-valued keys as formulas of defined numbers: loading, storing, sweeps, resuming and `update`."""

import numpy as np
import pytest
from job_samples import refusal, saved
from run_helpers import run, small_job

import distpf
from distpf.job import dump_job, load_job, load_sweep

JOB = """\
[define]
T = 2.0
"λ" = "T/4"

[grid]
cells = [16, 8]
size = "32*λ"
origin = "-λ"
boundary = "relaxing"
wall_rate = "1/T"

[model]
equation = "allen-cahn"
gamma1 = "4*λ"
gamma2 = 1

[initial]
kind = "drops"
centers = [["λ", 1], [2, "3*T"]]
radius = "T"
width = 1

[time]
end = "if(T < 3, 10, 20)"
step = "T/100"

[output]
times = ["T", 9]
"""


def numbers(job):
    grid, time = job.grid, job.time
    return [*grid.size, *grid.origin, grid.wall_rate, *sum(job.initial.centers, ()), time.end, time.step]


def test_keys_follow_a_definition_however_it_is_changed(tmp_path):
    job = load_job(path := saved(tmp_path, JOB))
    assert numbers(job) == [16, 16, -0.5, -0.5, 0.5, 0.5, 1, 2, 6, 10, 0.02]
    stored = saved(tmp_path, dump_job(job), "stored.toml")
    (swept,) = load_sweep(path, ["sweep.define.T=[4]"])
    assert swept.name == "T-4"
    for hot in (job.replace({"define.T": 4}), load_job(stored, ["define.T=4"]), swept.job):
        assert numbers(hot) == [32, 32, -1, -1, 0.25, 1, 1, 2, 12, 20, 0.04]
        assert hot.output.times == (4, 9)


def test_a_list_of_formulas_may_lose_its_quotes_to_the_shell(tmp_path):
    assert load_job(saved(tmp_path, JOB), ["grid.size=[max(T, 3), 8*λ]"]).grid.size == (3, 4)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("time.end=2*t", "time.end: must be a number, or a formula of defined numbers"),
        ("time.end=-T", "time.end: must be greater than 0"),
        ("time.step=atuo", 'must be a number or "auto"'),
        ("grid.cells=T", "grid.cells: must be a number"),
        ("define.t=3", "such as T"),
    ],
)
def test_a_bad_one_is_refused(tmp_path, setting, expected):
    assert expected in refusal(load_job, saved(tmp_path, JOB), [setting])


def test_a_defined_name_may_look_like_a_number(tmp_path):
    assert load_job(saved(tmp_path, JOB), {"define.inf": 12, "time.end": "inf"}).time.end == 12


def test_a_formula_does_not_push_out_its_rival(tmp_path):
    assert "both say when" in refusal(load_job, saved(tmp_path, JOB + 'every = "T"'))


FOLLOWING = {"define.last": 0.05, "define.l": 2, "time.end": "last", "grid.size": ["l", 1]}


def test_a_definition_extends_a_run_but_does_not_move_its_grid(on_ranks, tmp_path):
    job = small_job(tmp_path / "run", FOLLOWING)
    run(on_ranks, job)
    status, printed = run(on_ranks, job.replace({"define.last": 0.1}))
    assert status["time"] == 0.1 and status["step"] == 12, printed
    assert distpf.open_run(tmp_path / "run").job.replace({"define.last": 3}).time.end == 3
    error, _ = run(on_ranks, job.replace({"define.l": 3}))
    assert "grid.size was [2.0, 1.0], is now [3.0, 1.0]" in str(error)


def _updated(job):
    whole, parted = distpf.Simulation(job.replace({"define.last": 0.1})), distpf.Simulation(job)
    parted.run()
    parted.update({"define.last": 0.1})
    whole.run()
    parted.run()
    return np.array_equal(whole.phi, parted.phi), refusal(parted.update, {"define.l": 3})


def test_and_so_it_is_with_update(on_ranks, tmp_path):
    is_same, message = on_ranks(1, _updated, small_job(tmp_path, FOLLOWING))[0]
    assert is_same and message.startswith("grid.size: cannot be updated")


def test_a_greek_field_is_switched_on_at_its_time_and_stored(on_ranks, tmp_path):
    """The source is a short pulse, and its other branch is undefined while it is not taken."""
    field = {
        "equation": "allen-cahn",
        "gamma1": 1,
        "mobility": 1e-12,
        "source": "if(T < t <= T + 0.01, 50 + 1e-9*sqrt(t - T), 0)",
        "initial": {"kind": "formula", "formula": "0.25"},
    }
    tables = {"define": {"T": 7}, "grid": {"cells": 8, "size": 8}, "model": {"potential": "η^2*(1 - η)^2"}}
    job = load_job({**tables, "fields": {"η": field}, "time.end": "3*T", "output.directory": tmp_path})
    run(on_ranks, job)
    done = distpf.open_run(tmp_path)
    assert done.snapshots[-1].read(field="η") == pytest.approx(0.75, rel=1e-6)
    assert "volume_η" in done.series and done.job.fields == job.fields
