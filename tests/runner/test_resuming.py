"""Repeating a run: resumed equals uninterrupted, and nothing is replaced unasked."""

import json
import shutil

import h5py
import numpy as np
import pytest
from run_helpers import CAHN_HILLIARD, ONE_STEP, assert_same_run, contents, run, small_job

import distpf
from distpf import DistpfError, InputError, NumericalError
from distpf.model.scheme_names import SCHEMES

EXTRAS = {
    "relaxing walls": {"grid.boundary": ["relaxing", "periodic"], "grid.wall_rate": 2.0},
    "variable mobility": {**CAHN_HILLIARD, "model.mobility": "0.001 + 0.04*phi*(1 - phi)"},
    "damped": {"scheme.method": "eq", "scheme.repair": "damp"},
    "relaxed": {**SCHEMES["AC-L2-SAV"], "scheme.repair": "relax", "scheme.exact_volume": True},
    "multigrid": {**SCHEMES["AC-L1-SAV"], "solver.method": "multigrid"},
    "assembled": {**SCHEMES["AC-P-SAV"], "solver.method": "assembled"},
    "3-D": {
        "grid.cells": [8, 6, 5],
        "grid.size": [2, 1, 1],
        "grid.origin": None,
        "grid.boundary": "relaxing",
        "grid.wall_rate": 1,
    },
}
CASES = SCHEMES | EXTRAS


def interrupt(on_ranks, job, steps, ranks=1):
    """Takes each of the first steps in a session of its own, so that each leaves a checkpoint."""
    for step in range(1, steps + 1):
        status, _ = run(on_ranks, job.replace(ONE_STEP), ranks)
        assert (status["state"], status["reason"], status["step"]) == ("stopped", "wall_limit", step)


@pytest.fixture
def whole(on_ranks, tmp_path):
    run(on_ranks, small_job(tmp_path / "whole"))
    return tmp_path / "whole"


@pytest.fixture
def stopped(on_ranks, tmp_path):
    """A job stopped at step 3, which has a snapshot. It has the checkpoints 1 and 2, of steps 2 and 3."""
    job = small_job(tmp_path / "stopped")
    interrupt(on_ranks, job, 3)
    return job


@pytest.mark.parametrize("step", [0.01, "auto"])
@pytest.mark.parametrize("case", CASES)
def test_resumed_equals_uninterrupted_bit_for_bit(on_ranks, tmp_path, case, step):
    whole, parts = (small_job(tmp_path / name, CASES[case], {"time.step": step}) for name in "ab")
    run(on_ranks, whole, 2)
    interrupt(on_ranks, parts, 4, ranks=2)
    run(on_ranks, parts, 2)
    assert_same_run(tmp_path / "b", tmp_path / "a")


@pytest.mark.parametrize("case", CASES)
def test_a_run_moves_from_two_ranks_to_three(on_ranks, tmp_path, case):
    whole, parts = (small_job(tmp_path / name, CASES[case]) for name in "ab")
    run(on_ranks, whole, 2)
    interrupt(on_ranks, parts, 2, ranks=2)
    assert run(on_ranks, parts, 3)[0]["first_step"] == 2
    assert_same_run(tmp_path / "b", tmp_path / "a", tolerance=1e-9)


def test_a_finished_run_says_so_and_is_left_alone(on_ranks, whole):
    before = contents(whole)
    for change in ({}, {"time.end": 0.05}, {"solver.method": "multigrid"}):
        status, printed = run(on_ranks, small_job(whole, change))
        assert status["state"] == "finished"
        assert "already finished at t = 0.1" in printed
        assert ("no effect" in printed) == ("solver.method" in change)
    assert contents(whole) == before


def test_a_later_end_extends_a_run(on_ranks, whole, tmp_path):
    run(on_ranks, small_job(tmp_path / "out", {"time.end": 0.05}))
    assert run(on_ranks, small_job(tmp_path / "out"))[0]["first_step"] == 6
    assert_same_run(tmp_path / "out", whole)
    assert distpf.open_run(tmp_path / "out").job.time.end == 0.1


