"""The jobs of docs/physical-parameters.md do what the page says."""

import re

import numpy as np
import pytest
import tomllib
from launch import REPOSITORY
from stepping import evolve

import distpf

PAGE = (REPOSITORY / "docs/physical-parameters.md").read_text(encoding="utf-8")
GRAIN, KKS, GRAND_POTENTIAL = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)


def job_of(text):
    return distpf.load_job(tomllib.loads(text))


def test_check_prints_what_the_page_shows(cli, tmp_path):
    (tmp_path / "grain.toml").write_text(GRAIN, encoding="utf-8")
    (shown,) = re.findall(r"^    (its interface is .*)", PAGE, re.MULTILINE)
    assert shown in cli("check", "grain.toml").stdout


def test_the_grain_loses_half_its_area_in_half_its_life(on_ranks):
    result = on_ranks(1, evolve, job_of(GRAIN))[0]
    assert result.volume[-1] / result.volume[0] == pytest.approx(0.5, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("text", [KKS, GRAND_POTENTIAL], ids=["kks", "grand potential"])
def test_a_layer_ends_as_the_lever_rule_says(on_ranks, text):
    result = on_ranks(1, evolve, job_of(text))[0]
    mean = 0.1 * 0.9 + 0.9 * 0.25
    assert result.volumes[-1, 0] == pytest.approx(100 * (mean - 0.1) / 0.8, rel=1e-3)
    assert not result.warnings


@pytest.mark.slow
def test_with_equal_curvatures_the_two_forms_are_one_model(on_ranks):
    jobs = job_of(KKS).replace({"define.k_beta": 4}), job_of(GRAND_POTENTIAL)
    first, second = (on_ranks(1, evolve, job.replace({"time.end": 500}))[0].states[-1]["eta"] for job in jobs)
    assert np.abs(first - second).max() < 0.01 and first.sum() / 2 > 13
