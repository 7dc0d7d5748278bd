"""Inputs that tempt a stable scheme into a smooth, wrong answer. The figures are from BDF or from theory."""

import math

import numpy as np
import pytest
from slow_problems import flory_huggins
from stepping import changed, evolve

from distpf.errors import NumericalError
from distpf.job import job_from_dict
from distpf.model.defaults import resolve
from distpf.model.kinks import kinks
from distpf.model.profile import profile

DOUBLE_WELL = {"gamma1": 1.0, "gamma2": 1.0}


def line(cells, size, equation, start, end, **model):
    return job_from_dict(
        {
            "grid": {"cells": [cells], "size": [size]},
            "model": {"equation": equation, **model},
            "initial": {"kind": "formula", "formula": start},
            "time": {"end": end},
        }
    )


def square(cells, equation, initial, end, boundary="periodic", **model):
    return job_from_dict(
        {
            "grid": {"cells": [cells] * 2, "size": [cells] * 2, "boundary": boundary},
            "model": {"equation": equation, **model},
            "initial": initial,
            "time": {"end": end},
        }
    )


def noise(mean, seed=0):
    return {"kind": "random", "mean": mean, "amplitude": 0.05, "seed": seed}


SLAB = line(
    256, 32, "allen-cahn", "tanh((4 - abs(x - 16))/sqrt(2))", 3000, gamma1=0.5, gamma2=0.25, wells=[-1, 1]
)
FILM_PHYSICS = {
    "potential": "8.6022*(0.15^3/(2*phi^2) - 0.15^2/phi)",
    "wells": [0.15, 3],
    "mobility": "phi^3",
}
FILM = changed(
    line(32, 16, "cahn-hilliard", "1 + 1e-4*cos(pi*x/8)", 250, gamma1=0.5, **FILM_PHYSICS),
    grid_boundary="periodic",
)
WAVE = line(32, 32, "cahn-hilliard", "0.5 + 1e-4*cos(5*pi*x/32)", 50, **DOUBLE_WELL)  # 23% short in 50 steps
QUENCH = square(100, "cahn-hilliard", noise(0.5, 1), 10, gamma1=0.25, gamma2=0.25, wells=[-1, 1], mobility=50)


@pytest.fixture
def run(on_ranks):
    return lambda job, *args: on_ranks(1, evolve, job, *args)[0]


def failure(job):
    with pytest.raises(NumericalError) as caught:
        evolve(job)
    return str(caught.value)


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("end", [3000, 1e9])
def test_a_slab_closes_on_time(run, method, end):
    result = run(changed(SLAB, scheme_method=method, time_end=end))
    assert result.time[np.argmax(result.energy < 1)] == pytest.approx(1700, rel=0.02)
    assert not result.warnings


def test_a_wave_on_a_film_ignores_the_potential_where_the_film_is_not(run):
    assert np.ptp(run(FILM).phi) / (2 * math.cos(math.pi / 32)) == pytest.approx(0.0276, rel=0.02)


@pytest.mark.parametrize("method", ["sav", "eq"])
def test_a_mask_in_grey_levels_falls_into_the_wells(run, method):
    job = line(64, 64, "allen-cahn", "127.5*(1 + sign(x - 32))", 10, **DOUBLE_WELL)
    result = run(changed(job, scheme_method=method))
    assert result.energy[-1] == pytest.approx(0.33045, rel=1e-3)
    assert result.phi.min() >= 0 and result.phi.max() < 1.001
    assert np.diff(result.energy).max() <= 0


@pytest.mark.slow
def test_a_sharp_step_brushes_the_singularity_of_a_logarithm(run):
    physics = {"potential": f"5.68e7*({flory_huggins(4.51)})", "mobility": "9.3e-27*phi*(1 - phi)"}
    start = "0.01 + 0.97*(1 + sign(x - 50e-9))/2"
    result = run(line(200, 100e-9, "cahn-hilliard", start, 100, gamma1=2.5e-10, **physics))
    assert result.energy[-1] == pytest.approx(0.05184, rel=1e-3)
    assert result.dt.size < 20_000 and not result.warnings


def test_an_equilibrium_is_left_in_peace(run):
    result = run(square(64, "allen-cahn", noise(0.4), 1e12, "no-flux", constraint="lagrange", **DOUBLE_WELL))
    assert result.energy[-1] == pytest.approx(21.1493, abs=1e-4)
    assert result.dt.size < 5000 and not result.warnings


@pytest.mark.parametrize("method", ["auto", "multigrid"])
def test_a_linear_term_changes_nothing_at_a_fixed_volume(run, method):
    job = line(
        60, 30, "allen-cahn", "0.5 + 0.5*tanh((4 - abs(x - 8))/2)", 1e5, constraint="lagrange", **DOUBLE_WELL
    )
    job = changed(job, solver_method=method)
    plain, tilted = run(job), run(changed(job, model_potential="phi^2*(1 - phi)^2 + 1000*phi"))
    assert np.abs(tilted.phi - plain.phi).max() < 1e-4
    assert tilted.dt.size < 3 * plain.dt.size


