"""[elasticity] as a user meets it: its keys, its refusals, linear stability, and what a run stores."""

import numpy as np
import pytest
from elastic_states import elastic_tables
from job_samples import refusal, saved
from reference.equations import Equations
from reference.jacobian import jacobian_of
from run_helpers import run

import distpf
from distpf.checks.definedness import require_defined
from distpf.checks.elasticity import stiffness_warnings
from distpf.job import dump_job, load_sweep
from distpf.model import model_of
from distpf.runner.review import review
from distpf.solvers.planning import capacity
from distpf.study.theory import growth_exponent

TABLES = elastic_tables([16, 12], ["periodic", "no-flux"])
VEGARD = {"elasticity.misfit": "e*phi"}


def job_of(settings=()):
    return distpf.load_job(TABLES, dict(settings))


def checked(settings):
    require_defined(job_of(settings))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"elasticity.c44": None}, "elasticity.c44: is missing"),
        ({"elasticity.young": 1}, "elasticity.poisson: is missing"),
        ({"elasticity.young": 1, "elasticity.c11": 1}, "c11: cannot go with young and poisson"),
        ({"elasticity.strain.xx": 0, "elasticity.stress": 1}, "stress: cannot go with elasticity.strain.xx"),
        ({"elasticity.misfit.xy": "e*h"}, 'misfit.xy: is a shear, and the "no-flux" walls of the y axis'),
        ({"elasticity.stress.yz": 1}, 'Make grid.boundary "periodic" along y'),
        ({"elasticity.stress.xx": "x"}, "elasticity.stress.xx: "),
        ({"elasticity.misfit": [1, 2, 3]}, "misfit: is a list"),
        ({"elasticity.misfit": {"yx": 1}}, "elasticity.misfit.yx: is not a key"),
        ({"elasticity.misfit": {"xx": True}}, "elasticity.misfit.xx: must be a number"),
        ({"elasticity.c11": "unknown*h"}, "elasticity.c11: "),
        ({"grid.inside": "x - 3"}, "grid.inside: cannot go with [elasticity]"),
        ({"elasticity": None, "output.stress": True}, "output.stress: needs an [elasticity] table"),
        ({"elasticity.c12": 300}, "not positive definite: it has c11 = 250, c12 = 300, c44 = 100"),
        ({"elasticity.young": 1, "elasticity.poisson": 0.5}, "needs young > 0 and -1 < poisson < 0.5"),
        ({"elasticity.c44": "10 - x"}, "not positive definite at x = 10.5"),
        ({"elasticity.c44": "5 - t"}, "not positive definite at t = 5"),
        ({"define.k": -2}, "not positive definite at phi = "),
        ({"elasticity.misfit": "log(phi - 0.5)"}, "elasticity.misfit: is undefined at phi = "),
        ({"elasticity.strain.zz": "sqrt(5 - t)"}, "elasticity.strain.zz: is undefined at t = 5.1"),
    ],
)
def test_bad_input_names_the_cause(settings, words):
    assert words in refusal(checked, settings)


def test_a_phase_whose_stiffness_would_fail_is_warned_of():
    (warning,) = stiffness_warnings(job_of({"define.k": -0.6}))
    assert "not positive definite at phi = 1: " in warning and not stiffness_warnings(
        job_of({"define.k": -0.4})
    )


def failure_of(job):
    try:
        with distpf.Simulation(job) as simulation:
            simulation.run()
    except distpf.DistpfError as error:
        return type(error).__name__, str(error)


@pytest.mark.parametrize(
    ("amplitude", "step", "kind"),
    [(0.5, "auto", "Input"), (0.05, "auto", "Numerical"), (0.05, 1, "Numerical")],
)
@pytest.mark.slow
def test_a_field_that_spoils_the_stiffness_ends_the_run(on_ranks, amplitude, step, kind):
    settings = {"define.k": -0.6, "initial.amplitude": amplitude, "time.end": 1000, "time.step": step}
    failure, *others = on_ranks(2, failure_of, job_of(settings | {"define.e": 0.001}))
    assert others == [failure] and failure[0] == f"{kind}Error"
    assert "not positive definite at phi = " in failure[1]


def test_a_stiffness_that_varies_is_held_to_petscs_range():
    if capacity.installed_build() != capacity.Build():
        pytest.skip("this PETSc has 64-bit indices")
    tables = elastic_tables([1024] * 3)
    capacity.require_capacity(distpf.load_job(tables), (64, 1, 1))
    message = refusal(capacity.require_capacity, distpf.load_job(tables, {"define.k": 1}), (64, 1, 1))
    assert "3,221,225,472 unknowns" in message


def test_a_single_value_and_its_components_override_each_other(tmp_path):
    job = job_of({"elasticity.misfit.zz": 0})
    assert job.elasticity.components("misfit") == {"xx": "e*h", "yy": "e*h", "zz": 0.0}
    assert job.replace({"elasticity.misfit": "e*h"}) == job_of()
    assert distpf.load_job(saved(tmp_path, dump_job(job))).elasticity == job.elasticity


def test_a_sweep_takes_components_and_single_values(tmp_path):
    sweep = '[sweep]\n"elasticity.stress.xx" = [1, -1]\n"elasticity.misfit" = [0.01]\n'
    members = load_sweep(saved(tmp_path, dump_job(job_of()) + sweep))
    assert [member.name for member in members] == ["stress.xx-1_misfit-0.01", "stress.xx-m1_misfit-0.01"]


def test_a_job_without_elasticity_stores_none_of_its_keys():
    text = dump_job(job_of({"elasticity": None}))
    assert "stress" not in text and "elasticity" not in text


