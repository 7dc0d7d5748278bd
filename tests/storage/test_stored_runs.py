"""stored_runs_N has checkpoints of version N. Never write one again: a new format gets a new folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from run_helpers import assert_same_run, run

import distpf
from distpf.model.defaults import resolve_as_released
from distpf.study.groups import group_by_seed
from distpf.study.members import find_members


def assert_same_to_the_tolerance(directory, other):
    """The stored steps were chosen by older rules."""
    resumed, whole = map(distpf.open_run, (directory, other))
    assert [snapshot.time for snapshot in resumed.snapshots] == [
        snapshot.time for snapshot in whole.snapshots
    ]
    assert (
        np.abs(resumed.snapshots[-1].read() - whole.snapshots[-1].read()).max() < resumed.job.time.tolerance
    )


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", ["sav", "eq"])
def test_a_stored_run_opens_and_resumes(on_ranks, tmp_path, name, ranks):
    directory = shutil.copytree(Path(__file__).with_name("stored_runs_1") / name, tmp_path / name)
    stored = distpf.open_run(directory)
    energies = stored.series["energy"]
    assert (stored.status["state"], len(energies)) == ("stopped", 5)
    assert [snapshot.read().shape for snapshot in stored.snapshots] == [(6, 8)] * 2
    assert len(stored.measures.get("time", ())) == (name == "sav")

    job = distpf.load_job(directory, {"time.wall_limit": None})
    assert run(on_ranks, job, ranks)[0]["first_step"] == 4
    assert np.array_equal(distpf.open_run(directory).series["energy"][:5], energies)
    run(on_ranks, job.replace({"output.directory": tmp_path / "whole"}))
    if stored.job.time.step != "auto":
        assert_same_run(directory, tmp_path / "whole", tolerance=1e-9)
    else:
        assert_same_to_the_tolerance(directory, tmp_path / "whole")


def test_a_stored_run_whose_stabilizer_follows_the_field_resumes(on_ranks, tmp_path):
    directory = shutil.copytree(Path(__file__).with_name("stored_runs_2") / "following", tmp_path / "stored")
    job = distpf.load_job(directory, {"time.wall_limit": None})
    assert run(on_ranks, job, 2)[0]["first_step"] == 90
    run(on_ranks, job.replace({"output.directory": tmp_path / "whole"}))
    assert_same_to_the_tolerance(directory, tmp_path / "whole")


@pytest.mark.parametrize("name", ["fields", "driven"])
def test_a_stored_run_of_several_fields_opens_and_resumes(on_ranks, tmp_path, name):
    directory = shutil.copytree(Path(__file__).with_name("stored_runs_2") / name, tmp_path / name)
    stored = distpf.open_run(directory)
    volumes, first = stored.series["volume_eta3"], stored.snapshots[0].read(field="eta")
    assert (first.shape, np.isnan(first).any()) == ((3, 6, 8), name == "driven")
    assert (
        volumes[0] == pytest.approx(np.nansum(first[2])) and volumes[-1] == stored.status["volumes"]["eta3"]
    )

    job = distpf.load_job(directory, {"time.wall_limit": None})
    assert run(on_ranks, job, 2)[0]["first_step"] == 4
    run(on_ranks, job.replace({"output.directory": tmp_path / "whole"}))
    resumed, whole = (distpf.open_run(path).snapshots[-1] for path in (directory, tmp_path / "whole"))
    for field in ("c", "eta"):
        np.testing.assert_allclose(resumed.read(field=field), whole.read(field=field), atol=1e-4)


def test_a_stored_run_is_extended_from_the_job_file_that_left_its_defaults_out(on_ranks, tmp_path):
    stored = Path(__file__).with_name("stored_runs_1")
    directory = shutil.copytree(stored / "blend", tmp_path / "blend")
    job = distpf.load_job(stored / "blend.toml", {"output.directory": directory})
    said = run(on_ranks, job)[1]
    assert "already finished" in said and "no effect" not in said
    assert "model.gamma1" in str(run(on_ranks, job.replace({"model.gamma1": 3, "time.end": 9}))[0])

    before = distpf.open_run(directory)
    assert run(on_ranks, job.replace({"time.end": 9}), 2)[0]["first_step"] == before.status["step"]
    extended = distpf.open_run(directory)
    assert (extended.job.scheme, extended.job.model) == (before.job.scheme, before.job.model)
    assert any("keeps its wells" in warning for warning in extended.status["warnings"])
    series = extended.series
    assert np.diff(series["modified_energy"]) == pytest.approx(
        -(series["dt"] * series["dissipation"])[1:], abs=1e-9
    )
    run(on_ranks, job.replace({"time.end": 9, "output.directory": tmp_path / "new"}))
    assert series["energy"][-1] == pytest.approx(
        distpf.open_run(tmp_path / "new").series["energy"][-1], rel=1e-3
    )


@pytest.mark.parametrize("step", ["auto", 0.01])
def test_seeds_with_the_stored_defaults_of_any_release_are_one_group(on_ranks, tmp_path, step):
    grid, time = {"cells": [8, 6], "size": [8, 6]}, {"end": 0.02, "step": step}
    model = {"equation": "cahn-hilliard", "gamma1": 0.1, "gamma2": 1.0}
    start = {"kind": "random", "mean": 0.5, "amplitude": 0.1}
    job = distpf.load_job({"grid": grid, "model": model, "initial": start, "time": time})
    older = job.replace({"solver.rtol": 1e-10})
    for seed, each in enumerate((resolve_as_released(older), older, job, job.replace({"solver.rtol": 1e-5}))):
        run(on_ranks, each.replace({"initial.seed": seed, "output.directory": tmp_path / str(seed)}))
    assert sorted(len(group.members) for group in group_by_seed(find_members([tmp_path]))) == [1, 3]
