import numpy as np
import pytest
from launch import REPOSITORY
from stepping import SCHEMES, changed, energy_law_defect, evolve, reference_job, rms

from distpf.job import job_from_dict, load_job


@pytest.fixture
def run(on_ranks):
    return lambda job, *args: on_ranks(1, evolve, job, *args)[0]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_automatic_steps_keep_the_laws_and_are_second_order(run, scheme):
    job = reference_job(scheme, time_end=0.5)
    exact = run(changed(job, time_step=1e-4)).phi
    loose, tight = (run(changed(job, time_step="auto", time_tolerance=tol)) for tol in (1e-6, 1e-6 / 64))
    order = np.log(rms(loose.phi - exact) / rms(tight.phi - exact)) / np.log(tight.dt.size / loose.dt.size)
    assert order > 1.8
    assert energy_law_defect(loose) < 1e-9
    if scheme.startswith(("AC-L1", "CH")):
        assert np.abs(tight.volume / tight.volume[0] - 1).max() < 1e-12


def test_pfhub_1b_needs_no_tuning(run):
    job = load_job(REPOSITORY / "jobs/pfhub-1b.toml")
    assert (job.time.step, job.time.tolerance) == ("auto", None)
    result = run(changed(job, time_end=1000), [20, 100, 1000])
    energies = [result.energy[result.time == time][0] for time in (0, 20, 100, 1000)]
    assert energies == pytest.approx([319.043, 208.63, 129.61, 73.82], rel=0.001)
    assert result.dt.size + result.rejected <= 800
    assert result.dt[-20:].mean() > 10 * result.dt[result.time < 20].mean()


def test_a_circle_shrinks_by_curvature_in_a_box_of_any_size(run):
    def measured(cells):
        circle = f"0.5 + 0.5*tanh((30 - sqrt((x - {cells / 2})^2 + (y - {cells / 2})^2))/4)"
        tables = {
            "grid": {"cells": [cells, cells], "size": [cells, cells]},
            "model": {"equation": "allen-cahn", "gamma1": 4, "gamma2": 1},
            "initial": {"kind": "formula", "formula": circle},
            "time": {"end": 40},
        }
        volume = run(job_from_dict(tables)).volume
        return (volume[0] - volume[-1]) / 40 / (2 * np.pi * 2 * 4)  # dA/dt = −2π × 2γ1 M

    narrow, wide = measured(96), measured(8 * 96)
    assert narrow == pytest.approx(1, abs=0.02)
    assert wide == pytest.approx(narrow, abs=1e-4)


def test_the_default_stabilizer_lets_the_step_grow_among_droplets(run):
    tables = {
        "grid": {"cells": [64, 64], "size": [64, 64], "boundary": "periodic"},
        "model": {"equation": "cahn-hilliard", "gamma1": 1, "gamma2": 1},
        "initial": {"kind": "random", "mean": 0.3, "amplitude": 0.05},
        "time": {"end": 2e4},
    }
    default = run(job_from_dict(tables))
    no_margin = run(changed(job_from_dict(tables), scheme_stabilizer=1))
    assert default.dt.size < 0.7 * no_margin.dt.size
    assert default.energy[-1] == pytest.approx(no_margin.energy[-1], rel=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_true_energy_never_rises_on_the_way_to_rest(run, scheme):
    tables = {
        "grid": {"cells": [16, 14], "size": [16, 14]},
        "model": {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1, "eta": 1e9},
        "initial": {"kind": "random", "mean": 0.45, "amplitude": 0.3},
        "time": {"end": 1e12},
    }
    result = run(job_from_dict(tables).replace(SCHEMES[scheme]))
    assert np.diff(result.energy).max() < 1e-12 * result.energy[0]
    assert energy_law_defect(result) < 1e-11
    assert result.dt.size < 3000
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("boundary", "most_steps"), [("no-flux", 10_000), ("periodic", 40_000)])
def test_a_run_far_past_equilibrium_ends(run, scheme, boundary, most_steps):
    tables = {
        "grid": {"cells": [64, 64], "size": [64, 64], "boundary": boundary},
        "model": {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1},
        "initial": {"kind": "random", "mean": 0.4, "amplitude": 0.05},
        "time": {"end": 1e12},
    }
    result = run(job_from_dict(tables).replace(SCHEMES[scheme]))
    print(scheme, boundary, result.dt.size, result.warnings)
    assert result.dt.size < most_steps
    assert np.diff(result.energy).max() < 1e-12 * result.energy[0]


@pytest.mark.parametrize("method", ["auto", "multigrid"])
@pytest.mark.parametrize("scheme", ["AC-L1-SAV", "CH-EQ"])
def test_the_noise_of_a_solver_does_not_hold_a_uniform_field_back(run, scheme, method):
    job = reference_job(scheme, initial_formula="0.1", time_step="auto", time_end=1e9, solver_method=method)
    result = run(changed(job, scheme_c0=None))
    assert np.abs(result.phi - 0.1).max() < 1e-8
    assert result.dt.size + result.rejected < 200


def constants_after(job, steps):
    from distpf import Simulation

    with Simulation(job) as simulation:
        for _ in range(steps):
            simulation.step()
        simulation._setup.stepper.save(scalars := {}, {})
    return scalars["stabilizer"], scalars["root_c0"] ** 2


@pytest.mark.parametrize("scheme", ["AC-L1-EQ", "CH-SAV"])
def test_a_given_stabilizer_or_c0_is_obeyed(on_ranks, scheme):
    job = reference_job(scheme, time_step="auto", time_end=1e6, scheme_c0=None)
    assert on_ranks(1, constants_after, changed(job, scheme_stabilizer=33), 300)[0][0] == 33
    assert on_ranks(1, constants_after, changed(job, scheme_c0=16), 300)[0][1] == 16


def test_max_step_is_kept(run):
    assert run(reference_job("AC-SAV", time_step="auto", time_max_step=2e-3)).dt.max() <= 2e-3 * (1 + 1e-6)


@pytest.mark.parametrize("scheme", ["AC-SAV", "AC-L2-SAV", "AC-L2-EQ", "CH-EQ"])
@pytest.mark.parametrize("method", ["auto", "multigrid"])
def test_a_field_at_rest_stays_there(run, scheme, method):
    job = reference_job(scheme, initial_formula="0", time_step="auto", time_end=1e6, solver_method=method)
    result = run(job)
    assert np.abs(result.phi).max() < 1e-12
    assert result.dt.size < 100


@pytest.mark.parametrize(
    ("step", "symptom"), [(0.1, None), (1.0, "estimated error"), (10.0, "modified energy"), (60.0, "speed")]
)
def test_a_large_fixed_step_is_warned_of_once(run, step, symptom):
    warnings = run(changed(load_job(REPOSITORY / "jobs/pfhub-1b.toml"), time_step=step, time_end=60)).warnings
    assert len(warnings) == (symptom is not None)
    assert all(symptom in warning and '"auto"' in warning for warning in warnings)
