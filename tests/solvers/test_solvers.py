import sys

import numpy as np
import pytest
from launch import REPOSITORY
from stepping import changed, energy_law_defect, evolve, reference_job

from distpf.errors import DistpfError, InputError, NumericalError
from distpf.job import dump_job, load_job


def iterations(scheme, variant, cells, size=(2, 1), step=0.1):
    job = reference_job(scheme, variant, grid_cells=cells, grid_size=size, solver_method="multigrid")
    return evolve(changed(job, time_step=step, time_end=step)).iterations[-1]


@pytest.mark.parametrize("scheme", ["AC-EQ", "CH-EQ"])
@pytest.mark.parametrize("variant", ["plain", "variable-mobility"])
@pytest.mark.parametrize("largest", [512, pytest.param(2048, marks=pytest.mark.slow)])
def test_multigrid_iterations_stay_flat(on_ranks, scheme, variant, largest):
    sizes = [n for n in (128, 256, 512, 1024, 2048) if n <= largest]
    counts = [on_ranks(1, iterations, scheme, variant, [n, n], (1, 1))[0] for n in sizes]
    assert max(counts) <= min(counts) + 2, counts
    assert max(counts) <= 16, counts


@pytest.mark.parametrize("scheme", ["AC-EQ", "CH-EQ"])
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("cells", "size"),
    [([257, 127], [2, 1]), ([512, 16], [1, 1]), ([1021], [1]), ([37, 41, 31], [0.2, 0.2, 0.1])],
)
def test_multigrid_copes_with_primes_and_unequal_spacing(on_ranks, scheme, ranks, cells, size):
    assert on_ranks(ranks, one_stiff_step, scheme, cells, size)[0] <= 22


def one_stiff_step(scheme, cells, size):
    job = reference_job(scheme, initial_formula="0.4 + 0.2*cos(9*x)", grid_cells=cells, grid_size=size)
    run = evolve(changed(job, solver_method="multigrid", time_step=10, time_end=10))
    assert energy_law_defect(run) < 1e-8
    return run.iterations[-1]


@pytest.mark.parametrize(
    ("settings", "method", "reason"),
    [
        ({"model_mobility": "1 + phi", "time_step": 1e-6, "time_end": 1e-6}, "chebyshev", "few sweeps"),
        ({}, "transform", "mobility is constant"),
        ({"model_mobility": "1 + 0.01*phi"}, "transform", "preconditioner"),
        ({"model_mobility": "phi^2", "time_step": 10, "time_end": 10}, "multigrid", "mobility varies"),
        ({"grid_boundary": "relaxing", "grid_wall_rate": 1}, "multigrid", "walls"),
        ({"model_mobility": "phi - 0.3", "solver_method": "transform"}, "multigrid", "too widely"),
        ({"solver_petsc_options": "-pc_type jacobi"}, "assembled", "petsc_options"),
    ],
)
def test_auto_says_which_method_and_why(on_ranks, settings, method, reason):
    job = reference_job(
        "AC-L1-SAV", **{"grid_cells": [256, 128], "time_step": 0.1, "time_end": 0.1, **settings}
    )
    run = on_ranks(1, evolve, job)[0]
    assert run.solver_steps == {method: 1}
    assert run.notices[0].startswith(f"solver: {method}, ")
    assert reason in run.notices[0]


