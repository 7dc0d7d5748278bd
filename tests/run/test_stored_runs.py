"""stored_runs_1 is in format 1 and must never be written again: a new format gets a new folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from run_helpers import assert_same_run, run

import distpf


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
    assert_same_run(directory, tmp_path / "whole", tolerance=1e-9)
