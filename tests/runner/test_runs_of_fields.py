"""Several fields, shapes, walls, sources and noise, in a run's files and on resuming."""

import json
import shutil

import h5py
import numpy as np
import pytest
from click.testing import CliRunner
from coupled_jobs import DRIVEN, INSIDE, MEMBERS, X, Y, coupled_job
from launch import command
from run_helpers import ONE_STEP, assert_same_run, background, contents, kill, run, small_job, wait_until

import distpf
from distpf import InputError, NumericalError
from distpf.cli import cli as commands
from distpf.job import dump_job
from distpf.job.stored import version_of
from distpf.storage.status import read_status

slow = pytest.mark.slow
ONE_FIELD = {
    "model.equation": "cahn-hilliard",
    "model.mobility": 1e-3,
    "model.source": "0.1*sin(x + t)",
    "grid.inside": "(x - 1)^2 + (y - 0.5)^2 - 0.06",
    "walls.x_low.contact_angle": 60,
    "walls.x_high.flux": 0.01,
    "walls.solid.contact_angle": 110,
    "noise.temperature": 1e-6,
    "time.step": 0.005,
}
CASES = {
    "coupled": coupled_job,
    "driven": lambda directory, *changes: coupled_job(directory, DRIVEN, *changes),
    "one field": lambda directory, *changes: small_job(directory, ONE_FIELD, *changes),
}


@pytest.fixture(scope="module")
def whole(on_ranks, tmp_path_factory):
    """Each case, run on one rank."""
    folder = tmp_path_factory.mktemp("whole")
    for name, make in CASES.items():
        assert run(on_ranks, make(folder / name))[0]["state"] == "finished"
    return folder


def test_each_member_has_a_dataset_and_a_column(whole):
    stored = distpf.open_run(whole / "coupled")
    volumes = [f"volume_{name}" for name in MEMBERS]
    assert list(stored.series)[3:] == ["energy", "modified_energy", *volumes, "dissipation", "iterations"]
    first, last = stored.snapshots[0], stored.snapshots[-1]
    assert (first.fields, first.shape) == (MEMBERS, (16, 24))
    np.testing.assert_allclose(first.read(field="eta"), [0.1 * np.cos(i * X) for i in (1, 2, 3)], atol=1e-14)
    assert np.array_equal(last.read(np.s_[2, ::3], "eta")[1], last.read(field="eta2")[2, ::3])
    assert stored.series["volume_eta2"][-1] == pytest.approx(last.read(field="eta2").sum(), abs=1e-12)
    assert stored.series["volume_c"][-1] == pytest.approx((last.read(field="c") - 0.3).sum() / 0.4)
    for field, cause in ((None, "name one"), ("phi", r"it has c, eta \(eta1 to eta3\)"), ("x", "no field x")):
        with pytest.raises(InputError, match=cause):
            last.read(field=field)
    labelled = stored.to_xarray()
    assert tuple(labelled) == MEMBERS and np.array_equal(labelled.eta3[-1], last.read(field="eta3"))


def test_the_status_has_each_volume_and_the_drift_of_those_that_are_kept(whole):
    stored = distpf.open_run(whole / "coupled")
    status = stored.status
    assert status["volumes"] == {name: stored.series[f"volume_{name}"][-1] for name in MEMBERS}
    assert status["volume"] is None and abs(status["volume_drift"]) < 1e-12
    assert (
        f"eta3 {status['volumes']['eta3']:.7g}"
        in CliRunner().invoke(commands, ["status", str(stored.directory)]).output
    )


@pytest.mark.parametrize(("case", "versions"), [("coupled", (2, 2, 2)), ("one field", (1, 2, 2))])
def test_what_an_older_release_would_misread_has_a_new_version(whole, case, versions):
    status = json.loads((whole / case / "status.json").read_text())
    with h5py.File(whole / case / "snapshots/000000.h5") as file:
        found = status["format_version"], status["series_format_version"], file.attrs["format_version"]
    assert found == versions and version_of(whole / case / "job.toml") == 2


