"""Users' potentials, units and wells, and the commands that study a job."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from launch import REPOSITORY
from stepping import SCHEMES, changed, energy_law_defect, evolve, reference_job, rms

from distpf.checks.resolution import interface_width, resolution_warnings
from distpf.cli import cli as commands
from distpf.errors import InputError
from distpf.job import dump_job, load_job
from distpf.model.defaults import resolve
from distpf.model.profile import profile
from distpf.model.volume import volume_function

FLORY_HUGGINS = load_job(REPOSITORY / "jobs/flory-huggins.toml")


@pytest.fixture
def run(on_ranks):
    return lambda job, *args: on_ranks(1, evolve, job, *args)[0]


@pytest.fixture
def saved(tmp_path):
    def save(job):
        (tmp_path / "job.toml").write_text(dump_job(job))
        return str(tmp_path / "job.toml")

    return save


@pytest.mark.parametrize("order", [0, 1, 2, 8])
def test_the_volume_function_rises_from_0_to_1(order):
    h, slope = (np.vectorize(lambda u, n=n: volume_function(order, u, 0.0, 1.0)[n]) for n in (0, 1))
    u = np.linspace(-0.1, 1.1, 13)
    assert (h(0.0), h(0.5), h(1.0)) == pytest.approx((0, 0.5, 1), abs=1e-14)
    assert (h(u + 1e-6) - h(u - 1e-6)) / 2e-6 == pytest.approx(slope(u), abs=1e-8)


@pytest.mark.parametrize("scheme", ["AC-L1-EQ", "CH-SAV"])
def test_the_double_well_as_a_formula_gives_the_same_run(run, scheme):
    built_in = reference_job(scheme, scheme_c0=None)
    formula = changed(built_in, model_gamma2=None, model_potential="10*phi^2*(1 - phi)^2")
    assert resolve(formula).scheme.stabilizer == pytest.approx(10)
    assert resolve(formula).scheme.c0 == pytest.approx(resolve(built_in).scheme.c0)
    assert rms(run(formula).phi - run(built_in).phi) < 1e-12


def test_a_potential_with_kinks_is_differentiated(run):
    kinked = "10*min(phi^2, (1 - phi)^2) + abs(phi - 2) + max(0, -phi)^3"
    job = reference_job("AC-SAV", model_potential=kinked, initial_formula="0.8", time_end=2)
    assert run(changed(job, scheme_repair="reset")).phi == pytest.approx(1.05)  # where 20 (φ − 1) − 1 = 0


def test_flory_huggins_finds_its_own_phases():
    job = changed(FLORY_HUGGINS, time_step=0.1)
    given, found = resolve(job), resolve(changed(job, model_wells=[0, 1]))
    assert resolve(changed(job, model_wells=None)).scheme == found.scheme
    assert given.scheme.stabilizer == pytest.approx((1 / (0.0707202 * 0.9292798) - 6) / 2)
    assert found.scheme.stabilizer == pytest.approx(given.scheme.stabilizer, rel=0.01)
    with pytest.raises(InputError, match=r"model\.wells"):
        resolve(changed(job, model_wells=[-1, 1]))


def test_flory_huggins_separates_to_its_binodal(run):
    result = run(changed(FLORY_HUGGINS, grid_cells=[32, 32], grid_size=[32, 32], time_end=3000))
    assert (result.phi.min(), result.phi.max()) == pytest.approx((0.0707, 0.9293), abs=0.02)
    assert energy_law_defect(result) < 1e-8


@pytest.mark.parametrize("scheme", ["AC-L1-SAV", "CH-SAV"])
def test_a_degenerate_mobility_runs_to_late_times(run, scheme):
    job = reference_job(scheme, model_mobility="phi*(1 - phi)", scheme_c0=None, time_step="auto", time_end=20)
    result = run(job)
    assert result.phi.min() < 0.05 and result.phi.max() > 0.9
    assert energy_law_defect(result) < 1e-8
    assert np.abs(result.volume / result.volume[0] - 1).max() < 1e-12


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("method", ["auto", "multigrid"])
def test_si_units_give_the_same_answer(run, scheme, method):
    job = reference_job(scheme, scheme_c0=None, time_step="auto", solver_method=method)
    metre, energy, second = 1e-9, 1e7, 1e-6  # γ2 becomes 1e8 J/m³
    in_si = changed(
        job,
        grid_size=[2 * metre, metre],
        initial_formula=job.initial.formula.replace("x", "(x/1e-9)").replace("y", "(y/1e-9)"),
        model_gamma1=0.05 * energy * metre**2,
        model_gamma2=10 * energy,
        model_eta=1e5 * energy / metre**2,
        model_mobility=job.model.mobility / (energy * second) * (metre**2 if "CH" in scheme else 1),
        time_end=0.2 * second,
    )
    plain, scaled = run(job), run(in_si)
    assert scaled.dt.size == plain.dt.size
    assert rms(scaled.phi - plain.phi) < 1e-9
    assert scaled.energy / (energy * metre**2) == pytest.approx(plain.energy, rel=1e-8)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_wells_at_plus_and_minus_one_give_the_same_answer(run, scheme):
    job = reference_job(scheme, scheme_c0=None, time_step="auto")
    stretched = changed(
        job,
        model_wells=[-1, 1],
        initial_formula=f"2*({job.initial.formula}) - 1",
        model_gamma1=0.05 / 4,
        model_gamma2=10 / 16,
        model_mobility=4 * job.model.mobility,
    )
    plain, scaled = run(job), run(stretched)
    assert rms((scaled.phi + 1) / 2 - plain.phi) < 1e-6  # Sφ² is split off about another point
    assert scaled.volume[-1] == pytest.approx(plain.volume[-1], rel=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("mode", [1, 3, 9])
def test_single_modes_grow_as_distpf_stability_says(run, saved, scheme, mode):
    mean = 0.5 if scheme in ("AC-EQ", "AC-SAV") else 0.4  # where nothing holds the mean, it must be at rest
    job = reference_job(scheme, initial_formula=f"{mean} + 1e-4*cos({mode}*pi*x/2)", time_step="auto")
    result = CliRunner().invoke(commands, ["stability", saved(job), "--json"])
    rate = next(m["rate_on_grid"] for m in json.loads(result.stdout)["modes"] if m["mode"] == mode)
    phi = run(changed(job, time_end=1 / abs(rate))).phi
    amplitude = 2 * np.mean(phi * np.cos(mode * np.pi * (np.arange(40) + 0.5) / 40))
    assert np.log(amplitude / 1e-4) * abs(rate) == pytest.approx(rate, rel=0.01)


def test_stability_of_pfhub_and_of_a_coarse_grid():
    arguments = ["stability", str(REPOSITORY / "jobs/pfhub-1b.toml"), "--mean", "0.5"]
    result = CliRunner().invoke(commands, arguments)
    assert f"fastest wavelength: {2 * np.pi / np.sqrt(0.8 / 4):.5g}, at a rate of 0.4" in result.output
    assert "warning" not in result.output
    assert (
        "cannot resolve" in CliRunner().invoke(commands, [*arguments, "--set", "grid.cells=[50,50]"]).output
    )


def test_a_thin_interface_is_warned_of():
    job = reference_job("AC-SAV")
    assert interface_width(profile(job)) == pytest.approx(4 * np.sqrt(0.05 / 10))
    assert resolution_warnings(job) == []
    assert any("1.4 cells wide" in each for each in resolution_warnings(changed(job, grid_cells=[10, 24])))


@pytest.mark.parametrize(
    ("ranks", "arguments", "refined"),
    [
        (1, ["--steps", "2e-3,1e-3"], "time.step"),
        (1, ["--levels", "2", "--set", "time.step=auto", "--set", "time.tolerance=1e-7"], "time.tolerance"),
        (3, ["--in", "space", "--set", "initial.formula=0.4+0.3*cos(pi*x)*cos(pi*y)"], "grid.cells"),
    ],
)
def test_converge_finds_second_order(cli, saved, ranks, arguments, refined):
    result = cli("converge", saved(reference_job("AC-L1-SAV")), *arguments, "--json", ranks=ranks)
    assert result.returncode == 0, result.stderr
    table = json.loads(result.stdout)
    assert table["refined"] == refined
    assert table["levels"][-1]["order"] == pytest.approx(2, abs=0.2)


def test_converge_refuses_to_refine_noise(cli):
    result = cli("converge", REPOSITORY / "jobs/flory-huggins.toml", "--in", "space", ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("cannot be refined") == 1