def test_an_unfinished_run_can_end_where_it_is_but_no_earlier(on_ranks, tmp_path):
    job = small_job(tmp_path, {"output.every": None})
    interrupt(on_ranks, job, 2)
    error, _ = run(on_ranks, job.replace({"time.end": 0.01}))
    assert isinstance(error, InputError) and "already reached t = 0.02" in str(error)
    assert run(on_ranks, job.replace({"time.end": 0.02}))[0]["state"] == "finished"
    assert [snapshot.time for snapshot in distpf.open_run(tmp_path).snapshots] == [0, 0.02]


def test_a_steady_run_ends_early_and_goes_on_only_under_a_stricter_rule(on_ranks, tmp_path):
    job = small_job(tmp_path, {"time.end": 1e3, "time.step": 0.1, "time.steady": 1e-3, "output.every": None})
    first, _ = run(on_ranks, job, 2)
    assert (first["state"], first["reason"]) == ("finished", "steady") and first["time"] < 100
    assert distpf.open_run(tmp_path).snapshots[-1].time == first["time"]
    assert run(on_ranks, job.replace({"time.end": 2e3}))[0] == first
    second, _ = run(on_ranks, job.replace({"time.steady": 1e-6}))
    assert second["reason"] == "steady" and second["step"] > second["first_step"] == first["step"]


def test_changed_physics_is_refused_by_name(on_ranks, stopped, whole):
    for directory in (stopped.output.directory, whole):
        before = contents(directory)
        error, _ = run(on_ranks, small_job(directory, {"model.gamma1": 0.6, "time.step": 0.02}), 2)
        assert isinstance(error, InputError)
        assert "model.gamma1 was 0.5, is now 0.6" in str(error) and "time.step was 0.01" in str(error)
        assert contents(directory) == before


def test_solver_output_and_scheduling_may_change_on_resuming(on_ranks, stopped, whole):
    changes = {
        "solver.method": "multigrid",
        "output.precision": "single",
        "checkpoint.keep": 1,
        "checkpoint.every": "1h",
        "time.wall_limit": "2h",
        "batch.ranks": 2,
    }
    run(on_ranks, stopped.replace(changes))
    directory = stopped.output.directory
    assert_same_run(directory, whole, tolerance=1e-7)
    assert [path.name for path in (directory / "checkpoints").iterdir()] == ["000003.h5"]
    assert distpf.open_run(directory).job.solver.method == "multigrid"


def truncate(path):
    path.write_bytes(path.read_bytes()[:-100])


def flip(place):
    def damage(path):
        data = bytearray(path.read_bytes())
        data[int(place * (len(data) - 1))] ^= 0x10
        path.write_bytes(data)

    return damage


@pytest.mark.parametrize(
    "damage", [truncate, lambda path: path.write_bytes(b""), *map(flip, [0, 0.03, 0.06, 0.1, 0.2, 0.5, 1])]
)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(on_ranks, stopped, whole, damage):
    directory = stopped.output.directory
    damage(directory / "checkpoints/000002.h5")
    status, printed = run(on_ranks, stopped, quiet=True)
    assert printed.count("000002.h5 is damaged; going back to 000001.h5") == 1
    assert status["first_step"] == 2
    assert (directory / "checkpoints/000002.h5.damaged").exists()
    assert_same_run(directory, whole)


def test_before_the_first_checkpoint_comes_the_initial_field(on_ranks, whole, tmp_path):
    job = small_job(tmp_path / "out")
    interrupt(on_ranks, job, 1)
    flip(0.9)(tmp_path / "out/checkpoints/000000.h5")
    assert "going back to the initial field" in run(on_ranks, job, 2)[1]
    assert_same_run(tmp_path / "out", whole, tolerance=1e-9)


