"""Fields that diffuse or stay, fields with no gradient energy, rate(...), and noise of a given amplitude."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf, erfc
from stepping import changed, energy_law_defect, evolve, rms, whole_and_resumed

import distpf
from distpf.checks.dispersion import Dispersion
from distpf.errors import InputError

LATENT, KKS, PINNED = (
    distpf.load_job(Path(__file__).with_name("cases") / f"{name}.toml")
    for name in ("latent-heat", "no-gradient-energy", "frozen-particles")
)
METHODS = ["transform", "chebyshev", "multigrid", "assembled"]


@pytest.fixture
def run(on_ranks):
    return lambda job, *args, ranks=1: on_ranks(ranks, evolve, job, *args)[0]


def formula(text):
    return {"kind": "formula", "formula": str(text)}


def alone(cells, size, end, **keys):
    field = {"equation": "diffusion", "diffusivity": 2.0, "initial": formula(0), **keys}
    return distpf.load_job(
        {"grid": {"cells": cells, "size": size}, "fields": {"u": field}, "time": {"end": end}}
    )


def melt(cells=(24, 10), undercooling=0.5, **settings):
    """Karma and Rappel's thin-interface model, with no kinetics. Heat is u − h/2."""
    tables = {
        "grid": {"cells": cells, "size": [0.8 * n for n in cells]},
        "define": {"d": 1.0, "lambda": "d/0.6267", "h": "p*(15 - 10*p^2 + 3*p^4)/8", "share": 0.0},
        "model": {"potential": "p^4/4 - p^2/2 + lambda*u*8/15*h"},
        "fields": {
            "p": {"equation": "allen-cahn", "gamma1": 0.5, "wells": [-1, 1]},
            "u": {"equation": "diffusion", "diffusivity": "d", "source": "rate(p + share*(h - p))/2"},
        },
        "time": {"end": 10},
    }
    tables["fields"]["p"]["initial"] = formula(f"-tanh((sqrt(x^2{' + y^2' * (len(cells) > 1)}) - 6)/sqrt(2))")
    tables["fields"]["u"]["initial"] = formula(-undercooling)
    return changed(distpf.load_job(tables), **settings)


def test_latent_heat_sets_the_pace_of_a_front(run):
    result = run(LATENT, [0.1, 0.5])
    assert [state["p"].sum() * 3 / 400 for state in result.states] == pytest.approx(
        [0.3840, 0.7452], rel=2e-3
    )
    heat = result.volumes[:, 1] - 2 * result.volumes[:, 0]
    assert np.ptp(heat) < 1e-12 and not result.warnings


@pytest.mark.parametrize("solver", METHODS)
@pytest.mark.parametrize("scheme", ["sav", pytest.param("eq", marks=pytest.mark.slow)])
def test_heat_is_conserved_by_every_solver_and_the_budget_holds(run, scheme, solver):
    job = melt(scheme_method=scheme, solver_method=solver, define_share=1.0)
    result = run(job, [0.0, 10], ranks=2)
    heat = [np.mean(s["u"] - s["p"] * (15 - 10 * s["p"] ** 2 + 3 * s["p"] ** 4) / 16) for s in result.states]
    assert heat[1] == pytest.approx(heat[0], abs=1e-12)
    budget = result.energy[-1] - result.energy[0] - result.work.sum() + result.dt @ result.dissipation
    assert abs(budget) < 2e-3 * (result.dt @ result.dissipation)
    assert rms(result.phi - run(melt(scheme_method=scheme, define_share=1.0)).phi) < 3e-4


def test_a_solid_in_a_shape_conserves_heat_and_is_of_second_order(run):
    job = melt(grid_inside="(x - 10)^2 + (y - 4)^2 - 5", time_end=2)
    results = [run(changed(job, time_step=dt)) for dt in (0.04, 0.02, 0.01)]
    assert np.ptp(results[0].volumes[:, 1] - results[0].volumes[:, 0]) < 1e-11
    coarse, middle, fine = (np.nan_to_num(result.states[-1]["u"]) for result in results)
    assert np.log2(rms(coarse - middle) / rms(middle - fine)) == pytest.approx(2, abs=0.15)


