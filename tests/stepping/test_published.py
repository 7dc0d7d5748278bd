"""The results of Jing, Li, Zhao and Wang. The figures are from a separate, serial implementation."""

import json

import numpy as np
import pytest
from launch import REPOSITORY
from stepping import SCHEMES, changed, evolve, rms

from distpf.job import load_job

TWO_DROPS = load_job(REPOSITORY / "jobs/two-drops.toml")
EQ_DROPS = changed(TWO_DROPS, scheme_method="eq", scheme_c0=1e5, time_end=0.8)
NATURAL = {"scheme_quadratization": "natural", "scheme_c0": None}
DAMP = {"scheme_repair": "damp", "scheme_repair_alpha": 1, "scheme_repair_threshold": 1.5e-4}
TABLES = {
    "CH-SAV": [1.22e-6, 4.88e-8, 1.22e-8, 4.82e-10, 1.17e-10],
    "AC-SAV": [3.91e-4, 5.05e-5, 1.23e-5, 4.49e-7, 1.07e-7],
    "AC-L1-SAV": [5.60e-8, 3.89e-9, 1.08e-9, 4.70e-11, 1.15e-11],
    "AC-L2-SAV": [1.04e-7, 7.15e-9, 1.98e-9, 8.64e-11, 2.12e-11],
}


@pytest.fixture(scope="module")
def run(on_ranks):
    return lambda job, *args: on_ranks(1, evolve, job, *args, timeout=900)[0]


@pytest.fixture(scope="module")
def converged_drops(run):
    return run(changed(EQ_DROPS, scheme_method="sav", time_step="auto", time_tolerance=1e-8))


def elongation(phi):
    """The longest axis of the phase over its shortest, from its second moments."""
    moments = np.linalg.eigvalsh(np.cov(np.nonzero(phi > 0.5)))
    return np.sqrt(moments[1] / moments[0])


@pytest.mark.parametrize(
    ("step", "settings", "energy", "modified", "error"),
    [
        (1e-3, {}, 0.44775, 0.46096, 4.8e-5),
        (1e-2, {}, 0.44868, 0.67932, 5.1e-3),
        (1e-2, {"scheme_repair": "reset"}, 0.44869, 0.44869, 5.2e-3),
        (1e-2, DAMP, 0.44869, 0.51310, 5.2e-3),
        (1e-2, NATURAL, 0.45729, 0.48043, 1.2e-1),
        (1e-2, {**NATURAL, "scheme_repair": "reset"}, 0.44810, 0.44810, 2.0e-3),
    ],
)
def test_the_two_drops_table(run, converged_drops, step, settings, energy, modified, error):
    result = run(changed(EQ_DROPS, time_step=step, **settings))
    assert converged_drops.energy[-1] == pytest.approx(0.44774, abs=1e-5)
    assert result.volume == pytest.approx(0.23737070, abs=1e-8)
    assert (result.energy[-1], result.modified_energy[-1]) == pytest.approx((energy, modified), abs=1e-5)
    assert rms(result.phi - converged_drops.phi) == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("method", ["eq", "sav"])
def test_relax_ends_on_the_true_energy(run, method):
    result = run(changed(EQ_DROPS, scheme_method=method, time_step=1e-3, scheme_repair="relax"))
    assert np.diff(result.modified_energy).max() <= 0
    assert result.modified_energy[-1] == pytest.approx(result.energy[-1], rel=1e-3)


def test_constrained_drops_round_up_and_free_ones_vanish(run):
    constrained = run(changed(TWO_DROPS, time_end=10), [0.001, 4, 10])
    free = run(load_job(REPOSITORY / "jobs/two-drops-ac.toml"), [3.9])
    touching, merged, rounded = map(elongation, constrained.fields)
    assert touching > 2 and merged < 1.3 and rounded < 1.05
    assert np.abs(constrained.volume / constrained.volume[0] - 1).max() < 1e-12
    assert np.abs(free.phi).max() < 1e-3


def test_cahn_hilliard_merges_sooner_at_equal_mobility(run):
    slow = changed(TWO_DROPS, model_mobility=1e-4, time_end=200)
    assert elongation(run(slow).phi) > 2
    assert elongation(run(changed(slow, model_equation="cahn-hilliard", model_constraint="none")).phi) < 1.2


def test_a_weak_penalty_loses_volume(run):
    weak, strong = (
        run(changed(TWO_DROPS, model_constraint="penalty", model_eta=eta)).volume for eta in (1, 1e5)
    )
    assert weak[-1] < 0.5 * weak[0]
    assert strong[-1] == pytest.approx(strong[0], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
def test_tables_1_and_2(cli, scheme):
    settings = {**SCHEMES[scheme], "model.mobility": 1e-4 if scheme.startswith("CH") else 1}
    overrides = [f"--set={key}={value}" for key, value in settings.items()]
    steps = ["--steps", "5e-2,1e-2,5e-3,1e-3,5e-4", "--reference", "1e-4"]
    result = cli("converge", REPOSITORY / "jobs/refinement.toml", *steps, *overrides, "--json", timeout=1800)
    levels = json.loads(result.stdout)["levels"]
    print(scheme, [f"{level['error']:.3g}" for level in levels], levels[-1]["order"])
    assert levels[-1]["order"] == pytest.approx(2, abs=0.15)
    if scheme in TABLES:
        assert [level["error"] for level in levels] == pytest.approx(TABLES[scheme], rel=0.03, abs=0)
