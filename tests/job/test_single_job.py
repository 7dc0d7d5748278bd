"""`load_job`: from a mapping, from a sweep, and without a start."""

import copy
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from job_samples import CLEAN, refusal, saved
from launch import REPOSITORY

from distpf import advice
from distpf.cli.stability import stability
from distpf.job import dump_job, load_job, load_sweep

TABLES = {
    "grid": {"cells": np.array([8, 4]), "size": (2, np.float32(1))},
    "model": {"equation": "Allen-Cahn", "gamma1": 1, "gamma2": 1},
    "time": {"end": 1},
}
DROPS, STUDY = (REPOSITORY / f"jobs/{name}.toml" for name in ("paper-drops", "study"))


def test_a_mapping_means_what_a_file_does(tmp_path):
    job = load_job(saved(tmp_path))
    assert load_job(job.tables()) == load_job(job.settings()) == job
    assert load_job(TABLES | {"time.step": 0.5}, {"time.end": 2}).time == (
        load_job(TABLES | {"time": {"end": 2, "step": 0.5}}).time
    )
    assert 'Did you mean "gamma1"?' in refusal(load_job, TABLES | {"model.gama1": 1})
    assert "mapping" in refusal(load_job, job)


def test_a_mapping_with_a_sweep_is_left_as_it_was():
    sweep = {"model.eta": range(1, 4), "cases": [{"name": "a", "model.gamma1": 2}]}
    before = copy.deepcopy(sweep)
    assert load_job(TABLES | {"sweep": sweep}, {"model.eta": 2}).model.gamma1 == 2
    assert sweep == before


def test_only_a_job_for_python_may_lack_a_start(tmp_path):
    job = load_job(TABLES)
    path = saved(tmp_path, dump_job(job))
    assert load_job(path) == job == job.replace({"time.end": 1})
    assert job.replace({"initial.kind": "formula", "initial.formula": "x"}).initial.formula == "x"
    assert "initial: is missing" in refusal(load_sweep, path)  # as `run`, `check` and `submit` read it
    assert "initial: is missing" in str(CliRunner().invoke(stability, [str(path)]).exception)
    assert CliRunner().invoke(stability, [str(path), "--mean", "0.5"]).exit_code == 0


def test_pinning_a_list_gives_the_member_that_would_run(tmp_path):
    path = saved(tmp_path, CLEAN + '[sweep]\n"initial.seed" = [1, 2]\n"model.gamma2" = [3, 4]')
    assert "overrides={'model.gamma2': 3.0}" in refusal(load_job, path, ["initial.seed=2"])
    with advice.on_the_command_line():
        assert "--set model.gamma2=3.0" in refusal(load_job, path, ["initial.seed=2"])
    assert load_job(path, ["initial.seed=2", "model.gamma2=3"]) == load_sweep(path)[2].job


@pytest.mark.parametrize(
    ("path", "overrides", "name"),
    [
        (STUDY, ["model.equation=Cahn_Hilliard", "initial.seed=3"], "ch_seed-3"),
        (DROPS, ["model.constraint=penalty"], "fast-ac-p"),
        (DROPS, ["model.mobility=1e-4", "model.constraint=lagrange"], "slow-ac-l1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_overrides_pick_a_case(path, overrides, name):
    (member,) = (member for member in load_sweep(path) if member.name == name)
    assert load_job(path, overrides) == member.job
    assert load_job(path, [*overrides, "time.end=7"]) == member.job.replace({"time.end": 7})


@pytest.mark.parametrize("path", [DROPS, STUDY], ids=lambda path: Path(path).stem)
def test_the_refusal_of_a_sweep_gives_flags_that_work(path):
    with advice.on_the_command_line():
        flags = shlex.split(re.search("as with (.*), or give", refusal(load_job, path))[1])
    result = CliRunner().invoke(stability, [str(path), "--mean", "0.5", *flags])
    assert result.exit_code == 0 and f"sweep member {load_sweep(path)[0].name}\n" in result.output