def first_warnings(job, steps):
    from distpf import parallel
    from distpf.simulation.loop import Loop
    from distpf.simulation.setup import Setup

    said = []
    setup = Setup(resolve(job), parallel.start(), lambda notice: said.append(str(notice)))
    setup.fill_initial_field()
    setup.stepper.start()
    loop = Loop(setup.stepper, setup.grid, job.time.end, None)
    for _ in range(steps):
        loop.step()
    setup.close()
    return [remark for remark in said if remark.startswith("warning")]


def test_a_kink_is_named_at_the_start_and_again_as_the_cause_of_the_crawl(on_ranks):
    physics = {"gamma1": 2.4317084, "potential": "2/3*abs(phi*(1 - phi))", "mobility": 0.2056168}
    job = line(200, 50, "allen-cahn", "0.5 - 0.5*sin(pi*max(-0.5, min(0.5, (x - 15)/6)))", 20, **physics)
    at_once, crawl = on_ranks(1, first_warnings, job, 4000)[0]
    assert "kink at phi = 0" in at_once
    assert "crawling" in crawl and "kink" in crawl


def test_a_crawl_is_traced_to_a_given_stabilizer(on_ranks):
    (crawl,) = on_ranks(1, first_warnings, changed(SLAB, scheme_stabilizer=1e6, time_end=1e5), 6000)[0]
    assert "crawling" in crawl and "scheme.stabilizer" in crawl


@pytest.mark.parametrize(
    ("potential", "expected"),
    [
        ("abs(phi*(1 - phi))", [(0, True), (1, True)]),
        ("min(phi^2, (1 - phi)^2)", [(0.5, False)]),
        ("phi*(1 - phi) + 1e4*(max(-phi, 0)^2 + max(phi - 1, 0)^2)", []),
        ("sqrt(phi^2*(1 - phi)^2 + 1e-8)", []),
        (flory_huggins(12), []),
        ("phi^2*(1 - phi)^2 + 1e-3/phi^2", []),
    ],
)
def test_kinks_are_told_from_steep_slopes_and_poles(potential, expected):
    assert list(kinks(profile(changed(SLAB, model_potential=potential, model_wells=[0, 1])))) == expected


@pytest.mark.parametrize(
    ("job", "steps"), [(QUENCH, 10), (QUENCH, 1), (SLAB, 1), (SLAB, 4), (SLAB, 150), (FILM, 5), (WAVE, 50)]
)
def test_a_fixed_step_that_is_far_too_large_warns_however_few_they_are(run, job, steps):
    (warning,) = run(changed(job, time_step=job.time.end / steps)).warnings
    assert "too large" in warning


@pytest.mark.parametrize("method", ["sav", "eq"])
def test_a_field_that_blows_up_is_an_error(on_ranks, method):
    job = changed(QUENCH, time_step=1.0, time_end=20, scheme_method=method)
    assert "time.step" in on_ranks(1, failure, job)[0]


def test_wells_that_are_left_out_are_found(run):
    drops = {"kind": "drops", "centers": [[40, 64], [90, 64]], "radius": [15, 20], "width": 2}
    job = resolve(square(128, "cahn-hilliard", drops, 100, gamma1=1, potential="(phi^2 - 1)^2/4"))
    assert job.model.wells == (-1, 1)
    assert run(job).energy[-1] == pytest.approx(269, rel=0.02)


@pytest.mark.parametrize(
    ("potential", "wells"),
    [
        ("5*(phi - 0.3)^2*(0.7 - phi)^2", (0.3, 0.7)),
        ("1e-20*(phi - 300)^2*(phi - 350)^2", (300, 350)),
        ("1e30*phi^2*(phi - 1e-6)^2", (0, 1e-6)),
        ("phi^4/4 - phi^2/2 + 0.7*phi", (-1, 1)),  # it has one minimum, but still two phases
        (flory_huggins(3), (0.07072018, 0.9292798)),
        (flory_huggins(12), (6.145119e-6, 1 - 6.145119e-6)),
        ("(1 + phi)*log(1 + phi) + (1 - phi)*log(1 - phi) - 2*phi^2", (-0.957504, 0.957504)),
        ("-cos(phi)", (0, 2 * math.pi)),
        ("phi^2*(1 - phi)^2 + 0.1*phi", (0, 1)),
        ("phi^2*(1 - phi)^2 + 0.1*phi^2*(3 - 2*phi)", (0, 1)),
        ("phi^2", (0, 1)),
    ],
)
def test_the_phases_of_a_potential(potential, wells):
    job = line(8, 8, "cahn-hilliard", "0.5", 1, gamma1=1, potential=potential)
    assert resolve(job).model.wells == pytest.approx(
        wells, rel=1e-4, abs=1e-6 * (wells[1] - wells[0]) * (not wells[0])
    )
    assert resolve(changed(job, model_wells=[0.2, 0.4])).model.wells == (0.2, 0.4)
