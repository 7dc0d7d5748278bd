"""Elasticity in the step: its laws, its order, ranks, resuming, and known answers."""

import numpy as np
import pytest
from elastic_states import elastic_tables
from launch import REPOSITORY
from reference import Reference
from run_helpers import assert_same_run, run
from scipy.interpolate import CubicSpline
from stepping import energy_law_defect, evolve, rms, whole_and_resumed

import distpf

WAVY = {"kind": "formula", "formula": "0.5 + 0.3*cos(pi*x/6)*cos(pi*y/4 + 1) + 0.1*sin(pi*x/6)"}
RAMP = {"stress": {"xx": "3*sin(t)"}, "strain": {"yy": "0.01*t"}}
each_stiffness = pytest.mark.parametrize("contrast", [0.0, 0.5])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def wavy(contrast, settings=(), cells=(12, 10), **elasticity):
    tables = elastic_tables(
        list(cells), ["periodic", "no-flux", "periodic"][: len(cells)], contrast, **elasticity
    )
    return distpf.load_job(tables | {"initial": WAVY}, dict(settings))


@pytest.mark.parametrize(("direction", "modulus"), [((1, 0), "cubic"), ((1, 1), "isotropic")])
def test_a_wave_grows_as_cahn_says(on_ranks, direction, modulus):
    """At φ = ½ the misfit e h has the slope η = 1.5 e."""
    stiffness = {"young": 70.0, "poisson": 0.3} if modulus == "isotropic" else {}
    y = 70 / 0.7 if stiffness else 250 + 150 - 2 * 150**2 / 250
    tables = elastic_tables([64, 64 if direction[1] else 2], **stiffness)
    start = f"0.5 + 1e-6*cos(2*pi*(x + {direction[1]}*y)/32)"
    job = distpf.load_job(tables | {"initial": {"kind": "formula", "formula": start}}, {"grid.size": 32})
    k2 = sum(direction) * (2 * np.pi / 32) ** 2
    growth = np.ptp((result := on_ranks(1, evolve, job, [2.0, 10.0])[0]).phi) / np.ptp(result.fields[0])
    assert np.log(growth) / 8 == pytest.approx(-k2 * (2 * k2 - 1 + 2 * 0.03**2 * y), rel=0.01)


@each_stiffness
@pytest.mark.parametrize("method", ["sav", slow("eq")])
@pytest.mark.parametrize("step", [slow(1e-3), 1e6])
def test_the_energy_law_holds_at_any_step(on_ranks, contrast, method, step):
    settings = {"scheme.method": method, "time.step": step, "time.end": 20 * step}
    result = on_ranks(1, evolve, wavy(contrast, settings, stress={"xx": 1.0}))[0]
    assert energy_law_defect(result) < 1e-9
    assert result.modified_energy[-1] < result.modified_energy[0]


@pytest.mark.parametrize(
    ("contrast", "load", "method"),
    [(0.0, {}, "sav"), slow(0.5, {}, "sav"), *(slow(k, RAMP, m) for k in (0.0, 0.5) for m in ("sav", "eq"))],
)
def test_the_order_is_two(on_ranks, contrast, load, method):
    job = wavy(contrast, {"time.end": 1.0, "scheme.method": method}, **load)
    right = Reference(job.tables(), tolerance=1e-9).at([1.0])[0].fields["phi"]
    errors = [
        rms(on_ranks(1, evolve, job.replace({"time.step": 1 / n}))[0].phi - right) for n in (40, 80, 160)
    ]
    print(orders := -np.diff(np.log2(errors)))
    assert orders == pytest.approx(2, abs=0.1)


@each_stiffness
@pytest.mark.parametrize(
    ("cells", "ranks"),
    [((12, 10), 2), slow((24, 10), 3), slow((24, 10), 4), slow((9, 8, 9), 4), slow((6, 6, 48), 3)],
)
def test_ranks_agree(on_ranks, contrast, cells, ranks):
    job = wavy(contrast, {"time.end": 2.0}, cells, misfit={"xx": "e*h", "yy": "2*e*h", "xz": "e*h"})
    one, several = (on_ranks(n, evolve, job)[0] for n in (1, ranks))
    assert several.dt == pytest.approx(one.dt, rel=1e-6)
    assert rms(several.phi - one.phi) < 1e-9


@pytest.mark.slow
def test_64_ranks_give_the_answer_of_one(cli, tmp_path):
    job = wavy(0.0, {"time.end": 0.03, "time.step": 0.01, "output.stress": True}, (12, 32, 32))
    text = distpf.job.dump_job(job.replace({"elasticity.misfit.xz": "e*h"}))
    (tmp_path / "job.toml").write_text(text + '[sweep]\n"define.k" = [0, 0.1]\n', encoding="utf-8")
    for ranks in (1, 64):
        done = cli("run", "job.toml", "-o", ranks, ranks=ranks, timeout=1200)
        assert done.returncode == 0, done.stderr
    for member in ("k-0", "k-0.1"):
        one, many = (distpf.open_run(tmp_path / ranks / member).snapshots[-1] for ranks in ("1", "64"))
        for name in ("phi", *one.stresses):
            print(member, name, abs(many.read(field=name) - one.read(field=name)).max())
            assert many.read(field=name) == pytest.approx(one.read(field=name), abs=1e-10)


