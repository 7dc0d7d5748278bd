"""A run's job.toml means the directory that it lies in."""

import json
import shutil
from pathlib import Path

import pytest
from run_helpers import ONE_STEP, assert_same_run, contents, run, small_job

import distpf
from distpf.batch.store import open_queue
from distpf.batch.submission import plan
from distpf.job import job_from_dict, load_sweep

STORED = Path(__file__).with_name("stored_runs_1")


@pytest.mark.parametrize("overwrite", [False, True])
def test_running_a_copy_leaves_the_original_alone(on_ranks, tmp_path, overwrite):
    original, copy = tmp_path / "base", tmp_path / "copy"
    run(on_ranks, job_from_dict(small_job(original).tables(), "drops"))
    before = contents(original)
    shutil.copytree(original, copy)
    status, _ = run(on_ranks, distpf.load_job(copy / "job.toml", {"time.end": 0.2}), overwrite=overwrite)
    assert (status["name"], status["time"], status["first_step"]) == ("drops", 0.2, 0 if overwrite else 12)
    assert distpf.open_run(copy).status == status and contents(original) == before


def test_editing_a_copy_may_extend_it_but_not_change_its_physics(on_ranks, tmp_path):
    run(on_ranks, small_job(tmp_path / "base"))
    copy = shutil.copytree(tmp_path / "base", tmp_path / "copy")
    longer = (copy / "job.toml").read_text().replace("end = 0.1", "end = 0.2")
    (copy / "job.toml").write_text(longer.replace("gamma1 = 0.5", "gamma1 = 0.6"))
    assert "model.gamma1 was 0.5, is now 0.6" in str(run(on_ranks, distpf.load_job(copy))[0])
    assert distpf.open_run(copy).job.model.gamma1 == 0.5
    (copy / "job.toml").write_text(longer)
    status, _ = run(on_ranks, distpf.load_job(copy))
    assert (status["first_step"], status["time"]) == (12, 0.2)


def test_a_stored_run_names_its_old_directory_in_vain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy = shutil.copytree(STORED / "sav", tmp_path / "~ copy\t")
    assert 'directory = "sav"' in (copy / "job.toml").read_text()
    Path("link.toml").symlink_to(copy / "job.toml")
    for path in (copy, copy / "job.toml", copy.name, "link.toml"):
        for overrides in ({}, {"output.directory": None}):
            assert distpf.load_job(path, overrides).output.directory == copy
            assert load_sweep(path, overrides)[0].job.output.directory == copy
        assert distpf.load_job(path, ["output.directory=other"]).output.directory == Path("other")
    assert distpf.open_run(copy).job.output.directory == copy


def test_a_job_taken_out_of_a_run_does_not_lead_back_to_it(on_ranks, tmp_path):
    run(on_ranks, small_job(tmp_path / "base", ONE_STEP))
    variant = shutil.copy(tmp_path / "base/job.toml", tmp_path / "variant.toml")
    assert distpf.load_job(variant).output.directory == Path("runs/variant")


def test_the_commands_take_a_copied_directory(cli, on_ranks, tmp_path):
    original, copy = (shutil.copytree(STORED / "eq", tmp_path / name) for name in ("eq", "copy"))
    before = contents(original)
    (checked,) = json.loads(cli("check", "copy/job.toml", "--json").stdout)
    assert checked["job"]["output"]["directory"] == str(copy)
    with open_queue(tmp_path / "queue.db") as queue:
        (planned,) = plan(queue, [copy / "job.toml"], {})
    assert planned.entry.directory == str(copy)

    done = cli("run", "copy", "--set", "time.wall_limit=")
    assert done.returncode == 0 and "from step 4" in done.stderr
    run(on_ranks, distpf.load_job(copy, {"output.directory": tmp_path / "whole"}))
    assert_same_run(copy, tmp_path / "whole", tolerance=1e-9)
    assert contents(original) == before
