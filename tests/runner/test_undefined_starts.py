"""A formula that has no value at the start is bad input, to `check` and `run` alike."""

import pytest
from run_helpers import job_file

import distpf
from distpf.job import load_sweep
from distpf.runner.review import review

ROOT = {"model.gamma2": None, "model.potential": "sqrt(phi - 0.3)", "model.wells": [0.4, 1]}


def refusal_by_run(path):
    with pytest.raises(distpf.InputError) as refusal:
        distpf.run(distpf.load_job(path), quiet=True)
    return str(refusal.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (ROOT, "model.potential: is undefined at phi = "),
        ({"model.source": "log(x - 1)"}, "model.source: is undefined at x = "),
        ({"model.mobility": "sqrt(phi - 0.3)"}, "model.mobility: is undefined at phi = "),
        ({"model.mobility": "phi - 5"}, "model.mobility: is not positive anywhere"),
        ({"walls.x_low.value": "log(x)"}, "walls.x_low.value: is not finite on the wall at x = 0"),
        ({"grid.inside": "y - 0.5", "walls.x_high.contact_angle": "100*x"}, "is not between 0 and 180"),
    ],
)
def test_both_refuse_it_and_nothing_is_stored(on_ranks, tmp_path, settings, message):
    path = job_file(tmp_path, settings)
    with pytest.raises(distpf.InputError, match=message):
        review(load_sweep(path))
    assert all(message in refusal for refusal in on_ranks(2, refusal_by_run, path))
    assert not list((tmp_path / "out").glob("*.json"))


@pytest.mark.parametrize(
    "settings",
    [
        {"model.equation": "cahn-hilliard", "walls.x_low.flux": "1/sqrt(t)"},
        {"grid.inside": "y - 0.5", "walls.x_low.value": "sqrt(y - 0.5)"},
        {"model.mobility": "t*phi"},
        {"model.mobility": "phi - 0.7"},
    ],
)
def test_what_a_step_never_evaluates_or_can_wait_for_is_let_through(tmp_path, settings):
    assert not review(load_sweep(job_file(tmp_path, settings)))[0].warnings
