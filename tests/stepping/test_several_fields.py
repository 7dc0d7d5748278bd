"""Several fields, against separate runs, a stiff integrator, and the laws of grain boundaries."""

import numpy as np
import pytest
from launch import REPOSITORY
from scipy.integrate import solve_ivp
from stepping import changed, energy_law_defect, evolve, rms

from distpf.job import load_job

PFHUB = load_job(REPOSITORY / "jobs/pfhub-2a.toml")
SMALL = changed(PFHUB, grid_cells=[14, 10], grid_size=[21, 15], time_end=0.8, output_times=None)
GRAINS = "sum(eta^4/4 - eta^2/2) + 0.75*(sum(eta^2)^2 - sum(eta^4)) + 1/4"
WAVES = {"kind": "formula", "formula": "0.4 + 0.3*cos(0.3*x + 1)*cos(0.4*y)"}


@pytest.fixture
def run(on_ranks):
    return lambda job, *args, ranks=1: on_ranks(ranks, evolve, job, *args, timeout=900)[0]


def job_of(potential, fields, cells=(16, 12), end=5.0, **settings):
    tables = {"grid": {"cells": cells, "size": cells}, "model": {"potential": potential}, "fields": fields}
    return changed(load_job({**tables, "time": {"end": end}}), **settings)


def stacked(state):
    return np.array(list(state.values()))


def laplacian(u, h):
    return sum(np.roll(u, 1, axis) - 2 * u + np.roll(u, -1, axis) for axis in (-1, -2)) / h**2


@pytest.fixture(scope="module")
def stiff_solution(on_ranks):
    """PFHub 2's equations, differentiated by hand."""
    start = stacked(on_ranks(1, evolve, SMALL, [0.0])[0].states[0])

    def rate(_, flat):
        c, eta = (fields := flat.reshape(start.shape))[0], fields[1:]
        h = np.sum(eta**3 * (6 * eta**2 - 15 * eta + 10), axis=0)
        mu = 4 * (c - 0.3) * (1 - h) - 4 * (0.7 - c) * h - 3 * laplacian(c, 1.5)
        force = 60 * ((0.7 - c) ** 2 - (c - 0.3) ** 2) * (eta * (1 - eta)) ** 2 + 2 * eta * (1 - eta) * (
            1 - 2 * eta
        )
        force += 20 * eta * (np.sum(eta**2, axis=0) - eta**2) - 3 * laplacian(eta, 1.5)
        return 5 * np.concatenate([[laplacian(mu, 1.5)], -force]).ravel()

    return solve_ivp(rate, (0, 0.8), start.ravel(), rtol=1e-9, atol=1e-11).y[:, -1].reshape(start.shape)


@pytest.mark.parametrize("method", ["sav", "eq"])
def test_coupled_fields_match_a_stiff_integrator_at_second_order(run, stiff_solution, method):
    job = changed(SMALL, scheme_method=method)
    assert rms(stacked(run(job).states[-1]) - stiff_solution) < 2e-3
    coarse, fine = (
        rms(stacked(run(changed(job, time_step=dt)).states[-1]) - stiff_solution) for dt in (0.004, 0.002)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize(
    "solver",
    [
        "transform",
        "multigrid",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("chebyshev", "assembled")),
    ],
)
def test_every_solver_and_any_ranks_agree(run, method, solver):
    job = changed(SMALL, scheme_method=method, time_step=0.02, time_end=0.2)
    expected, found = (
        run(changed(job, solver_method="transform")),
        run(changed(job, solver_method=solver), ranks=3),
    )
    assert np.abs(stacked(found.states[-1]) - stacked(expected.states[-1])).max() < 1e-9
    assert energy_law_defect(found) < 1e-11


