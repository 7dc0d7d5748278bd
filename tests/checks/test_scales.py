"""What `check` says of the physics, against theory and against runs; and `stability` for a sweep."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from job_samples import refusal

import distpf
from distpf.checks import doubts
from distpf.cli import cli as commands
from distpf.job import load_sweep
from distpf.model.interface import interface, pinning_pressure
from distpf.model.profile import profile
from distpf.runner.review import review

CASES = Path(__file__).parent / "cases"


def command(*arguments):
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


def reviewed(case, *overrides):
    return review(load_sweep(CASES / f"{case}.toml", overrides))[0]


def quartic(width, cells, start, settings=None):
    """Its cells are of size 1, and its tension is width/12."""
    tables = {
        "grid": {"cells": cells, "size": cells},
        "model": {"equation": "allen-cahn", "constraint": "lagrange", "gamma1": width**2 / 16, "gamma2": 1},
        "initial": {"kind": "formula", "formula": f"0.5 + 0.5*tanh(2*({start})/{width})"},
        "time": {"end": 200},
    }
    return distpf.load_job(tables, settings or {})


def test_aluminium_and_zinc_have_their_fastest_waves():
    arguments = [CASES / "al-zn.toml", "--set", "initial.seed=1"]
    expected = pytest.approx([5.54e-9, 6.55e-9, 8.44e-9], abs=0.006e-9)
    checked, waves = (
        json.loads(command(name, *arguments, "--json").stdout) for name in ("check", "stability")
    )
    assert [one["scales"]["fastest"]["wavelength"] for one in checked] == expected
    assert [one["fastest"]["wavelength"] for one in waves] == expected
    times = [1 / one["fastest"]["rate"] for one in waves]  # about the sample's own mean
    assert [one["scales"]["fastest"]["time"] for one in checked] == pytest.approx(times, rel=1e-3)
    assert [one["warnings"] for one in checked] == [[]] * 3
    jobs = distpf.load_jobs(CASES / "al-zn.toml", {"initial.seed": 1})
    assert [distpf.stability(job, mean=0.35)["fastest"]["wavelength"] for job in jobs] == expected
    assert jobs[0].grid.size < jobs[2].grid.size and jobs[0].time.end > 100 * jobs[2].time.end
    assert "T-500_seed-1" in command("stability", *arguments).stdout.splitlines()[2]
    assert command("check", CASES / "al-zn.toml").stdout.count("the fastest wave is") == 3


def test_stability_gives_advice_for_python():
    job = distpf.load_job(CASES / "noise-in-joules.toml")
    assert refusal(distpf.stability, job, mean=2).endswith("choose another with mean=")
    assert "name some of phi" in refusal(distpf.stability, job, mean={"c": 0.3})


def _tension_on_the_grid(job):
    simulation = distpf.Simulation(job)
    simulation.run()
    return simulation.row["energy"]


def test_the_tension_and_its_error_are_those_of_a_run(on_ranks):
    job = quartic(4.6, [40], "x - 20")
    flat = interface(profile(job), True)
    assert (flat.width, flat.tension) == pytest.approx((4.6, 4.6 / 12), rel=1e-5)
    found = on_ranks(1, _tension_on_the_grid, job)[0] / flat.tension - 1
    assert found == pytest.approx(flat.error_of_tension(1.0), rel=0.05)


def _advance_of_a_slab(job):
    simulation = distpf.Simulation(job)
    slab = np.s_[:, -12:]
    before = simulation.phi[slab].sum(axis=1).mean()
    simulation.run()
    return simulation.phi[slab].sum(axis=1).mean() - before


@pytest.mark.parametrize("share", [0.8, 1.25])
def test_a_drop_feeds_a_flat_interface_only_if_it_is_below_the_pinning_radius(on_ranks, share):
    field = profile(quartic(2.2, [8], "x"))
    flat = interface(field, True)
    radius = share * flat.tension / pinning_pressure(field, flat, 1.0)
    job = quartic(
        2.2, [44, 28], f"max({radius} - sqrt(x^2 + y^2), x - 38)", {"time.end": 1500, "time.step": 0.5}
    )
    advance = on_ranks(1, _advance_of_a_slab, job)[0]
    assert advance > 2 if share < 1 else abs(advance) < 0.3


def test_pinning_is_warned_of_in_a_box_and_a_time_that_allow_it():
    def warnings(cells, settings=None):
        return " ".join(x.text for x in doubts.of_the_model(quartic(2.9, cells, "x - 9", settings)))

    assert "once a domain's radius passes about 2.2e+02" in warnings([512, 512])
    assert not warnings([400, 400]) and not warnings([512]) and not warnings([512, 512], {"grid.cells": 640})
    random = {"initial.kind": "random", "initial.mean": 0.5, "initial.amplitude": 0.1}
    assert not warnings([512, 512], random)
    assert "will pin" in warnings([512, 512], random | {"time.end": 1e5})


def test_a_potential_whose_branches_do_not_meet_is_warned_of():
    def warnings(offset):
        potential = f"if(phi < 0.5, phi^2, (1 - phi)^2 + {offset})"
        return " ".join(
            x.text for x in doubts.of_the_model(quartic(9, [9], "x", {"model.potential": potential}))
        )

    assert "jumps at phi = 0.5" in warnings(0.01) and not warnings(0)


def test_noise_in_joules_is_predicted_to_leave_the_domain():
    loud = reviewed("noise-in-joules")
    assert any(text.startswith("noise is likely to throw phi past 0,") for text in loud.warnings)
    assert not any("thickness" in text for text in loud.notes)
    flat = reviewed("noise-in-joules", "grid.cells=[16, 16]")
    assert flat.warnings == [] and any("unit thickness" in text for text in flat.notes)


def _end_of(job):
    try:
        (simulation := distpf.Simulation(job)).run()
    except distpf.NumericalError as error:
        return str(error)
    return simulation.phi


@pytest.mark.slow
@pytest.mark.parametrize(("share", "dies"), [(1, True), (0.1, True), (0.015, False)])
def test_and_so_it_does(on_ranks, share, dies):
    one = reviewed("noise-in-joules", f"noise.temperature={share}*1.380649e-23*Temp", "time.end=20")
    assert any("to throw" in text for text in one.warnings) == dies
    outcome = on_ranks(1, _end_of, one.job)[0]
    assert "less noise" in outcome and "auto" not in outcome if dies else outcome.min() > 0


def test_a_piecewise_mobility_is_the_same_as_its_closed_form(on_ranks):
    job = distpf.load_job(
        CASES / "piecewise.toml", {"grid.cells": [50, 24], "time.end": 0.01, "time.step": 1e-4}
    )
    ends = [on_ranks(1, _end_of, x)[0] for x in (job, job.replace({"model.mobility": "min(1, (1 + phi)/2)"}))]
    assert math.isfinite(ends[0].sum()) and ends[0] == pytest.approx(ends[1], abs=1e-9)