def test_a_stefan_front_follows_its_similarity_solution(run):
    """With the same diffusivity on both sides, and the solid at the melting point: x = 2 β √(D t)."""
    beta = brentq(lambda b: np.sqrt(np.pi) * b * np.exp(b * b) * erfc(b) - 0.5, 0.01, 2)
    early, late = (
        0.8 * (p.sum() + p.size) / 2 for p in run(melt((600,), time_end=8000), [2000, 8000]).fields
    )
    assert (late - early) / np.sqrt(2000) == pytest.approx(2 * beta, rel=0.02)


def test_diffusion_from_a_held_wall_is_the_error_function_at_second_order(run):
    def error(cells, **settings):
        job = changed(
            alone([cells], [24.0], 3, initial=formula(1), walls={"x_low": {"value": 0.0}}), **settings
        )
        return rms(run(job).phi - erf((np.arange(cells) + 0.5) * 24 / cells / (2 * np.sqrt(6))))

    assert np.log2(error(48, time_step=0.05) / error(96, time_step=0.025)) == pytest.approx(2, abs=0.1)
    assert error(192) < 1e-4


def test_a_wave_decays_at_its_exact_rate_in_any_units(run):
    job = alone([16], [16e-9], 4.0, diffusivity=2e-18, initial=formula("900 + cos(pi*x/16e-9)"))
    rate = 2 * (2 * np.sin(np.pi / 32)) ** 2
    assert run(job).phi[0] - 900 == pytest.approx(np.cos(np.pi / 32) * np.exp(-4 * rate), rel=1e-3)


def test_a_flux_through_a_varying_diffusivity_reaches_its_steady_profile(run):
    walls = {"x_low": {"flux": 0.5}, "x_high": {"value": 1.0}}
    result = run(alone([64], [4.0], 1e6, diffusivity="u", initial=formula(1), walls=walls))
    assert result.phi == pytest.approx(np.sqrt(5 - (np.arange(64) + 0.5) / 16), rel=1e-3)
    assert result.dt.size < 2000


@pytest.mark.parametrize("solver", ["auto", "multigrid"])
def test_a_field_needs_no_gradient_energy(run, solver):
    result = run(changed(KKS, solver_method=solver))
    assert result.volumes[-1, 1] == pytest.approx(28.0433, rel=1e-3)
    assert np.ptp(result.volumes[:, 0]) < 1e-11 and energy_law_defect(result) < 1e-9
    assert result.dt.size < 2000 and not result.warnings


@pytest.mark.parametrize("solver", METHODS)
def test_without_it_the_laws_hold_at_a_long_step(run, solver):
    result = run(changed(KKS, solver_method=solver, time_step=1.0, time_end=20))
    assert np.ptp(result.volumes[:, 0]) < 1e-11 and energy_law_defect(result) < 1e-8


def solved_members(job):
    with distpf.Simulation(job) as simulation:
        return [row for stage in simulation._setup.stepper._solvers for row in stage.rows]


@pytest.mark.parametrize("settings", [{}, {"fields.p.equation": "fixed", "scheme.method": "eq"}])
def test_particles_with_no_mobility_stay_and_cost_no_solve(run, on_ranks, settings):
    job = PINNED.replace({"time.end": 5, **settings})
    result = run(job, [0.0, 5], ranks=2)
    assert np.array_equal(result.states[0]["p"], result.states[1]["p"]) and result.states[0]["p"].any()
    assert energy_law_defect(result) < 1e-9 and np.diff(result.energy).max() < 0
    assert on_ranks(1, solved_members, job) == [list(range(12))]


def test_a_field_with_no_mobility_still_follows_its_source(run):
    job = alone([8], [8.0], 3, initial=formula("x"), source="-u")
    keys = {"fields.u.diffusivity": None, "fields.u.equation": "allen-cahn", "fields.u.gamma1": 1}
    job = job.replace({**keys, "fields.u.mobility": 0, "model.potential": "u^2"})
    assert run(job).phi == pytest.approx((np.arange(8) + 0.5) * np.exp(-3), rel=2e-3)


def test_resuming_with_two_solvers_is_bit_for_bit(on_ranks, tmp_path):
    job = melt(output_directory=tmp_path, time_end=2).replace({"fields.u.walls.x_high.value": -0.5})
    whole, resumed = on_ranks(2, whole_and_resumed, job)[0]
    assert all(np.array_equal(whole[name], resumed[name]) for name in whole)


def reported_drift(job):
    return distpf.run(job, quiet=True).status["volume_drift"]


def test_latent_heat_is_not_reported_as_a_drift(on_ranks, tmp_path):
    assert on_ranks(1, reported_drift, melt(output_directory=tmp_path, time_end=1)) == [None]