@pytest.mark.parametrize("method", ["sav", pytest.param("eq", marks=pytest.mark.slow)])
def test_uncoupled_fields_are_their_separate_runs(run, method):
    """One is a million times weaker in energy, and a hundred times slower."""
    u = {"equation": "cahn-hilliard", "gamma1": 1.0, "initial": WAVES}
    v = {
        "equation": "allen-cahn",
        "constraint": "lagrange",
        "gamma1": 1e-6,
        "mobility": 1e4,
        "initial": WAVES,
    }
    potential = "u^2*(1 - u)^2 + 1e-6*v^2*(1 - v)^2"
    both = job_of(potential, {"u": u, "v": v}, end=100, scheme_method=method)
    for step, allowed in (("auto", 2e-3), (0.1, 2e-5)):
        together = run(changed(both, time_step=step)).states[-1]
        for name, field, gamma2 in (("u", u, 1), ("v", v, 1e-6)):
            model = {key: value for key, value in field.items() if key != "initial"} | {"gamma2": gamma2}
            tables = both.tables() | {"fields": None, "model": model, "initial": WAVES}
            alone = run(changed(load_job({k: t for k, t in tables.items() if t}), time_step=step))
            assert np.abs(together[name] - alone.phi).max() < allowed
            assert np.abs(alone.phi - run(both, [0.0]).states[0][name]).max() > 0.1


def ternary(equation, **keys):
    start = {"kind": "random", "mean": 1 / 3, "amplitude": 0.2}
    return {
        "c": {"count": 3, "sum_to_one": True, "equation": equation, "gamma1": 1.0, "initial": start, **keys}
    }


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("step", [1e3, "auto"])
@pytest.mark.parametrize(
    "fields",
    [
        ternary("cahn-hilliard"),
        ternary("cahn-hilliard", mobility="0.2 + sum(c*(1 - c))"),
        ternary("allen-cahn", constraint="lagrange"),
        ternary("allen-cahn"),
    ],
)
def test_the_laws_hold_at_any_step(run, fields, step, method):
    result = run(
        job_of(
            "sum(c^2*(1 - c)^2)", fields, end=2e4 if step == 1e3 else 50, time_step=step, scheme_method=method
        )
    )
    assert np.abs(stacked(result.states[-1]).sum(axis=0) - 1).max() < 1e-12
    assert energy_law_defect(result) < 1e-11
    assert np.diff(result.modified_energy).max() < 1e-11 * result.energy[0]
    if fields["c"]["equation"] == "cahn-hilliard" or "constraint" in fields["c"]:
        assert np.abs(result.volumes / result.volumes[0] - 1).max() < 1e-12


def test_named_members_and_numbers_in_a_sum_are_differentiated(run):
    """The same energy, written for a family and for its members one by one."""
    field = {"equation": "allen-cahn", "gamma1": 1.0}
    starts = [{"kind": "formula", "formula": f"0.5 + 0.3*cos(0.3*{i}*x + y/4)"} for i in ("i", 1, 2)]
    as_family = job_of(
        "sum(i*p^2*(1 - p)^2 + 0.1*p*p2) + 0.2*p1*sum(p^2)",
        {"p": {**field, "count": 2, "initial": starts[0]}},
    )
    one_by_one = job_of(
        "a^2*(1 - a)^2 + 2*b^2*(1 - b)^2 + 0.1*(a + b)*b + 0.2*a*(a^2 + b^2)",
        {"a": {**field, "initial": starts[1]}, "b": {**field, "initial": starts[2]}},
    )
    first, second = (
        run(changed(job, time_step=0.1, scheme_stabilizer=3, scheme_c0=1e5))
        for job in (as_family, one_by_one)
    )
    assert np.abs(stacked(first.states[-1]) - stacked(second.states[-1])).max() < 1e-12
    assert first.energy == pytest.approx(second.energy, rel=1e-12)


