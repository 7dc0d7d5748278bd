"""Sources, formulas in x and t, and noise."""

import numpy as np
import pytest
from launch import REPOSITORY
from scipy.integrate import quad, solve_ivp
from stepping import changed, evolve, rms
from test_walls import MODELS, job_of

import distpf
from distpf.checks.doubts import of_the_model
from distpf.errors import InputError
from distpf.expressions.intervals import bounds
from distpf.expressions.operations import FUNCTIONS
from distpf.job import load_job
from distpf.job.field_tables import formula_of
from distpf.stepping.control.lookahead import Lookahead

AC, CH = (
    {"equation": equation, "gamma1": 1.5, "gamma2": 1.0} for equation in ("allen-cahn", "cahn-hilliard")
)
PFHUB = load_job(REPOSITORY / "jobs/pfhub-7a.toml")


@pytest.fixture
def run(on_ranks):
    return lambda job, *args, ranks=1: on_ranks(ranks, evolve, job, *args, timeout=900)[0]


def error_of_7a(run, h, **settings):
    job = changed(PFHUB, grid_cells=[round(1 / h), round(0.5 / h)], **settings)
    y, x = (np.indices(job.grid.cells[::-1]) + 0.5) * h
    return h * np.linalg.norm(run(job).phi - formula_of(job, "exact").evaluate(x=x, y=y, t=8.0))


@pytest.mark.parametrize(
    ("h", "uploaded"),
    [
        (0.01, 6.8e-3),
        pytest.param(0.005, 1.39e-3, marks=pytest.mark.slow),
        pytest.param(0.0025, 3.37e-4, marks=pytest.mark.slow),
    ],
)
def test_pfhub_7a_has_the_uploads_errors(run, h, uploaded):
    """Their errors are those of the grid, so the finest needs a finer step too."""
    print(error := error_of_7a(run, h, time_tolerance=3e-5 * min(1, h / 0.005) ** 3))
    assert error == pytest.approx(uploaded, rel=0.05)


@pytest.mark.parametrize("method", ["sav", pytest.param("eq", marks=pytest.mark.slow)])
def test_pfhub_7a_is_of_second_order_in_time(run, method):
    job = changed(PFHUB, grid_cells=[100, 50], time_end=2, scheme_method=method)
    coarse, middle, fine = (run(changed(job, time_step=dt)).phi for dt in (0.04, 0.02, 0.01))
    assert np.log2(rms(coarse - middle) / rms(middle - fine)) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("solver", ["transform", "multigrid"])
@pytest.mark.parametrize("model", MODELS)
def test_the_volume_changes_by_what_a_source_supplies(run, model, solver):
    job = job_of(
        [16, 10], AC | MODELS[model] | {"source": "1e-5*x*t"}, "0.4 + 0.2*cos(x/3)", 20, solver_method=solver
    )
    result = run(job, ranks=2)
    assert result.volume - result.volume[0] == pytest.approx(1e-5 * 1280 * result.time**2 / 2, abs=1e-11)


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("conserved", [False, True])
def test_a_ramp_a_gradient_and_a_reaction_match_a_stiff_integrator(run, conserved, method):
    model = {
        "equation": "cahn-hilliard" if conserved else "allen-cahn",
        "gamma1": 1.0,
        "wells": [-1, 1],
        "potential": "phi^4/4 - (0.05*t - 0.2)*phi^2/2 + 0.003*x*phi",
        "mobility": "1 + 0.5*sin(t/5)",
        "source": "-0.01*(phi - 0.1)",
    }
    job, x = job_of([32], model, "0.2*cos(pi*x/8)", 30, scheme_method=method), np.arange(32) + 0.5

    def laplacian(u):
        return np.diff(np.pad(u, 1, "edge"), 2)

    def rate(t, state):
        phi = state[:-1]
        mu, source = phi**3 - (0.05 * t - 0.2) * phi + 0.003 * x - 2 * laplacian(phi), -0.01 * (phi - 0.1)
        flow = (1 + 0.5 * np.sin(t / 5)) * (laplacian(mu) if conserved else -mu)
        return [*(flow + source), np.sum(source * mu - 0.025 * phi**2)]

    *phi, work = solve_ivp(rate, (0, 30), [*(0.2 * np.cos(np.pi * x / 8)), 0], rtol=1e-9, atol=1e-11).y[:, -1]
    result = run(job)
    assert np.abs(result.phi - phi).max() < 5e-3
    assert result.work.sum() == pytest.approx(work, rel=5e-3)
    budget = result.energy[-1] - result.energy[0] - result.work.sum() + result.dt @ result.dissipation
    assert abs(budget) < 2e-3 * abs(work)
    coarse, fine = (rms(run(changed(job, time_step=dt)).phi - phi) for dt in (0.04, 0.02))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