def test_stability_knows_that_latent_heat_slows_a_wave():
    rates = Dispersion(melt(), {"p": 0.0, "u": 0.0}, 0.0).rates(0.25)
    coupling = 1 / 0.6267
    assert rates == pytest.approx(
        np.sort(np.linalg.eigvals([[0.75, -coupling], [0.375, -coupling / 2 - 0.25]]))[::-1]
    )


@pytest.mark.parametrize(
    ("equation", "amplitude"), [("allen-cahn", "0.02*(1 + x/200)"), ("cahn-hilliard", 0.02)]
)
def test_noise_of_an_amplitude_has_the_variance_of_its_langevin_equation(run, equation, amplitude):
    field = {"equation": equation, "gamma1": 0, "mobility": 2.0, "initial": formula(0)}
    tables = {
        "grid": {"cells": [400], "size": [200]},
        "model": {"potential": "3*a^2/2 + b^2"},
        "fields": {"a": field | {"noise": {"amplitude": amplitude}}, "b": field},
        "time": {"end": 100, "step": 0.05},
    }
    result = run(distpf.load_job(tables), np.arange(20.0, 100.1, 0.5).tolist())
    strength = 0.02 * (1 + isinstance(amplitude, str) * (np.arange(400) + 0.5) / 400)
    assert np.mean((result.fields / strength) ** 2) == pytest.approx(1 / (2 * 2 * 3 * 0.5), rel=0.03)
    assert np.abs(result.states[-1]["b"]).max() < 1e-12
    assert (np.abs(result.volume).max() < 1e-12) == (equation == "cahn-hilliard")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"fields.u.diffusivity": None}, "fields.u.diffusivity: is missing"),
        ({"fields.u.diffusivity": -1}, "fields.u.diffusivity: must be 0 or more"),
        ({"fields.u.gamma1": 1}, 'fields.u.gamma1: is not for a field with equation = "diffusion"'),
        ({"fields.p.gamma1": None}, "fields.p.gamma1: is missing"),
        ({"fields.u.equation": "fixed"}, 'is not for a field with equation = "fixed"'),
        ({"model.potential": None}, "model.potential: is missing"),
        ({"fields.p.source": "rate(u)"}, 'only for the source of a field with equation = "diffusion"'),
        ({"fields.u.source": "rate(p)^2"}, "may only be added"),
        ({"fields.u.source": "sign(rate(p))"}, "may only be added"),
        ({"define.rate": 2, "fields.p.mobility": "rate"}, "give your own `rate` another name"),
        ({"fields.u.source": "rate(u*p)"}, "cannot hold u"),
        ({"fields.u.walls.x_low.chemical_potential": 1}, "a `value` or a `flux`"),
        ({"fields.p.gamma1": 0, "fields.p.walls.x_low.value": 1}, "acts through the gradient energy"),
    ],
)
def test_bad_input_names_its_cause(settings, words):
    with pytest.raises(InputError) as caught:
        melt().replace(settings)
    assert words in str(caught.value)


def test_a_definition_named_rate_keeps_its_meaning(run):
    tables = alone([4], [4.0], 2).tables() | {"define": {"rate": 0.25}}
    tables["fields"]["u"]["source"] = "2*rate"
    assert run(distpf.load_job(tables)).phi == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("diffusivity", "mean", "swing"),
    [("2*exp(710*(u - 0.001))", 0.001, 1e-6), ("2*exp(30 - 27000/u)", 900, 0.01)],
)
def test_a_diffusivity_may_be_absurd_between_0_and_1_if_the_field_is_elsewhere(run, diffusivity, mean, swing):
    job = alone([16], [16.0], 4.0, diffusivity=diffusivity, initial=formula(f"{mean} + {swing}*cos(pi*x/16)"))
    left = np.cos(np.pi / 32) * np.exp(-8 * (2 * np.sin(np.pi / 32)) ** 2)
    assert (run(job).phi[0] - mean) / swing == pytest.approx(left, rel=5e-3)


def test_the_order_of_the_fields_does_not_change_the_steps(run):
    tables = melt(time_end=2.0).tables()
    turned = tables | {"fields": dict(reversed(tables["fields"].items()))}
    first, second = (run(distpf.load_job(each)) for each in (tables, turned))
    assert second.dt == pytest.approx(first.dt, rel=1e-4)
