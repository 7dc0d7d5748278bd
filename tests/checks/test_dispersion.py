"""`distpf stability` with several fields, sources and time."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from coupled_jobs import INSIDE, SHAPE, X, coupled_job
from run_helpers import small_job
from scipy.linalg import expm

import distpf
from distpf.checks.dispersion import Dispersion, on_grid
from distpf.cli import cli as commands
from distpf.expressions import FUNCTIONS, Formula
from distpf.expressions.algebra import derivative, simplified
from distpf.expressions.arrays import evaluated
from distpf.job import dump_job


@pytest.fixture
def stability(tmp_path):
    def call(job, *flags):
        (tmp_path / "job.toml").write_text(dump_job(job))
        result = CliRunner().invoke(commands, ["stability", str(tmp_path / "job.toml"), *flags])
        return (
            str(result.exception)
            if result.exception
            else json.loads(result.stdout)
            if "--json" in flags
            else result.output
        )

    return call


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_match_finite_differences(name):
    inner = "a/b - b^a" if FUNCTIONS[name].arity == 1 else "a*b, -a^2"
    formula = Formula(f"b*{name}({'2 + ' * (name in ('acosh', 'log', 'ln', 'sqrt'))}{inner})", "ab")
    point, steps = np.array([0.3, 0.7]), 1e-4 * np.eye(2)

    def slopes(function, at):
        return np.array([function(at + h) - function(at - h) for h in steps]) / 2e-4

    def gradient(at):
        return slopes(lambda p: formula.evaluate(a=p[0], b=p[1]), at)

    at, first = dict(zip("ab", point, strict=True)), [derivative(simplified(formula.tree), x) for x in "ab"]
    second = [[evaluated(derivative(slope, x), at) for x in "ab"] for slope in first]
    np.testing.assert_allclose([evaluated(slope, at) for slope in first], gradient(point), atol=1e-6)
    np.testing.assert_allclose(second, slopes(gradient, point), atol=1e-5)


def amplitudes(job, state, first, k):
    start = {name: mean + a * np.cos(k * X) for (name, mean), a in zip(state.items(), first, strict=True)}
    simulation = distpf.Simulation(job, start)
    simulation.run()
    return [2 * np.mean(field * np.cos(k * X)) for field in simulation.fields.values()]


@pytest.mark.parametrize("mode", [0, 2])
@pytest.mark.parametrize(
    "changes",
    [
        {"fields.eta.constraint": "lagrange", "fields.eta.sum_to_one": True},
        pytest.param(
            {"fields.eta.constraint": "lagrange", "fields.eta.volume_order": 1}, marks=pytest.mark.slow
        ),
        {"fields.eta.constraint": "lagrange", "fields.c.source": "2*(eta1 - 0.2) + (0.45 - c)"},
    ],
)
def test_small_waves_follow_the_matrix(on_ranks, changes, mode):
    job = coupled_job("unused", changes, {"time.step": 0.005})
    state, k = {"c": 0.45, "eta1": 0.2, "eta2": 0.35, "eta3": 0.45}, 2 * np.pi * mode / 24
    first = 1e-6 * np.array([1, 2, -3, 1])
    found = np.subtract(*(on_ranks(1, amplitudes, job, state, a, k)[0] for a in (first, 0 * first)))
    expected = expm(0.2 * Dispersion(job, state).matrix(on_grid(k, 1.0))) @ first
    np.testing.assert_allclose(found / (1 if mode else 2), expected, atol=1e-9)


def test_a_symmetric_ternary_has_the_analytic_band(stability):
    family = {"count": 3, "sum_to_one": True, "equation": "cahn-hilliard", "gamma1": 0.5, "mobility": 2}
    tables = {"grid": {"cells": [200], "size": [100]}, "time": {"end": 1}, "fields": {"c": family}}
    job = distpf.load_job({**tables, "model": {"potential": "sum(c^2*(1 - c)^2)"}})
    result = stability(job, "--mean", f"c={1 / 3}", "--json")  # f″ = −2/3, so the rate is 2k² (2/3 − k²)
    assert result["unstable_below_wavenumber"] == pytest.approx(np.sqrt(2 / 3))
    assert result["fastest"]["wavenumber"] == pytest.approx(np.sqrt(1 / 3))
    assert result["fastest"]["rates"] == pytest.approx([2 / 9, 2 / 9])
    assert "matrix of growth rates" in stability(job, "--mean", "0.333")
    assert "must add up to 1" in stability(job, "--mean", "0.5")


def test_a_reaction_closes_the_band_at_long_waves(stability):
    job = small_job("unused", {"model.equation": "cahn-hilliard", "model.source": "-1.6*(phi - 0.5)"})
    result = stability(job, "--mean", "0.5", "--json")  # 0.1 k² (10 − k²) − 1.6
    edges = [result[f"unstable_{side}_wavenumber"] ** 2 for side in ("above", "below")]
    assert edges == pytest.approx([2, 8]) and result["fastest"]["rate"] == pytest.approx(0.9)


def test_a_mobility_that_varies_moves_a_state_that_is_not_at_rest():
    rate = Dispersion(small_job("unused", {"model.mobility": "phi"}), {"phi": 0.25}).rate(0.0)
    assert rate == pytest.approx(-np.polynomial.Polynomial([0, 0, 20, -60, 40]).deriv()(0.25))  # −(M f′)′


def test_time_is_frozen_and_space_is_refused(stability):
    job = small_job("unused", {"model.potential": "phi^4/4 + (1 - t)*phi^2/2", "model.wells": [-1, 1]})
    assert "no wave grows" in stability(job, "--mean", "0")
    later = stability(job, "--mean", "0", "--time", "3", "--json")
    assert later["curvature"] == -2 and any("at t = 3" in warning for warning in later["warnings"])
    assert "model.mobility: depends on x" in stability(job.replace({"model.mobility": "1 + x"}))


def test_means_are_taken_inside_the_shape_unless_they_are_given(stability):
    job = coupled_job("unused", SHAPE)
    result = stability(job, "--mean", "c=0.4,eta2=0.2", "--json")
    inside = [np.mean(0.1 * np.cos(i * X[INSIDE])) for i in (1, 3)]
    assert list(result["mean"].values()) == pytest.approx([0.4, inside[0], 0.2, inside[1]])
    assert any("without grid.inside" in warning for warning in result["warnings"])
    assert "name one of c, eta" in stability(job, "--mean", "0.4")