@pytest.mark.parametrize("loss", [truncate, lambda path: path.unlink()])
def test_results_are_kept_when_all_checkpoints_are_lost(on_ranks, stopped, loss):
    directory = stopped.output.directory
    for path in (directory / "checkpoints").iterdir():
        loss(path)
    before = contents(directory)
    error, _ = run(on_ranks, stopped, 2)
    assert isinstance(error, DistpfError) and "overwrite=True" in str(error)
    assert contents(directory) == before


def test_a_run_outlives_its_status_a_snapshot_and_a_torn_row(on_ranks, stopped, whole):
    directory = stopped.output.directory
    (directory / "status.json").write_text('{"state": "sto')
    with (directory / "series.csv").open("a") as file:
        file.write("4,0.03,0.1,1,1,1,1,1\n5,0.0")
    (directory / "snapshots/000000.h5").unlink()
    run(on_ranks, stopped)
    shutil.copy(whole / "snapshots/000000.h5", directory / "snapshots")
    assert (directory / "series.csv").read_text() == (whole / "series.csv").read_text()
    assert len(distpf.open_run(directory).snapshots) == 5
    assert "000000.h5" not in (directory / "run.xdmf").read_text()


def test_a_breakdown_is_saved_apart_and_replaces_no_checkpoint(on_ranks, tmp_path):
    # The field grows towards 1, and the mobility has no value beyond 0.8.
    job = small_job(
        tmp_path,
        {"initial.formula": "0.7 + 0.01*x", "model.mobility": "0.1 + sqrt(0.8 - phi)", "time.end": 10},
    )
    interrupt(on_ranks, job, 2, ranks=2)
    before = contents(tmp_path / "checkpoints")
    error, printed = run(on_ranks, job, 2)
    assert isinstance(error, NumericalError) and "failed.h5" in printed
    assert contents(tmp_path / "checkpoints") == before
    result = distpf.open_run(tmp_path)
    assert [result.status[key] for key in ("state", "failure", "reason")] == [
        "failed",
        "numerical",
        str(error),
    ]
    assert result.series["step"][-1] == result.status["step"] and np.isfinite(result.series["energy"]).all()
    with h5py.File(tmp_path / "failed.h5") as file:
        assert file["phi"].shape == (14, 24)


@pytest.mark.parametrize("name", ["status.json", "job.toml", "checkpoints/000002.h5", "snapshots/000001.h5"])
def test_a_newer_format_is_refused_by_name(on_ranks, stopped, name):
    path = stopped.output.directory / name
    if path.suffix == ".h5":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99
    elif path.suffix == ".json":
        path.write_text(json.dumps({"format_version": 99}))
    else:
        path.write_text(path.read_text().replace("format_version = 1", "format_version = 99"))
    before = contents(stopped.output.directory)
    with pytest.raises(InputError, match=f"{name} has format version 99.*upgrade"):
        if name.startswith("snapshots"):
            distpf.open_run(stopped.output.directory).snapshots[1].read()
        raise run(on_ranks, stopped, 2)[0]
    assert contents(stopped.output.directory) == before


def test_measures_survive_a_restart(on_ranks, tmp_path):
    whole, parts = (small_job(tmp_path / name, {"analysis.every": 0.01}) for name in "ab")
    run(on_ranks, whole, 2)
    interrupt(on_ranks, parts, 4, ranks=2)
    truncate(tmp_path / "b/checkpoints/000003.h5")
    run(on_ranks, parts, 2)
    assert len(distpf.open_run(tmp_path / "b").measures["time"]) == 11
    assert (tmp_path / "b/measures.csv").read_text() == (tmp_path / "a/measures.csv").read_text()
    run(on_ranks, small_job(tmp_path / "b"), overwrite=True)
    assert distpf.open_run(tmp_path / "b").measures == {} and not contents(tmp_path / "b/measures")
