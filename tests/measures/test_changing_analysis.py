"""[analysis] on resuming. A stored measure never changes its meaning."""

import shutil

import h5py
import numpy as np
import pytest
from launch import REPOSITORY
from run_helpers import run
from studies import DROPS

import distpf
from distpf.study import tables
from distpf.study.groups import group_by_seed
from distpf.study.members import find_members, unmeasured


def test_analysis_is_added_changed_and_left_out(on_ranks, tmp_path):
    plain = {name: table for name, table in DROPS.items() if name != "analysis"}

    def go_on(end, ranks=1, **analysis):
        settings = {f"analysis.{key}": value for key, value in analysis.items()}
        job = distpf.load_job(
            plain, {"output.directory": tmp_path, "output.every": 1, "time.end": end, **settings}
        )
        assert run(on_ranks, job, ranks)[0]["state"] == "finished"
        return distpf.open_run(tmp_path).measures

    assert go_on(1) == {}
    added = go_on(2, ranks=2, every=0.5)
    assert added["time"].tolist() == [0, 1, 1.5, 2]  # the first two from the snapshots
    go_on(3, every=1, threshold=0.4, droplet_phase="upper")
    measures = go_on(4)
    assert all(np.array_equal(measures[name][:4], column) for name, column in added.items())
    assert measures["threshold"].tolist() == [0.5] * 4 + [0.4] * 2
    assert measures["spanning_clusters"].tolist() == measures["droplets_above"].tolist() == [0] * 4 + [1] * 2

    groups = group_by_seed(find_members([tmp_path]))
    assert groups[0].seeds[0]["time"].tolist() == [3, 4]
    assert "before t = 3, which had another threshold" in tables.as_text(groups, with_measures=False)


def test_measures_of_format_1_go_on_as_they_began(on_ranks, tmp_path):
    directory = shutil.copytree(REPOSITORY / "tests/storage/stored_runs_1/sav", tmp_path / "run")
    stored = (directory / "measures.csv").read_text()
    job = distpf.load_job(directory, {"time.wall_limit": None, "analysis.droplet_phase": None})
    assert "Move measures.csv" in str(run(on_ranks, job.replace({"analysis.threshold": 0.1}))[0])
    run(on_ranks, job)

    resumed = distpf.open_run(directory)
    assert (directory / "measures.csv").read_text().startswith(stored)
    assert (len(resumed.measures), resumed.job.analysis.droplet_phase) == (8, "upper")
    with h5py.File(max((directory / "measures").iterdir())) as last:
        assert last.attrs["format_version"] == 1 and "droplet_spans" not in last
        assert last["droplet_multiplicity"][:].sum() == resumed.measures["droplet_count"][-1] > 0
        volume = last["droplet_volume"][:] @ last["droplet_multiplicity"][:]
    assert np.isclose(volume, (resumed.snapshots[-1].read() > 0.5).mean() * np.prod(job.grid.size))


def test_snapshots_after_the_last_analyze_are_not_overlooked(on_ranks, cli, tmp_path):
    plain = {name: table for name, table in DROPS.items() if name != "analysis"}
    job = distpf.load_job(plain, {"output.directory": tmp_path, "output.every": 1, "time.end": 1})
    run(on_ranks, job)
    assert cli("analyze", tmp_path).returncode == 0
    assert not unmeasured(find_members([tmp_path]))
    run(on_ranks, job.replace({"time.end": 3}))
    with pytest.warns(UserWarning, match="later snapshots have no measures.*distpf analyze"):
        assert distpf.open_study(tmp_path).fits

    run(on_ranks, job.replace({"time.end": 4, "analysis.every": 0.5}))
    assert distpf.open_run(tmp_path).measures["time"].tolist() == [0, 1, 2, 3, 3.5, 4]