PULSES = {
    "0.02/cosh(t - 7000)^2": 0.04,
    "0.5*exp(-((t - 7000)/0.05)^2)": 0.025 * np.sqrt(np.pi),
    "0.01*(sign(t - 7000) - sign(t - 7002))": 0.04,
    "0.1*max(0, 1 - abs(t - 7000)/0.3)": 0.03,
    "0.01*exp(-t) + 1e-4/(1 + (t - 7000)^4)": 0.01 + 1e-4 * np.pi / np.sqrt(2),
}


@pytest.mark.parametrize("source", PULSES)
def test_a_late_pulse_on_a_field_at_rest_is_not_stepped_over(run, source):
    """Nor does time.steady end the run before it."""
    result = run(job_of([8], CH | {"source": source}, "0", 1e4))
    assert result.phi == pytest.approx(PULSES[source], rel=5e-3)
    assert result.dt.size < 3000
    lookahead = Lookahead(job_of([8], CH | {"source": source}, "0", 1e4))
    assert lookahead.has_more(6000.0)


@pytest.mark.parametrize("spot", ["exp(-((x - t)/3)^2)", "(1 + sign(3 - abs(x - t)))/2"])
def test_a_travelling_spot_is_followed_between_two_pores(run, spot):
    job = job_of(
        [512], AC | {"source": spot}, "0", 512, grid_inside="max(4 - abs(x - 400), 4 - abs(x - 300))"
    )
    assert run(job).phi[[300, 400]] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    "spot", ["exp(-(x - t)^2 - (y - 20)^2)", "exp(-(x + y - t)^2)", "exp(-(x - 20)^2 - (y - t/2)^2)"]
)
def test_a_spot_moves_by_about_its_width_in_a_step(spot):
    step, is_jump = Lookahead(job_of([200, 100], AC | {"source": spot}, "0", 200)).reach(90.3, 40.0)
    assert 0.5 < step < 6 and not is_jump


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_intervals_hold_every_value(name):
    op, draw = FUNCTIONS[name], np.random.default_rng(0)
    ends = np.sort(draw.uniform(-4, 4, (op.arity, 2, 300)), axis=1)
    low, high = bounds(op, *map(tuple, ends))
    with np.errstate(all="ignore"):
        values = getattr(np, op.in_numpy)(*(draw.uniform(a, b, (200, 300)) for a, b in ends))
    assert not ((values < low - 1e-12) | (values > high + 1e-12)).any()
    assert (
        np.median((high - low)[np.isfinite(values).all(axis=0)])
        < 3 * np.nanmedian(np.ptp(values, axis=0)) + 1e-9
        or name == "tan"
    )


def test_a_pulse_in_the_potential_flips_the_field(run):
    model = {"equation": "allen-cahn", "gamma1": 1.0, "wells": [0, 1]}
    job = job_of([8], model | {"potential": "phi^2*(1 - phi)^2 - exp(-((t - 7000)/2)^2)*phi"}, "0", 1e4)
    assert run(job).phi == pytest.approx(1)
    (warning,) = run(changed(job, time_step=900)).warnings
    assert "pulse" in warning


def fields_job(potential, end, cells, **fields):
    """Allen-Cahn fields that start at 0, unless they say otherwise."""
    plain = {"equation": "allen-cahn", "gamma1": 1, "initial": {"kind": "formula", "formula": "0"}}
    tables = {
        "grid": {"cells": [cells], "size": [cells]},
        "model": {"potential": potential},
        "time": {"end": end},
    }
    return load_job(tables | {"fields": {name: plain | keys for name, keys in fields.items()}})


