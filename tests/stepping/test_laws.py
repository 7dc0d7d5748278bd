"""What every scheme must obey: the energy law, the volume, and second order."""

import numpy as np
import pytest
from stepping import SCHEMES, changed, energy_law_defect, evolve, reference_job, rms

every_scheme = pytest.mark.parametrize("scheme", SCHEMES)


@pytest.fixture
def run(on_ranks):
    return lambda job, *args: on_ranks(1, evolve, job, *args)[0]


@every_scheme
@pytest.mark.parametrize("method", ["multigrid", "transform", "assembled"])
@pytest.mark.parametrize("variant", ["plain", "variable-mobility"])
@pytest.mark.parametrize("step", [1e-4, 1e3])
def test_energy_law(run, scheme, method, variant, step):
    job = reference_job(
        scheme, variant, solver_method=method, time_step=step, time_end=5 * step, scheme_c0=1e4
    )
    result = run(job)
    assert energy_law_defect(result) < 1e-8
    assert np.all(result.dissipation[1:] > 0)


@every_scheme
def test_second_order_in_time(run, scheme):
    fields = [run(reference_job(scheme, "variable-mobility", time_step=0.2 / n)).phi for n in (40, 80, 160)]
    assert np.log2(rms(fields[0] - fields[1]) / rms(fields[1] - fields[2])) == pytest.approx(2, abs=0.1)


@every_scheme
def test_second_order_in_space(run, scheme):
    smooth = "0.4 + 0.3*cos(pi*x)*cos(pi*y)"
    job = reference_job(scheme, "variable-mobility", initial_formula=smooth, time_end=0.05)
    fields = [run(changed(job, grid_cells=[24 * n, 16 * n])).phi for n in (1, 2, 4)]
    averaged = [fine.reshape(len(fine) // 2, 2, -1, 2).mean(axis=(1, 3)) for fine in fields[1:]]
    assert np.log2(rms(fields[0] - averaged[0]) / rms(fields[1] - averaged[1])) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("scheme", ["AC-L1-EQ", "AC-L1-SAV", "CH-EQ", "CH-SAV"])
@pytest.mark.parametrize("method", ["multigrid", "transform", "chebyshev", "assembled"])
@pytest.mark.parametrize("variant", ["plain", "variable-mobility"])
def test_volume_is_exact_at_any_solver_tolerance(run, scheme, method, variant):
    volume = run(reference_job(scheme, variant, solver_method=method, solver_rtol=1e-3)).volume
    assert np.abs(volume / volume[0] - 1).max() < 1e-12


@pytest.mark.parametrize("quadratization", ["EQ", "SAV"])
@pytest.mark.parametrize("method", ["multigrid", "transform"])
def test_a_huge_penalty_is_the_lagrange_multiplier(run, quadratization, method):
    penalty = run(reference_job(f"AC-P-{quadratization}", model_eta=1e18, solver_method=method))
    lagrange = run(reference_job(f"AC-L1-{quadratization}", solver_method=method))
    assert np.abs(penalty.phi - lagrange.phi).max() < 1e-8
    assert np.abs(penalty.modified_energy - lagrange.modified_energy).max() < 1e-8


@pytest.mark.parametrize("scheme", ["AC-L2-EQ", "AC-L2-SAV"])
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("method", ["auto", "multigrid", "transform"])
def test_exact_volume(run, scheme, order, method):
    job = reference_job(scheme, model_volume_order=order, solver_method=method)
    drifting, exact = run(job), run(changed(job, scheme_exact_volume=True))
    assert np.abs(drifting.volume / drifting.volume[0] - 1).max() > 1e-6
    assert np.abs(exact.volume / exact.volume[0] - 1).max() < 1e-12
    assert rms(exact.phi - drifting.phi) < 2e-3
    assert np.all(np.diff(exact.modified_energy) < 0)


@every_scheme
@pytest.mark.parametrize("rate", [0.0, 20.0])
@pytest.mark.parametrize("step", [0.01, 100.0])
def test_energy_law_with_relaxing_walls(run, scheme, rate, step):
    job = reference_job(scheme, grid_boundary="relaxing", grid_wall_rate=rate, scheme_c0=1e4)
    assert energy_law_defect(run(changed(job, time_step=step, time_end=5 * step))) < 1e-8


@pytest.mark.parametrize("scheme", ["AC-SAV", "CH-EQ"])
def test_fast_walls_are_no_flux_and_slow_ones_are_not(run, scheme):
    job = reference_job(scheme)
    fast, held = (run(changed(job, grid_boundary="relaxing", grid_wall_rate=rate)) for rate in (1e12, 0))
    assert rms(fast.phi - run(job).phi) < 1e-8
    assert rms(held.phi - run(job).phi) > 1e-3


def test_a_wave_between_relaxing_walls_decays_at_the_analytic_rate(run):
    # With f = 0, cos(k(x - 1/2)) decays at 2γ1 k², and the walls follow if k = -β tan(k/2).
    k = 4.0
    job = reference_job("AC-SAV", grid_cells=[400], grid_size=[1], initial_formula=f"cos({k}*(x - 0.5))")
    job = changed(job, model_gamma2=1e-12, grid_boundary="relaxing", grid_wall_rate=-k / np.tan(k / 2))

    def error(cells):
        phi = run(changed(job, grid_cells=[cells], time_step=1e-3, time_end=0.5)).phi
        x = (np.arange(cells) + 0.5) / cells
        return rms(phi - np.exp(-2 * 0.05 * k**2 * 0.5) * np.cos(k * (x - 0.5)))

    # A wall starts at its cell's value, which for this wave is off by O(h).
    assert error(400) / error(1600) == pytest.approx(4, rel=0.05)
    assert error(1600) < 5e-4


@every_scheme
@pytest.mark.parametrize("repair", ["reset", "relax"])
def test_repairs_close_the_gap_and_keep_the_answer(run, scheme, repair):
    plain, repaired = (run(reference_job(scheme, scheme_repair=name)) for name in ("none", repair))
    penalty_energy = 1e-6 if "-P-" in scheme else 1e-12
    assert abs(repaired.modified_energy[-1] - repaired.energy[-1]) < penalty_energy
    assert rms(repaired.phi - plain.phi) < 1e-4


@every_scheme
def test_relax_never_raises_the_modified_energy(run, scheme):
    result = run(reference_job(scheme, scheme_repair="relax", time_step=0.5, time_end=20, scheme_c0=1e4))
    assert np.diff(result.modified_energy).max() < 1e-12
