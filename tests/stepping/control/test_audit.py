"""The audit, and what the control says of itself."""

import numpy as np
import pytest
from reference.equations import Equations
from stepping import changed, evolve
from test_cases import CASES

import distpf
from distpf.job import load_job

SOLUTE = load_job(CASES / "slab-beside-a-solute.toml")


@pytest.fixture
def run(on_ranks):
    return lambda job, *args, ranks=1: on_ranks(ranks, evolve, job, *args)[0]


def measured_error(job, steps):
    """The last of so many fixed steps: its start, its increment, and the error that the audit finds in it."""
    from distpf.stepping.control.defect import STRETCH

    with distpf.Simulation(job) as simulation:
        stepper, found = simulation._setup.stepper, []
        defect, history = stepper._control._audit._defect, stepper._work.history

        def judge(step, new, rise):
            square = defect.motion(step).square.sum(axis=1)
            defect.begin(np.sqrt(square))
            for _ in zip(range(40), defect.estimates(), strict=False):
                pass
            new, now, state = (np.array(level.blocks) for level in (history.new, history.now, history.oldest))
            found[:] = now, new - now, (new + now - 2 * state) / STRETCH
            return True

        for _ in range(steps - 1):
            simulation.step()
        stepper._control.judge = judge
        simulation.step()
    return [each.ravel() for each in found]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"scheme.method": "eq", "solver.method": "multigrid"},
        {"fields.p.constraint": "lagrange", "fields.p.mobility": 3.0, "solver.method": "chebyshev"},
        {"fields.c.walls.x_low": None, "fields.c.initial.formula": "cos(x/3)", "fields.c.source": 1e-3},
    ],
    ids=["reservoir", "eq", "constraint", "direct"],
)
def test_the_error_is_that_of_dense_algebra_on_the_true_equations(on_ranks, settings):
    job, dt = SOLUTE.replace({"time.step": 2.0, "fields.c.gamma1": 0.5, **settings}), 2.0
    now, delta, error = on_ranks(1, measured_error, job, 12)[0]
    reference, middle = Equations(job.tables(), {}), now + delta / 2

    def rate(state):
        return reference.rates(11.5 * dt, state)

    jacobian = np.transpose([(rate(middle + d) - rate(middle - d)) / 2e-6 for d in 1e-6 * np.eye(now.size)])
    right = np.linalg.solve(np.eye(now.size) - 8 * dt * jacobian / 2, delta - dt * rate(middle))
    for own in np.split(np.arange(now.size), 2):
        assert np.linalg.norm((error - right)[own]) < 0.02 * np.linalg.norm(right[own])


def test_a_stable_pattern_comes_to_rest_and_its_step_does_not_collapse(run):
    result = run(load_job(CASES / "false-oscillation.toml"), np.arange(4000.0, 6001, 50).tolist())
    assert np.ptp(result.fields, axis=0).max() < 1e-6
    assert result.energy[-1] == pytest.approx(-58.430631, abs=1e-6)
    assert (result.dt > np.maximum.accumulate(result.dt) / 30)[result.time > 300].all()
    assert not result.warnings


def test_the_steps_do_not_depend_on_a_gradient_energy_that_changes_nothing(run):
    job = load_job(CASES / "tiny-gamma1.toml")
    results = [run(job.replace({"define.g": g})) for g in (1e-2, 1e-4, 1e-8)]
    attempts = [result.dt.size + result.rejected for result in results]
    assert max(attempts) < min(1.2 * min(attempts), 3500)
    assert results[2].energy[-1] == pytest.approx(results[1].energy[-1], rel=1e-3)


def test_a_stiff_source_is_named_early_in_the_warning_the_status_and_the_summary(cli, tmp_path):
    done = cli("run", CASES / "stiff-exchange.toml", "-o", "run", "--set", "time.end=150")
    status = distpf.open_run(tmp_path / "run").status
    (warning,) = status["warnings"]
    assert "crawling" in warning and "stiff source" in warning
    assert float(warning.split("at t = ")[1].split()[0]) < 25
    assert max(status["step_limits"], key=status["step_limits"].get) == "source"
    assert sum(status["step_limits"].values()) == status["step"]
    assert "limit   a source" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("settings", "limit"),
    [({}, "audit"), ({"time.max_step": 0.5}, "max_step"), ({"output.every": 0.5}, "output")],
)
def test_the_status_says_what_limited_the_step(on_ranks, tmp_path, settings, limit):
    end = 150 if "output.every" in settings else 1500
    job = SOLUTE.replace({"time.end": end, "output.directory": tmp_path / "run", **settings})
    (limits,) = on_ranks(1, limits_of, job)
    assert max(limits, key=limits.get) == limit


def limits_of(job):
    return distpf.run(job, quiet=True).status["step_limits"]


@pytest.mark.parametrize("ranks", [3, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 4))])
def test_tiles_that_ranks_share_give_the_same_steps(run, ranks):
    job = changed(SOLUTE, time_end=300, solver_method="chebyshev")
    alone, shared = run(job), run(job, ranks=ranks)
    assert shared.dt == pytest.approx(alone.dt, rel=1e-4)
    assert np.abs(shared.phi - alone.phi).max() < 1e-8


def whole_and_resumed(job):
    whole = distpf.run(job, quiet=True)
    job = job.replace({"output.directory": job.output.directory / "resumed", "time.wall_limit": 1e-6})
    while (resumed := distpf.run(job, quiet=True)).status["state"] != "finished":
        job = job.replace({"time.wall_limit": 0.03})
    return [(one.series["time"], one.snapshots[-1].read(field="p")) for one in (whole, resumed)]


def test_resuming_between_audits_is_bit_for_bit(on_ranks, tmp_path):
    job = SOLUTE.replace({"time.end": 600, "output.directory": tmp_path / "run"})
    ((whole, resumed),) = on_ranks(1, whole_and_resumed, job)
    assert all(map(np.array_equal, whole, resumed))


@pytest.mark.parametrize(("step", "is_warned"), [(2.0, False), (40.0, True)])
def test_a_fixed_step_that_makes_one_field_late_is_warned_of(run, step, is_warned):
    job = changed(SOLUTE, time_step=step, time_end=3000)
    warnings = run(job.replace({"fields.c.mobility": 1e-3, "fields.c.gamma1": 1.0})).warnings
    assert ["wrong speed" in warning for warning in warnings] == [True] * is_warned


def variance(run, **settings):
    job = changed(load_job(CASES / "noise-off-the-well.toml"), **settings)
    result = run(job, np.arange(18.0, job.time.end, 1.8).tolist())
    return np.var(result.fields) / 1.420e-4, result.warnings


def test_noise_has_its_variance_away_from_a_well(run):
    assert variance(run) == (pytest.approx(1, abs=0.03), [])


@pytest.mark.parametrize("settings", [{"time_step": 0.9}, {"scheme_stabilizer": 1.0}])
def test_a_wrong_variance_is_warned_of_with_a_step_that_mends_it(run, settings):
    ratio, warnings = variance(run, **settings)
    if warnings:
        advised = float(warnings[0].rpartition("time.step = ")[2])
        ratio, warnings = variance(run, **{**settings, "time_step": advised})
    assert (ratio, warnings) == (pytest.approx(1, abs=0.03), [])
