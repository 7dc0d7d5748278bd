import pytest

from distpf import InputError
from distpf.job import job_from_dict


def job(**analysis):
    return job_from_dict(
        {
            "grid": {"cells": [8], "size": [1]},
            "model": {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1},
            "initial": {"kind": "formula", "formula": "x"},
            "time": {"end": 1},
            "analysis": analysis,
        }
    )


def test_the_default_schedule_is_logarithmic_from_a_power_of_ten():
    settings = job().analysis
    assert settings.per_decade == 10
    assert [settings.first_time(end) for end in (4, 1000, 20000)] == pytest.approx([1e-3, 0.1, 10])
    assert job(first=3).analysis.first_time(1000) == 3


def test_another_schedule_takes_its_place():
    assert job(every=0.1).analysis.per_decade is None
    assert job().replace({"analysis.times": [0.5]}).analysis.per_decade is None


@pytest.mark.parametrize(
    ("analysis", "key"),
    [({"every": 1, "per_decade": 5}, "per_decade"), ({"droplet_phase": "gas"}, "droplet_phase")],
)
def test_mistakes_name_their_key(analysis, key):
    with pytest.raises(InputError, match=f"analysis.{key}"):
        job(**analysis)