def test_a_driven_run_has_work_and_is_nan_outside_its_shape(whole):
    stored = distpf.open_run(whole / "driven")
    assert list(stored.series)[-1] == "work" and stored.series["work"][1:].all()
    for snapshot in stored.snapshots:
        assert all(np.array_equal(np.isfinite(snapshot.read(field=name)), INSIDE) for name in MEMBERS)


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=slow), pytest.param(4, marks=slow)])
@pytest.mark.parametrize("case", CASES)
def test_ranks_agree(on_ranks, whole, tmp_path, case, ranks):
    run(on_ranks, CASES[case](tmp_path), ranks)
    assert_same_run(tmp_path, whole / case, tolerance=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_resumed_on_the_same_ranks_is_bit_for_bit(on_ranks, whole, tmp_path, case):
    for step in (1, 2, 3):
        assert run(on_ranks, CASES[case](tmp_path, ONE_STEP))[0]["step"] == step
    run(on_ranks, CASES[case](tmp_path))
    assert_same_run(tmp_path, whole / case)


@pytest.mark.parametrize("case", CASES)
def test_a_run_stopped_on_two_ranks_resumes_on_three(on_ranks, whole, tmp_path, case):
    for _ in range(2):
        run(on_ranks, CASES[case](tmp_path, ONE_STEP), 2)
    assert run(on_ranks, CASES[case](tmp_path), 3)[0]["first_step"] == 2
    assert_same_run(tmp_path, whole / case, tolerance=1e-8)


@slow
@pytest.mark.parametrize(("case", "ranks"), [("driven", 1), *((case, 2) for case in CASES)])
def test_a_killed_run_resumes_bit_for_bit(on_ranks, cli, tmp_path, case, ranks):
    out, path = tmp_path / "out", tmp_path / "job.toml"
    endless = {"time.end": 1e3, "output.every": 0.05, "checkpoint.every": 0.01}
    path.write_text(dump_job(CASES[case](out, endless)))
    with background(command("run", path, "--quiet", ranks=ranks)) as process:
        wait_until(
            lambda: process.poll() is not None or (out / "checkpoints/000002.h5").exists(), pause=0.001
        )
        assert process.poll() is None, process.stderr.read()
        kill(process)
    wait_until(lambda: read_status(out)["state"] == "dead", 20)
    end = 0.05 * (len(distpf.open_run(out).snapshots) + 1)
    done = cli("run", path, "--set", f"time.end={end!r}", ranks=ranks)
    assert done.returncode == 0 and read_status(out)["first_step"] > 0, done.stderr
    run(on_ranks, CASES[case](tmp_path / "whole", {"time.end": end, "output.every": 0.05}), ranks)
    assert_same_run(out, tmp_path / "whole")


def test_changes_in_nested_tables_are_refused_by_name(on_ranks, whole):
    changes = {"define.w": 3, "fields.c.walls.y_low.flux": 1, "fields.c.initial.seed": 5, "noise.seed": 4}
    error, _ = run(on_ranks, CASES["driven"](whole / "driven", changes))
    assert isinstance(error, InputError) and all(f"{key} was" in str(error) for key in changes)


def test_fields_keep_their_order_when_their_tables_change_places(on_ranks, whole, tmp_path):
    run(on_ranks, coupled_job(tmp_path, ONE_STEP))
    tables = coupled_job(tmp_path).tables()
    run(on_ranks, distpf.load_job({**tables, "fields": dict(reversed(tables["fields"].items()))}))
    assert_same_run(tmp_path, whole / "coupled")


def test_a_run_keeps_a_copy_of_every_input_file(on_ranks, tmp_path):
    inputs = {"c": np.where(INSIDE, X * Y, np.nan), "eta": np.array([X, Y, X + Y]) / 99, "inside": 7 * INSIDE}

    def save(**changed):
        for name, values in (inputs | changed).items():
            np.save(tmp_path / f"{name}.npy", values)

    keys = {"grid.inside_file": tmp_path / "inside.npy", "fields.c.initial.rescale": True, "time.step": 0.01}
    for name in ("c", "eta"):
        keys |= {
            f"fields.{name}.initial.kind": "file",
            f"fields.{name}.initial.path": tmp_path / f"{name}.npy",
        }
    job, out = coupled_job(tmp_path / "out", keys), tmp_path / "out"
    save()
    run(on_ranks, coupled_job(tmp_path / "whole", keys), 2)
    run(on_ranks, job.replace(ONE_STEP), 2)

    before, corner = contents(out), (X > 23) & (Y > 15)
    save(eta=inputs["eta"] + corner)
    assert "fields.eta.initial.path holds another field" in str(run(on_ranks, job, 2)[0])
    save(inside=INSIDE & ~corner)
    assert "grid.inside_file holds another shape" in str(run(on_ranks, job, 2)[0])
    assert contents(out) == before
    save(eta=inputs["eta"] + ~INSIDE, inside=INSIDE)  # the same, as the run sees them
    assert run(on_ranks, job.replace(ONE_STEP), 2)[0]["step"] == 2

    for name in inputs:
        (tmp_path / f"{name}.npy").unlink()
    assert run(on_ranks, job.replace(ONE_STEP), 2)[0]["step"] == 3
    moved = distpf.load_job(shutil.move(out, tmp_path / "moved"), {"time.wall_limit": None})
    for overwrite in (False, True):
        run(on_ranks, moved, 2, overwrite=overwrite)
        assert_same_run(tmp_path / "moved", tmp_path / "whole")


def test_wells_found_from_a_ramp_stand_when_the_end_changes(on_ranks, tmp_path):
    job = small_job(tmp_path, {"model.potential": "phi^4/4 - (1 + 10*t)*phi^2/2", "time.end": 0.02})
    run(on_ranks, job)
    wells = distpf.open_run(tmp_path).job.model.wells
    for end in (0.04, 0.06):
        status, printed = run(on_ranks, job.replace({"time.end": end}))
        assert status["first_step"] > 0 and "model.wells" not in printed and "warning" not in printed
        assert distpf.open_run(tmp_path).job.model.wells == wells
    assert "model.wells was" in str(run(on_ranks, job.replace({"model.wells": [-2, 2]}))[0])


def test_a_failure_saves_every_field(on_ranks, tmp_path):
    error, _ = run(on_ranks, CASES["driven"](tmp_path, {"fields.c.source": "sqrt(0.02 - t)"}), 2)
    assert isinstance(error, NumericalError) and read_status(tmp_path)["failure"] == "numerical"
    with h5py.File(tmp_path / "failed.h5") as file:
        assert all(np.isnan(file[name][...][~INSIDE]).all() for name in MEMBERS)