def sectors(count, sides, radius, cells):
    """Member 1 is a disc, and the others share the sectors around it."""
    x, y = f"(x - {cells / 2})", f"(y - {cells / 2})"
    disc = f"(1 + tanh(({radius} - sqrt({x}^2 + {y}^2))/2))/2"
    others, first = count - 1, "max(0, 2 - i)"
    turn = f"cos({sides // others}*atan2({y}, {x}) - 2*pi*(i - 0.5)/{others}) - cos(pi/{others})"
    outer = f"(1 + tanh(8*({turn})))/2" if others > 1 else "1"
    return {"kind": "formula", "formula": f"{first}*{disc} + (1 - {first})*(1 - {disc})*{outer}"}


def area_rate(run, sides, count, radius, times):
    family = {
        "count": count,
        "equation": "allen-cahn",
        "gamma1": 2.0,
        "initial": sectors(count, sides, radius, 112),
    }
    states = run(job_of(GRAINS, {"eta": family}, (112, 112), times[-1]), times).states
    before, after = (np.sum(state["eta1"] ** 2 / np.sum(stacked(state) ** 2, axis=0)) for state in states)
    return (after - before) / (times[1] - times[0])


def test_a_round_grain_shrinks_by_its_curvature(run):
    assert area_rate(run, 1, 2, 40, [20, 100]) == pytest.approx(-2 * np.pi * 2 * 2.0, rel=0.03)


@pytest.mark.parametrize(("sides", "radius"), [(4, 40), (8, 26)])
def test_von_neumanns_law(run, sides, radius):
    assert area_rate(run, sides, 5, radius, [40, 100]) == pytest.approx(
        2 * 2.0 * np.pi / 3 * (sides - 6), rel=0.1
    )


def test_three_equal_phases_meet_at_120_degrees(run):
    """A lens of phase 1 between the two others, which start as a T."""
    disc, upper = "(1 + tanh(20 - sqrt((x - 48)^2 + (y - 32)^2)))/2", "(1 + tanh(y - 32))/2"
    formula = (
        f"max(0, 2 - i)*{disc} + (1 - {disc})*(max(0, 1 - abs(i - 2))*{upper} + max(0, i - 2)*(1 - {upper}))"
    )
    fields = ternary("allen-cahn", constraint="lagrange", initial={"kind": "formula", "formula": formula})
    state = run(job_of("sum(c^2*(1 - c)^2)", fields, (96, 64), 2000)).states[-1]
    lead = (state["c1"] - state["c2"])[32:, 32:64]  # across the upper arc, clear of the junctions
    row = np.argmax(lead < 0, axis=0)
    below, above = (lead[row + shift, np.arange(32)] for shift in (-1, 0))
    x, y = np.arange(32) - 15.5, row - 0.5 + below / (below - above)
    (centre, constant), *_ = np.linalg.lstsq(np.c_[2 * y, np.ones(32)], x**2 + y**2, rcond=None)
    assert 2 * np.degrees(np.arccos(-centre / np.sqrt(constant + centre**2))) == pytest.approx(120, abs=3)


@pytest.mark.slow
def test_pfhub_2a_at_the_defaults(run):
    result = run(PFHUB, [1, 10, 20, 100, 1000])
    energies = np.interp([1, 10, 20, 100, 1000], result.time, result.energy)
    print(result.dt.size - 1, "steps", result.rejected, "rejected", energies)
    assert energies == pytest.approx([3491.3, 1998.3, 1262.5, 959.3, 634.0], rel=0.01)
    assert result.dt.size + result.rejected <= 8000


@pytest.mark.parametrize(
    "keys", [{"equation": "cahn-hilliard"}, {"equation": "allen-cahn", "constraint": "lagrange"}]
)
def test_a_family_that_sums_to_one_comes_to_rest(run, keys):
    left, right = "(1 + tanh((9 - x)/2))/2", "(1 + tanh((x - 25)/2))/2"
    formula = f"max(0, 2 - i)*{left} + max(0, 1 - abs(i - 2))*{right} + max(0, i - 2)*(1 - {left} - {right})"
    job = job_of(
        "sum(c^2*(1 - c)^2)", ternary(**keys, initial={"kind": "formula", "formula": formula}), [32], 1e7
    )
    assert run(job).dt.size < 5000