@pytest.mark.parametrize("options", ["-pc_type gamg", "-pc_type mg -pc_mg_levels 3 -pc_mg_galerkin"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_petsc_options_pick_a_preconditioner(on_ranks, options, ranks):
    job = reference_job("AC-L1-EQ", solver_method="assembled")
    default, chosen = (
        on_ranks(ranks, evolve, changed(job, solver_petsc_options=o))[0] for o in ("", options)
    )
    assert np.abs(chosen.phi - default.phi).max() < 1e-9
    assert not np.array_equal(chosen.iterations, default.iterations)


def failure_of(job):
    try:
        evolve(job)
    except DistpfError as error:
        return error


@pytest.mark.parametrize(
    ("scheme", "settings", "kind", "words"),
    [
        ("AC-EQ", {"solver_petsc_options": "-ksp_max_it 1"}, NumericalError, "did not converge"),
        ("AC-EQ", {"solver_petsc_options": "-pc_type nonsense"}, InputError, "nonsense"),
        (
            "AC-EQ",
            {"solver_petsc_options": "-pc_type ilu", "solver_method": "multigrid"},
            InputError,
            "assembled",
        ),
        ("AC-EQ", {"scheme_c0": 3.0}, NumericalError, "raise scheme.c0"),
        ("AC-SAV", {"scheme_c0": 0.5}, NumericalError, "raise scheme.c0"),
        ("AC-SAV", {"model_mobility": "sqrt(phi - 0.2)"}, NumericalError, "model.mobility"),
        (
            "CH-SAV",
            {"solver_method": "chebyshev", "time_step": 1e5, "time_end": 1e5},
            NumericalError,
            "sweeps",
        ),
    ],
)
def test_all_ranks_fail_together_and_name_the_cause(on_ranks, scheme, settings, kind, words):
    errors = on_ranks(2, failure_of, reference_job(scheme, **settings))
    assert [type(error) for error in errors] == [kind, kind]
    assert words in str(errors[0])


def allreduces_and_allocation(job):
    """Of ten steps of the whole loop, once it is under way."""
    import tracemalloc

    from distpf import Simulation

    calls = []

    def count(frame, event, function):
        caller = frame.f_code.co_name
        if event == "call" and caller in ("_allreduce", "sum_and_max", "agree", "_share"):
            calls.append(caller)

    with Simulation(job) as simulation:
        for _ in range(4):
            simulation.step()
        tracemalloc.start()
        sys.setprofile(count)
        for _ in range(10):
            simulation.step()
        sys.setprofile(None)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return len(calls) / 10, peak / simulation.phi.nbytes


@pytest.mark.parametrize("scheme", ["AC-L1-SAV", "AC-L2-SAV", "CH-SAV", "AC-L2-EQ"])
@pytest.mark.parametrize("method", ["transform", "multigrid"])
def test_a_step_allocates_no_field_and_sav_makes_three_allreduces(on_ranks, scheme, method):
    job = reference_job(scheme, grid_cells=[384, 256], solver_method=method)
    allreduces, fields = on_ranks(2, allreduces_and_allocation, job)[0]
    assert fields < 0.5
    if method == "transform" and scheme.endswith("SAV"):
        assert allreduces == 3


@pytest.mark.parametrize("scheme", ["AC-P-SAV", "AC-L1-EQ", "AC-L2-SAV", "CH-SAV", "CH-EQ"])
@pytest.mark.parametrize("method", ["transform", "multigrid", "chebyshev", "assembled"])
def test_rough_solves_keep_the_laws_and_the_answer(on_ranks, scheme, method):
    job = reference_job(scheme, "variable-mobility", time_step="auto", scheme_c0=None, solver_method=method)
    rough, fine = (on_ranks(1, evolve, changed(job, solver_rtol=rtol))[0] for rtol in (None, 1e-10))
    assert rough.iterations.mean() < 0.5 * fine.iterations.mean()
    assert energy_law_defect(rough) < 1e-13
    if scheme.startswith(("AC-L1", "CH")):
        assert np.abs(rough.volume / rough.volume[0] - 1).max() < 1e-13
    assert rough.dt.size < 1.1 * fine.dt.size
    assert rough.energy[0] - rough.energy[-1] == pytest.approx(fine.energy[0] - fine.energy[-1], rel=2e-3)


@pytest.mark.parametrize("step", ["auto", 0.2])
@pytest.mark.parametrize("method", ["transform", "multigrid", "chebyshev"])
def test_a_loose_rtol_is_held_to_what_the_step_needs(on_ranks, step, method):
    settings = {"grid.cells": [48, 48], "grid.size": [48, 48], "time.end": 60, "time.step": step}
    job = load_job(REPOSITORY / "jobs/flory-huggins.toml", {**settings, "solver.method": method})
    loose, fine = (on_ranks(1, evolve, changed(job, solver_rtol=rtol))[0] for rtol in (0.5, 1e-9))
    assert loose.energy[0] - loose.energy[-1] == pytest.approx(fine.energy[0] - fine.energy[-1], rel=2e-3)
    assert "solver.rtol" in loose.notices[0]


@pytest.mark.slow  # it compiles a step's kernels three times
def test_ranks_start_together_on_a_cold_damaged_or_unwritable_cache(cli, tmp_path):
    (tmp_path / "job.toml").write_text(dump_job(reference_job("AC-L1-SAV", solver_method="transform")))

    def series(cache, ranks=2):
        result = cli(
            "run", "job.toml", "-o", "out", "--overwrite", ranks=ranks, env={"DISTPF_CACHE": str(cache)}
        )
        assert result.returncode == 0, result.stderr
        return (tmp_path / "out/series.csv").read_text()

    cold = series(tmp_path / "cache")
    stored = sorted((tmp_path / "cache").rglob("*.nb[ci]"))
    assert stored
    for path in stored[::3]:
        path.write_bytes(path.read_bytes()[:100])
    assert series(tmp_path / "cache") == cold
    assert series(tmp_path / "job.toml/not-even-root-can-write-here") == cold


def test_rough_solves_do_not_hold_back_a_very_long_step(on_ranks):
    layers = "0.5 + 0.43*tanh(max(4 - x, x - 28)/2)"
    settings = {
        "grid.cells": [80],
        "grid.size": [80],
        "grid.boundary": "no-flux",
        "time.end": 1e6,
        "model.gamma1": 1,
    }
    job = load_job(
        REPOSITORY / "jobs/flory-huggins.toml",
        {**settings, "initial.kind": "formula", "initial.formula": layers},
    )
    rough, fine = (
        on_ranks(1, evolve, changed(job, solver_method="transform", solver_rtol=r))[0] for r in (None, 1e-10)
    )
    assert rough.dt.size < 1.5 * fine.dt.size
