"""Measures during real runs, and afterwards from their snapshots."""

import json
import shutil
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from launch import ENVIRONMENT, command
from studies import JOB, assert_same_measures, succeed

from distpf import open_run
from distpf.storage.measures import read_distributions


def test_a_run_measures_the_first_step_to_reach_each_mark(member):
    run = open_run(member)
    marks = np.append(0.01 * 10 ** (np.arange(34) / 10), [0, 20])
    steps = np.unique(np.ceil(marks / 0.1 - 1e-9))
    assert run.measures["step"].tolist() == steps.tolist()
    assert run.measures["time"].tolist() == run.series["time"][run.measures["step"]].tolist()

    with h5py.File(member / "measures" / f"{len(steps) - 1:06d}.h5") as file:
        assert (file.attrs["format_version"], file.attrs["time"]) == (2, 20)
        assert file["structure_factor"].dims[0][0].name == "/wavenumber"
        volume = file["droplet_volume"][:] @ file["droplet_multiplicity"][:]
    assert volume == (run.snapshots[-1].read() > 0.5).sum()
    assert len(list((member / "measures").iterdir())) == len(steps)


def test_measures_survive_a_crash_and_a_change_of_ranks(cli, tmp_path, member):
    (tmp_path / "job.toml").write_text(f"{JOB}\n[analysis]\nfirst = 0.01")
    succeed(cli("run", "job.toml", "-o", "run", "--set", "time.end=10"))
    # What a kill leaves: rows and files from beyond the checkpoint, a torn row, and half a file.
    run = tmp_path / "run"
    (run / "measures.csv").write_text((member / "measures.csv").read_text()[:-30])
    shutil.copytree(member / "measures", run / "measures", dirs_exist_ok=True)
    shutil.copy(run / "measures/000000.h5", run / "measures/000099.h5")
    (run / "measures/.000100.h5.1.partial").write_text("half")

    succeed(cli("run", "job.toml", "-o", "run", ranks=3))
    assert_same_measures(open_run(run).measures, open_run(member).measures, rtol=1e-8)
    assert sorted(path.name for path in (run / "measures").iterdir()) == sorted(
        path.name for path in (member / "measures").iterdir()
    )


def test_snapshots_give_the_same_measures_on_any_ranks(cli, tmp_path, member):
    (tmp_path / "job.toml").write_text(JOB)
    succeed(cli("run", "job.toml", "-o", "run", "--set", "time.end=8"))
    assert "measuring 3 snapshots" in succeed(cli("analyze", "run")).stderr
    succeed(cli("run", "job.toml", "-o", "run"))
    (tmp_path / "run/snapshots/000001.h5").unlink()  # its measures must outlive it
    added = succeed(cli("analyze", "run", ranks=2))
    assert added.stderr.count("measuring 3 snapshots") == added.stdout.count("droplet_count") == 1

    run, during = open_run(tmp_path / "run"), open_run(member).measures
    assert run.measures["time"].tolist() == [0, 4, 8, 12, 16, 20]
    both = np.isin(run.measures["step"], during["step"]), np.isin(during["step"], run.measures["step"])
    assert both[0].sum() == 4
    assert_same_measures(
        {name: column[both[0]] for name, column in run.measures.items()},
        {name: column[both[1]] for name, column in during.items()},
        rtol=1e-9,
    )

    stored = (member / "measures.csv").read_bytes()
    anew = succeed(cli("analyze", member, "--set", "analysis.threshold=0.9", "--json"))
    measures = json.loads(anew.stdout)["groups"][0]["runs"][0]["measures"]
    assert measures["variance"] == pytest.approx(run.measures["variance"].tolist())
    assert measures["interface_length_scale"][0] is None  # the noise does not reach 0.9
    assert (member / "measures.csv").read_bytes() == stored


@pytest.mark.slow
def test_measures_survive_sigkill_at_random_moments(cli, tmp_path):
    """Every step is measured, so that many of the kills fall inside a write."""
    job = JOB.replace("end = 20", "end = 300")
    (tmp_path / "job.toml").write_text(f"{job}\ncheckpoint = {{every = 0.2}}\nanalysis = {{every = 0.1}}")
    succeed(cli("run", "job.toml", "-o", "whole", timeout=600))

    table, random = tmp_path / "killed/measures.csv", np.random.default_rng(1)
    for share in np.sort(random.uniform(0.02, 0.9, 10)):
        size, deadline = share * (tmp_path / "whole/measures.csv").stat().st_size, time.monotonic() + 120
        with subprocess.Popen(
            command("run", "job.toml", "-o", "killed", "-q"), cwd=tmp_path, env=ENVIRONMENT
        ) as run:
            while time.monotonic() < deadline and not (table.exists() and table.stat().st_size > size):
                time.sleep(0.01)
            run.kill()
        assert run.returncode == -signal.SIGKILL
    succeed(cli("run", "job.toml", "-o", "killed", timeout=600))

    assert table.read_bytes() == (tmp_path / "whole/measures.csv").read_bytes()
    assert len(list((tmp_path / "killed/measures").iterdir())) == 3001
    for row in range(3001):
        for found, expected in zip(
            *(read_distributions(tmp_path / n, row) for n in ("killed", "whole")), strict=True
        ):
            assert found.tolist() == expected.tolist()
