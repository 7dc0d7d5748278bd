"""`check`, `converge`, sweeps and the queue, with several fields and with shapes."""

import numpy as np
import pytest
from coupled_jobs import DRIVEN, INSIDE, X, coupled_job
from job_samples import COUPLED, refusal, saved

from distpf.batch import submission
from distpf.batch.store import open_queue
from distpf.job import load_job, load_sweep
from distpf.job.field_tables import input_files
from distpf.runner.review import review
from distpf.simulation import convergence

SMOOTH = {
    "fields.c.initial.kind": "formula",
    "fields.c.initial.formula": "0.5 + 0.1*cos(pi*x/12)*cos(pi*y/8)",
    "fields.eta.initial.formula": "0.3 + 0.1*cos(i*pi*x/12)",
    "time.step": 0.02,
}


def test_check_counts_every_field_and_looks_at_each(tmp_path):
    sweep = load_sweep(saved(tmp_path, COUPLED + '[sweep]\n"fields.eta.count" = [2, 3]\n"define.w" = [1]'))
    two, three = review(sweep)
    assert (two.name, three.snapshot_bytes) == ("eta.count-2_w-1", 2 * 4 * 24 * 16 * 8)
    assert two.memory_bytes < three.memory_bytes
    (far,) = review(load_sweep(saved(tmp_path, COUPLED), ["fields.eta.initial.formula=i"]))
    assert any("far outside fields.eta.wells" in warning for warning in far.warnings)


@pytest.mark.parametrize(
    ("key", "formula", "place"),
    [
        ("model.potential", "c^2 + sum(eta^2)*log(c - 0.46)", "c = 0.4"),
        ("fields.eta.mobility", "sqrt(2.5 - i)", "t = 0"),
        ("fields.c.source", "log(20 - x)", "x = 20.5"),
    ],
)
def test_check_refuses_a_formula_that_is_undefined_at_the_start(tmp_path, key, formula, place):
    sweep = load_sweep(saved(tmp_path, COUPLED), {key: formula, "fields.c.wells": [0.5, 0.7]})
    assert f"{key}: is undefined at {place}" in refusal(review, sweep)


def test_check_does_not_mind_what_is_undefined_outside_the_shape(tmp_path):
    changes = {"fields.c.source": "log(20 - x)", "grid.inside": "20 - x"}
    assert review(load_sweep(saved(tmp_path, COUPLED), changes))


def orders():
    job = coupled_job("unused", SMOOTH, {"grid.inside": "abs(y - 8) - 2"})
    tables = convergence.in_time(job, 2, (), None, repr), convergence.in_space(job, 2, repr)
    for changes, cause in (
        (DRIVEN, "[noise] draws"),
        (
            {"fields.eta.initial.kind": "grains", "fields.eta.initial.count": 3},
            'fields.eta.initial.kind = "grains"',
        ),
    ):
        assert cause in refusal(convergence.in_space, job.replace(changes), 2, repr)
    assert "[noise] draws" in refusal(convergence.in_time, job.replace(DRIVEN), 2, (), None, repr)
    return [levels[-1].order for _, levels in tables]


def test_converge_finds_second_order_in_all_fields_within_a_shape(on_ranks):
    assert on_ranks(1, orders)[0] == pytest.approx([2, 2], abs=0.25)


def test_the_queue_checks_and_freezes_every_input_file(tmp_path):
    np.save(tmp_path / "eta.npy", [X, X, X])
    np.save(tmp_path / "pores.npy", INSIDE)
    keys = {
        "fields.eta.initial.kind": "file",
        "fields.eta.initial.path": "eta.npy",
        "grid.inside_file": "pores.npy",
    }
    path, keys["output.directory"] = saved(tmp_path, COUPLED), tmp_path / "out"
    with open_queue(tmp_path / "queue.db", create=True) as queue:
        for changes, cause in (
            ({"fields.eta.count": 2}, "fields.eta.initial.path"),
            ({"grid.inside_file": "eta.npy"}, "grid.inside_file"),
            ({"noise.temperature": 1}, "[noise] cannot go with"),
        ):
            assert cause in refusal(submission.plan, queue, [path], keys | changes)
        (entry,) = submission.submit(queue, submission.plan(queue, [path], keys))
        queue.unpack(entry)
    frozen = input_files(load_job(entry.job_file))
    assert len(frozen) == 2
    for copy in frozen.values():
        assert copy.is_relative_to(tmp_path / "queue.db.d")
        assert copy.read_bytes() == (tmp_path / copy.name).read_bytes()