def test_each_member_gets_a_pulse_of_its_own_time(run):
    family = {"equation": "cahn-hilliard", "count": 3, "source": "1e-3*(1 + sign(10 - abs(t - 250*i)))"}
    found = run(fields_job("sum(c^2*(1 - c)^2)", 1000, 8, c=family)).states[-1]
    assert [phi.mean() for phi in found.values()] == pytest.approx([0.04] * 3, rel=1e-4)


def extended_over_a_pulse(job):
    simulation = distpf.Simulation(job)
    simulation.run()
    simulation.update({"time.end": 2 * job.time.end})
    simulation.run()
    return simulation.phi.mean()


def test_a_pulse_just_after_the_end_is_found_when_the_run_is_extended(on_ranks):
    job = job_of([8], CH | {"source": "0.1*max(0, 1 - abs(t - 7000)/0.3)"}, "0", 6990, time_max_step=100)
    assert on_ranks(1, extended_over_a_pulse, job) == [pytest.approx(0.03, rel=5e-3)]


@pytest.mark.parametrize(("level", "width", "expected"), [(1.0, 0.03, 0.15), (0.7, 0.01, 0.1)])
def test_a_source_that_a_steadily_drifting_field_switches_on(run, level, width, expected):
    window = {"equation": "cahn-hilliard", "source": "0.01*max(0, 1 - abs(u - level)/width)"}
    tables = fields_job("c^2*(1 - c)^2", 1000, 8, c={}, u={"source": 1e-3}).tables()
    tables["fields"]["c"] |= window
    job = load_job(tables | {"define": {"level": level, "width": width}})
    assert run(job).phi == pytest.approx(expected, rel=1e-3)


def test_a_reaction_front_has_its_speed_in_a_long_box(run):
    """With so flat an f, the width of an interface says nothing of the front's."""
    model = {"equation": "allen-cahn", "gamma1": 1, "potential": "1e-6*phi^2*(1 - phi)^2"}
    job = job_of([1000], model | {"source": "phi*(1 - phi)"}, "exp(-x^2/4)", 30)
    start = np.exp(-((np.arange(1000) + 0.5) ** 2) / 4)

    def rate(_, phi):
        return 2 * np.diff(np.pad(phi, 1, "edge"), 2) + phi * (1 - phi) * (1 - 2e-6 * (1 - 2 * phi))

    exact = solve_ivp(rate, (0, 30), start, rtol=1e-8, atol=1e-30, first_step=1e-3).y[:, -1]
    assert run(job).phi.sum() == pytest.approx(exact.sum(), rel=0.015)


@pytest.mark.parametrize("waves", [1, 50])
def test_plain_diffusion_is_as_accurate_in_a_long_box(run, waves):
    model = {"equation": "allen-cahn", "gamma1": 1, "potential": "1e-6*phi^2*(1 - phi)^2"}
    phi = run(job_of([20 * waves], model, "0.5 + 0.4*cos(pi*x/10)", 10)).phi
    amplitude = 0.4 * np.exp(-10 * 8 * np.sin(np.pi / 20) ** 2)
    assert phi[0] - 0.5 == pytest.approx(amplitude * np.cos(np.pi / 20), rel=2e-3)


def test_a_source_does_not_crawl_where_the_gradient_energy_is_all_but_0(run):
    model = {"equation": "cahn-hilliard", "gamma1": 1e-6, "potential": "phi^2/2", "wells": [0, 1]}
    result = run(job_of([48], model | {"source": "1e-3*(1 - phi)"}, "0", 3000))
    assert result.phi == pytest.approx(1 - np.exp(-3), rel=1e-4) and result.dt.size < 4000


def noisy(model, step, end, cells=(24, 16), temperature=1e-5, start="0", **settings):
    size = [n * h for n, h in zip(cells, (1.0, 1.6, 0.7), strict=False)]
    return job_of(
        cells, model, start, end, time_step=step, grid_size=size, noise_temperature=temperature, **settings
    )