def test_variants_and_multiples_share_their_patterns():
    def patterns(**misfit):
        job = job_of({"elasticity.misfit": misfit})
        return len(model_of(job).elasticity.split_misfit.patterns)

    assert patterns(xx="e*h", yy="-2*e*h*cos(t)", zz="h/3", xz="0") == 1
    assert patterns(xx="e*h + phi", yy="e*phi - h", zz="phi") == 2


def test_the_fits_offer_no_exponent():
    assert growth_exponent(job_of()) is None and growth_exponent(job_of({"elasticity": None}))


@pytest.mark.parametrize(
    ("c44", "directions", "modulus"),
    [
        (100, [[1, 0], [0, 1]], 220),
        (50, [], 220),
        # Cahn's modulus along [110].
        (20, [[0.5**0.5] * 2, [0.5**0.5, -(0.5**0.5)]], 550 / 2 * (3 - 550 / (250 + (40 - 100) / 2))),
    ],
)
def test_stability_knows_the_coherent_spinodal_and_the_soft_directions(c44, directions, modulus):
    found = distpf.stability(job_of(VEGARD | {"elasticity.c44": c44}), mean=0.5)
    elastic, added = found["elasticity"], 2 * 0.02**2 * modulus
    assert np.ravel(elastic["soft_directions"]) == pytest.approx(np.ravel(directions))
    assert elastic["curvature"] == pytest.approx(added)
    assert elastic["coherent_spinodal"] == pytest.approx(0.5 + np.array([-1, 1]) * ((1 - added) / 12) ** 0.5)
    assert found["fastest"]["rate"] == pytest.approx((1 - added) ** 2 / 8)
    k2 = found["modes"][1]["wavenumber"] ** 2  # along x
    assert found["modes"][1]["rate"] == pytest.approx(-k2 * (2 * k2 - 1 + 2 * 0.02**2 * 220))


def test_stability_finds_a_habit_plane_between_the_lattices_directions():
    misfit = {"xx": "3*e*phi", "yy": "-e*phi"}
    found = distpf.stability(job_of({"elasticity.misfit": misfit}), mean=0.5)["elasticity"]
    assert np.abs(found["soft_directions"]) == pytest.approx(np.array([[0.75**0.5, 0.5]] * 2), abs=1e-3)
    assert found["curvature"] == pytest.approx(0, abs=1e-6)


def test_stability_matches_the_references_jacobian_under_load():
    settings = {"define.k": 0.8, "elasticity.stress.xx": 4, "elasticity.strain.yy": 0.01}
    job = job_of(settings | {"model.equation": "allen-cahn", "model.mobility": "1 + phi"})
    equations = Equations(job.tables(), {"phi": np.full((12, 16), 0.3)})
    jacobian = jacobian_of(equations)(0.0, equations.start)
    for mode in distpf.stability(job, mean=0.3, modes=4)["modes"]:
        wave = np.tile(np.cos(mode["wavenumber"] * np.arange(16)), 12)
        assert jacobian @ wave == pytest.approx(mode["rate_on_grid"] * wave, abs=1e-10)


def test_check_warns_of_a_start_that_coherency_holds_together(tmp_path):
    def reviewed(e):
        job = job_of(VEGARD | {"define.e": e, "initial.mean": 0.3, "initial.amplitude": 0.01})
        return review(load_sweep(saved(tmp_path, dump_job(job))))[0]

    assert not any("nothing will separate" in warning for warning in reviewed(0.01).warnings)
    assert reviewed(0.01).scales.elasticity["soft_directions"] == [[1, 0], [0, 1]]
    assert any("coherent spinodal is from 0.34" in warning for warning in reviewed(0.04).warnings)


@pytest.fixture
def stressed_run(on_ranks, tmp_path):
    settings = {"time.end": 0.01, "output.stress": True, "output.directory": tmp_path / "run"}
    run(on_ranks, job_of(settings | {"elasticity.stress.xx": 2.0}), 2)
    return distpf.open_run(tmp_path / "run")


def test_snapshots_hold_the_stresses(stressed_run):
    last = stressed_run.snapshots[-1]
    assert last.fields == ("phi",) and last.read().shape == (12, 16)
    assert last.stresses == ("stress_xx", "stress_yy", "stress_zz", "stress_xy")
    assert [last.read(field=name).mean() for name in last.stresses[:3]] == pytest.approx([2, 0, 0], abs=1e-12)
    assert np.array_equal(stressed_run.to_xarray()["stress_xy"][-1], last.read(field="stress_xy"))
    assert (stressed_run.directory / "run.xdmf").read_text().count('Name="stress_xy"') == 2


@pytest.mark.slow
def test_a_resumed_run_may_stop_storing_them_and_the_report_shows_them(stressed_run, on_ranks, cli):
    run(on_ranks, stressed_run.job.replace({"time.end": 0.02, "output.stress": False}))
    longer = distpf.open_run(stressed_run.directory)
    assert [bool(one.stresses) for one in longer.snapshots] == [True, True, False]
    assert list(longer.to_xarray()) == ["phi"]
    assert (longer.directory / "run.xdmf").read_text().count('Name="stress_xy"') == 2
    assert distpf.plot(longer, field="stress_xx", time=0.0).images[0].norm(0.0) == 0.5
    assert "output.stress = true" in refusal(lambda: distpf.plot(longer, field="stress_xx"))
    assert (done := cli("report", "run")).returncode == 0, done.stderr
    page = (longer.directory / "report.html").read_text(encoding="utf-8")
    assert 'alt="stress"' in page and 'alt="elastic_energy"' in page and 'class="failed">✗' not in page