@pytest.mark.parametrize(
    ("contrast", "load", "step"),
    [
        (0.5, {}, "auto"),
        (0.0, {}, "auto"),
        (0.5, {}, 0.05),
        (0.0, RAMP, 0.05),
        (0.5, RAMP, "auto"),
    ],
)
@pytest.mark.slow
def test_resuming_is_bit_for_bit(on_ranks, tmp_path, contrast, load, step):
    settings = {"time.end": 1.0, "time.step": step, "output.directory": tmp_path, "output.stress": True}
    whole, resumed = on_ranks(2, whole_and_resumed, wavy(contrast, settings, (12, 11), **load))[0]
    assert "elastic_energy" in whole and all(np.array_equal(whole[name], resumed[name]) for name in whole)


def test_a_run_goes_on_from_any_step_and_on_other_ranks(on_ranks, tmp_path):
    job = wavy(0.5, {"time.end": 3.0, "output.every": 1.0, "output.directory": tmp_path / "whole"})
    run(on_ranks, job)
    for name, ranks, tolerance in (("same", 1, 0.0), ("other", 2, 1e-8)):
        run(on_ranks, job.replace({"output.directory": tmp_path / name, "time.end": 2.0}))
        run(on_ranks, job.replace({"output.directory": tmp_path / name}), ranks)
        assert_same_run(tmp_path / name, tmp_path / "whole", tolerance)


def loaded_half_way(job):
    with distpf.Simulation(job) as simulation:
        simulation.run(until=1.0)
        simulation.update({"time.tolerance": 2e-5})
        simulation.run(until=2.0)
        simulation.update({"elasticity.stress.xx": 20.0})
        simulation.run()
        return simulation.phi.copy()


@pytest.mark.slow
@each_stiffness
def test_a_load_that_is_switched_on_or_updated_matches_the_reference(on_ranks, contrast):
    job = wavy(contrast, {"time.end": 4.0}, stress={"xx": "if(t > 2, 20, 0)"})
    right = Reference(job.tables()).at([4.0])[0].fields["phi"]
    unloaded = on_ranks(1, evolve, wavy(contrast, {"time.end": 4.0}))[0].phi
    for found in (
        on_ranks(1, evolve, job)[0].phi,
        on_ranks(1, loaded_half_way, wavy(contrast, {"time.end": 4.0}))[0],
    ):
        assert rms(found - right) < 0.01 * rms(unloaded - right)


def test_a_huge_load_leaves_the_auxiliary_defined(on_ranks):
    job = wavy(0.0, {"time.end": 0.1, "define.e": 1e-6}, stress={"zz": 1e4})
    result = on_ranks(1, evolve, job)[0]
    assert result.energy[0] < -1e7 and energy_law_defect(result) < 1e-12


@pytest.mark.slow
@each_stiffness
def test_a_ripening_pair_matches_the_reference(on_ranks, contrast):
    """Mirrors complete the two precipitates. Misfit changes when the smaller one goes."""
    tables = elastic_tables([34, 16], "no-flux", contrast)
    drops = "1 - (tanh((sqrt(x^2 + y^2) - 10)/2) + tanh((sqrt((x - 34)^2 + y^2) - 8)/2))/2"
    tables |= {"initial": {"kind": "formula", "formula": drops}, "time": {"end": 4000.0}}
    tables["grid"]["size"], tables["define"]["e"] = [34, 16], 0.008
    gone = Reference(tables, tolerance=1e-6).when(lambda fields: fields["phi"][0, -1] - 0.5).time
    times = gone * np.linspace(0.5, 1.05, 111)

    def vanishing(settings):
        result = on_ranks(1, evolve, distpf.load_job(tables, settings), times.tolist())[0]
        return np.interp(-0.5, [-phi[0, -1] for phi in result.fields], times)

    print(f"it goes at {gone:.1f}; the error is {(error := vanishing({}) / gone - 1):.2%}")
    assert abs(error) < 0.02 and abs(vanishing({"define.e": 0.0}) / gone - 1) > 0.04


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stiffer", "expected"), [(0.0, [12.948, 4.437, 23.84, 24.46]), (0.1, [13.058, 4.532, 23.80, 24.42])]
)
def test_pfhub_4_reaches_the_shape_of_a_separate_program(on_ranks, tmp_path, stiffer, expected):
    """By symmetry, a quarter of the box between mirrors is the same problem."""
    quarter = {"grid.cells": [200, 200], "grid.size": 200, "grid.origin": 0, "grid.boundary": "no-flux"}
    job = distpf.load_job(REPOSITORY / "jobs/pfhub-4a.toml", quarter | {"define.stiffer": stiffer})
    status = on_ranks(1, finished, job.replace({"output.directory": tmp_path}), timeout=1200)[0]
    done, centres = distpf.open_run(tmp_path), np.arange(200) + 0.5
    phi = done.snapshots[-1].read()
    along_x, diagonal = (
        CubicSpline(centres, line).solve(0.5, extrapolate=False)[0] for line in (phi[0], phi.diagonal())
    )
    found = [4 * done.series["energy"][-1], 4 * done.series["elastic_energy"][-1], along_x, 2**0.5 * diagonal]
    print(np.round(found, 3), f"in {status['step']} steps")
    assert found == pytest.approx(expected, rel=0.01)


def finished(job):
    return distpf.run(job, quiet=True).status


@pytest.mark.slow
@pytest.mark.parametrize("load", [400, -400])
def test_rafts_turn_with_the_sign_of_the_load(on_ranks, load):
    job = distpf.load_job(REPOSITORY / "jobs/rafting.toml", {"define.load": load, "time.end": 300})
    phi = on_ranks(1, evolve, job)[0].phi
    across_y, across_x = (np.sum(np.diff(phi, axis=axis) ** 2) for axis in (0, 1))
    assert (across_x / across_y) ** np.sign(load) > 2