@pytest.mark.parametrize(
    "model",
    [AC, AC | MODELS["AC-L1"], CH, pytest.param(CH | {"mobility": "1 + 0.8*cos(y)"}, marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("method", ["sav", pytest.param("eq", marks=pytest.mark.slow)])
def test_the_structure_factor_in_one_phase(run, model, method):
    job = noisy(model, 0.25, 1000, grid_boundary="periodic", scheme_method=method)
    result = run(job, np.arange(100, 1000.1, 1.0).tolist())
    power = np.mean(np.abs(np.fft.fft2(result.fields, norm="ortho")) ** 2, axis=0).ravel()[1:]
    k2 = np.add.outer(
        *((2 * np.sin(np.pi * np.arange(n) / n) / h) ** 2 for n, h in ((16, 1.6), (24, 1.0)))
    ).ravel()[1:]
    ratio = power / (1e-5 / (1.6 * (2 + 3 * k2)))
    print(shells := [ratio[part].mean() for part in np.array_split(np.argsort(k2), 6)])
    assert shells == pytest.approx([1] * 6, abs=0.05)
    if model != AC:
        assert np.abs(result.volume).max() < 1e-12


@pytest.mark.parametrize("equation", ["allen-cahn", "cahn-hilliard"])
def test_a_mobility_that_depends_on_phi_leaves_boltzmanns_distribution(run, equation):
    """Cells that hardly feel their neighbours. Without Itô's drift they would linger where M is small."""
    model = {
        "equation": equation,
        "gamma1": 1e-4,
        "potential": "phi^2/2",
        "wells": [-1, 1],
        "mobility": "1 + 2*phi^2",
    }
    result = run(noisy(model, 0.004, 8, [2000], 0.25), np.linspace(4, 8, 9).tolist())
    assert np.var(result.fields) == pytest.approx(0.25, rel=0.05)
    moments = [quad(lambda x, n=n: x**n * np.exp(-2 * x**2) / (1 + 2 * x**2), -9, 9)[0] for n in (0, 2)]
    assert moments[1] / moments[0] < 0.18


def test_the_numbers_are_normal_and_independent(run):
    phi = run(noisy(AC | {"gamma1": 1e-12, "gamma2": 1e-12}, 1.0, 2, (300, 300), 0.8), [1.0, 2.0]).fields
    first, second = phi[0], phi[1] - phi[0]
    assert [np.mean(first**n) for n in (1, 2, 3, 4)] == pytest.approx([0, 1, 0, 3], abs=0.06)
    for other in (second, np.roll(first, 1, 0), np.roll(first, 1, 1)):
        assert abs(np.mean(first * other)) < 0.015


@pytest.mark.parametrize("model", [AC, CH])
def test_the_stream_depends_on_the_seed_and_not_on_the_ranks(run, model):
    job = noisy(model, 0.1, 0.5, (6, 5, 4), grid_boundary=["periodic", "no-flux", "periodic"])
    alone = run(job).phi
    for ranks in (2, 4):
        assert np.abs(run(job, ranks=ranks).phi - alone).max() < 1e-13
    assert abs(np.corrcoef(alone.ravel(), run(changed(job, noise_seed=1)).phi.ravel())[0, 1]) < 0.5


def test_noise_asks_for_a_fixed_step_and_suggests_one():
    with pytest.raises(InputError, match=r"Set time.step = 0.03"):
        of_the_model(noisy(AC, "auto", 10))
    assert any("too large" in notice.text for notice in of_the_model(noisy(AC, 1.0, 10)))


@pytest.mark.parametrize("seed", [1e-3, 1e-8])
def test_growth_by_a_source_alone_is_followed(run, seed):
    model = {"equation": "allen-cahn", "gamma1": 1.0, "gamma2": 1e-9, "source": "phi*(1 - phi)"}
    job = job_of([8], model, str(seed), -np.log(seed))
    assert run(job).phi == pytest.approx(1 / (2 - seed), rel=5e-3)
    assert any("too large" in warning for warning in run(changed(job, time_step=0.5)).warnings)


def test_a_mobility_may_be_0_for_a_while(run):
    plain = job_of([16], AC, "0.4 + 0.3*cos(x/3)", 2)
    late = run(changed(plain, model_mobility="max(0, t - 10)", time_end=12), [10.0, 12.0])
    assert np.abs(late.fields[0] - run(plain, [0.0]).phi).max() < 1e-12
    assert np.abs(late.phi - run(plain).phi).max() < 2e-3


def test_a_frozen_field_dissipates_nothing(run):
    assert (
        run(
            job_of([16, 8], AC | {"mobility": 1e-30}, "0.4 + 0.3*cos(x/3)", 2, solver_method="transform")
        ).dissipation.max()
        < 1e-25
    )
