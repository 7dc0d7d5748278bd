"""Every file in jobs/ is valid as it stands, and runs, shortened, on one rank and on two."""

import numpy as np
import pytest
from launch import REPOSITORY

import distpf
from distpf.job import load_sweep
from distpf.model import model_of
from distpf.runner.review import review

EXAMPLES = sorted(REPOSITORY.glob("jobs/*.toml"))
each_example = pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)


def shortened(job, directory):
    """A small piece of the box at the same resolution, for the first hundredth of the time."""
    if job.walls or job.grid.shape_key:  # these are small, and need the whole box
        return job.replace({"time.end": job.time.end / 1000, "output.directory": directory})
    cells = [min(n, 12 if job.grid.ndim == 3 else 32) for n in job.grid.cells]
    size = np.multiply(cells, job.grid.spacing)
    origin = np.add(job.grid.origin, (job.grid.size - size) / 2)  # the middle, where two drops touch
    grains = {
        group.key("initial.count"): group.count
        for group in model_of(job).groups
        if group.initial.kind == "grains"
    }
    box = {"grid.cells": cells, "grid.size": size, "grid.origin": origin}
    return job.replace({**box, **grains, "time.end": job.time.end / 100, "output.directory": directory})


def series_of(job):
    run = distpf.run(job, quiet=True)
    return run.status["state"], dict(run.series)


@each_example
def test_an_example_passes_check_and_resolves_its_interfaces(path):
    warnings = [warning for member in review(load_sweep(path)) for warning in member.warnings]
    assert [warning for warning in warnings if "of memory" not in warning] == []


@each_example
def test_an_example_runs(path, on_ranks, tmp_path):
    ranks = 1 + EXAMPLES.index(path) % 2
    cases = {
        repr(member.settings | {"initial.seed": 0}): member for member in load_sweep(path)
    }  # one seed each
    for member in cases.values():
        job = shortened(member.job, tmp_path / (member.name or "run"))
        state, series = on_ranks(ranks, series_of, job)[0]
        assert state == "finished"
        assert series["time"][-1] == job.time.end
        assert series["energy"][-1] - series["energy"][0] < np.sum(series.get("work", 0))
        for group in (group for group in model_of(job).groups if not group.rates):  # latent heat adds to it
            if group.equation.is_conserved or (group.constraint, group.volume_order) == ("lagrange", 0):
                for column in [f"volume_{name}" for name in group.members] if job.fields else ["volume"]:
                    assert series[column] == pytest.approx(series[column][0], rel=1e-12)


def test_a_run_starts_from_the_snapshot_of_another(on_ranks, tmp_path):
    first = shortened(distpf.load_job(REPOSITORY / "jobs/two-drops.toml"), tmp_path / "first")
    on_ranks(1, series_of, first)
    last = distpf.open_run(tmp_path / "first").snapshots[-1]
    settings = {"initial.kind": "file", "initial.path": last.path, "output.directory": tmp_path / "second"}
    on_ranks(2, series_of, first.replace(settings))
    assert np.array_equal(distpf.open_run(tmp_path / "second").snapshots[0].read(), last.read())
