"""`distpf check`, `init` and `doctor`."""

import json
import os
import shutil

import numpy as np
import pytest
from job_samples import CLEAN, edited, refusal, saved
from launch import REPOSITORY

from distpf.job import load_job, load_sweep
from distpf.job.examples import write_example
from distpf.model.defaults import resolve
from distpf.runner.review import review

RESOLVED = ["model.gamma2=0.01"]  # an interface many cells wide


def reviewed(folder, *overrides):
    return review(load_sweep(saved(folder), [*RESOLVED, *overrides]))


def test_check_prints_a_job_file_with_every_default_and_writes_nothing(cli, tmp_path):
    path = saved(tmp_path)
    done = cli("check", "job.toml", "--set", "time.end=2")
    assert done.returncode == 0
    assert list(tmp_path.iterdir()) == [path]
    assert load_job(saved(tmp_path, done.stdout, "copy.toml")) == resolve(load_job(path, ["time.end=2"]))
    assert "of memory" in done.stdout
    assert "warning: an interface is only" in done.stderr


def test_check_lists_a_sweep_and_warns_once(cli, tmp_path):
    saved(tmp_path, CLEAN + '[sweep]\n"grid.cells" = [10, 20]\n"initial.seed" = [1, 2]')
    done = cli("check", "job.toml", "--json")
    members = json.loads(done.stdout)
    assert [member["job"]["initial"]["seed"] for member in members] == [1, 2, 1, 2]
    assert [member["snapshot_bytes"] for member in members[::2]] == [9 * 100 * 8, 9 * 400 * 8]
    assert done.stderr.count("warning:") == 2
    assert "runs/job/cells-20x20_seed-2: 20 x 20 cells" in cli("check", "job.toml").stdout


def test_bad_input_exits_2_with_one_line(cli, tmp_path):
    saved(tmp_path, edited("mobility", "mobilty"))
    done = cli("check", "job.toml")
    assert (done.returncode, done.stdout) == (2, "")
    assert (
        done.stderr == 'error: job.toml: model.mobilty: is not a key of [model]. Did you mean "mobility"?\n'
    )


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["model.eta=1"], "model.eta has no effect"),
        (["output.times=[1,9]"], "after time.end"),
        (["initial.mean=50"], "far outside model.wells"),
        (["initial.kind=drops", "initial.centers=[[9,9]]", "initial.radius=1", "initial.width=0"], "no drop"),
        (["grid.cells=46000", "solver.method=assembled"], "of memory"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_check_warns_of_likely_slips(tmp_path, overrides, expected):
    assert reviewed(tmp_path)[0].warnings == []
    (warning,) = reviewed(tmp_path, *overrides)[0].warnings
    assert expected in warning


def test_check_reads_the_initial_field_of_every_member(tmp_path):
    np.save(tmp_path / "good.npy", np.zeros((16, 32)))
    np.save(tmp_path / "bad.npy", np.zeros((32, 16)))
    message = refusal(reviewed, tmp_path, "initial.kind=file", 'sweep.initial.path=["good.npy","bad.npy"]')
    assert "transposed" in message
    assert "path-bad" in message


def test_check_refuses_a_field_outside_the_potential(tmp_path):
    message = refusal(reviewed, tmp_path, "model.gamma2=", "model.potential=phi*log(phi)", "initial.mean=0")
    assert "job.toml: model.potential: is undefined at phi = -0.05" in message


def test_init_lists_writes_and_never_overwrites(cli, tmp_path):
    listed = json.loads(cli("init", "--json").stdout)
    assert {entry["name"] for entry in listed} == {path.stem for path in REPOSITORY.glob("jobs/*.toml")}
    assert all(entry["summary"].endswith(".") for entry in listed)

    written = tmp_path / "two-drops.toml"
    assert cli("init", "Two_Drops").returncode == 0
    assert written.read_bytes() == (REPOSITORY / "jobs/two-drops.toml").read_bytes()
    written.write_text("mine")
    assert cli("init", "two-drops").returncode == 2
    assert written.read_text() == "mine"
    assert 'Did you mean "two-drops"?' in cli("init", "twodrop").stderr


def test_init_brings_an_example_s_image_along(tmp_path):
    for name in ("one.toml", "two.toml"):
        assert review(load_sweep(write_example("porous", tmp_path / name)))
    (tmp_path / "porous.png").write_text("mine")
    assert "porous.png exists" in refusal(write_example, "porous", tmp_path)
    assert (tmp_path / "porous.png").read_text() == "mine" and not (tmp_path / "porous.toml").exists()


def findings(done):
    return {finding["name"]: finding for finding in json.loads(done.stdout)}


def test_doctor_passes_a_sound_installation_and_leaves_nothing(cli, tmp_path):
    done = cli("doctor", "--json")
    assert done.returncode == 0
    assert {findings(done)[name]["state"] for name in ("MPI", "PETSc", "HDF5", "launcher")} == {"ok"}
    assert not list(tmp_path.iterdir())


def test_doctor_under_a_launcher_reports_once(cli):
    assert "2 ranks" in findings(cli("doctor", "--json", ranks=2))["MPI"]["detail"]


def test_doctor_finds_a_launcher_whose_ranks_do_not_see_each_other(cli, tmp_path):
    # This is what a launcher from another MPI amounts to.
    launcher = saved(tmp_path, '#!/bin/sh\nshift 2\nexec "$@"\n', "mpiexec")
    launcher.chmod(0o755)
    done = cli("doctor", "--json", env={"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert done.returncode == 1
    assert "2 ranks were started, but MPI sees 1" in findings(done)["launcher"]["detail"]


def test_doctor_reads_a_launcher_that_labels_and_joins_the_ranks_lines(cli, tmp_path):
    # Any launcher may put one rank's words on another's line, and sites turn labels on.
    script = f'#!/bin/sh\n{shutil.which("mpiexec")} "$@" | sed "s/^/[0] /" | tr -d "\\n"\necho "[1] bye"\n'
    saved(tmp_path, script, "mpiexec").chmod(0o755)
    done = cli("doctor", "--json", env={"PATH": f"{tmp_path}:{os.environ['PATH']}"})
    assert done.returncode == 0, done.stderr
    assert "started 2 ranks" in findings(done)["launcher"]["detail"]


def test_doctor_explains_a_library_that_does_not_load(cli, tmp_path):
    saved(tmp_path, "raise ImportError('libpetsc.so: cannot open shared object file')", "petsc4py.py")
    done = cli("doctor", env={"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 1
    assert "libpetsc.so" in done.stdout
    assert "scripts/setup" in done.stdout
