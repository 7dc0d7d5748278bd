"""An anisotropic energy, and a mobility in the normal, in the step. `-m slow -rP` shows the figures."""

import numpy as np
import pytest
from crystals import CUBIC, FOLDS, dendrite, drop, reach
from reference import Reference
from stepping import changed, energy_law_defect, evolve, rms, whole_and_resumed

import distpf
from distpf.model.scheme_names import SCHEMES

slow = pytest.mark.slow
SKEW = "1.5 + strength*(nx + ny/2 - nz)^3"  # it has no symmetry of the grid's
DIRECTED = f"1/({FOLDS})^2"


@pytest.fixture
def run(on_ranks):
    return lambda job, *args, ranks=1: on_ranks(ranks, evolve, job, *args)[0]


def waves(cells, anisotropy=FOLDS, boundary="no-flux", **settings):
    """A smooth pattern that touches every wall, on cells that are not square."""
    size = [12.0, 10.0, 8.0][: len(cells)]
    factors = ["sin(pi*x/6 + 0.3)", "sin(pi*y/5 + pi*x/6 + 1)", "cos(pi*z/4 + 2)"][: len(cells)]
    job = drop(cells, 3, anisotropy, turn=17, size=size, origin=0, boundary=boundary)
    return changed(job, initial_formula=f"0.5 + 0.4*{'*'.join(factors)}", **{"time_end": 2} | settings)


def energies_and_force(job, fields):
    """The term's energy for each field, and its force for the first."""
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.terms.energy.anisotropy import Anisotropy
    from distpf.workspace.shared import Workspace

    work, found = Workspace(job, Grid(job.grid, parallel.start())), []
    term = Anisotropy(work)
    for field in fields:
        work.scratch.blocks[0][...] = field
        found += term.evaluate(work.scratch, 0.0)
    return [one.energy for one in found], found[0].force


@pytest.mark.parametrize(
    ("cells", "anisotropy", "boundary"),
    [
        ([7, 6], FOLDS, "no-flux"),
        ([7, 1], FOLDS, "periodic"),
        ([5, 4, 3], SKEW, ["no-flux", "periodic", "no-flux"]),
        pytest.param([9], SKEW, "no-flux", marks=slow),
    ],
)
def test_the_force_is_the_derivative_of_the_energy(on_ranks, cells, anisotropy, boundary):
    phi = np.random.default_rng(0).uniform(size=cells[::-1])
    nudges = 1e-6 * np.eye(phi.size).reshape(-1, *phi.shape)
    job, fields = waves(cells, anisotropy, boundary), [phi, *(phi + nudges), *(phi - nudges)]
    energies, force = on_ranks(1, energies_and_force, job, fields)[0]
    up, down = np.reshape(energies[1:], (2, -1))
    assert (up - down) / 2e-6 == pytest.approx(force, abs=1e-7)
    assert rms(force) > 0.01


@pytest.mark.parametrize(("cells", "anisotropy"), [([14, 9], FOLDS), ([7, 6, 5], SKEW)])
def test_the_energy_and_the_motion_are_the_references(run, cells, anisotropy):
    job = waves(cells, anisotropy, ["periodic", "no-flux", "no-flux"][: len(cells)])
    job = changed(job, model_mobility=DIRECTED) if len(cells) == 2 else job
    result, (first, last) = run(changed(job, time_step=2e-3)), Reference(job.tables()).at([0.0, 2.0])
    assert result.energy[0] == pytest.approx(first.energy, rel=1e-12)
    assert rms(result.phi - last.fields["phi"]) < 2e-5 * rms(last.fields["phi"] - first.fields["phi"])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("step", [1e-3, 1e3])
def test_the_energy_law_and_the_volume_hold_at_any_step(run, scheme, step):
    job = waves([14, 9], model_constraint="none", model_volume_order=0, time_step=step, time_end=20 * step)
    result = run(job.replace(SCHEMES[scheme]))
    assert energy_law_defect(result) < 1e-9 and result.modified_energy[-1] < result.modified_energy[0]
    if scheme.startswith(("AC-L1", "CH")):
        assert result.volume == pytest.approx(result.volume[0], rel=1e-12)


def test_a_volume_of_a_higher_order_can_be_made_exact(run):
    result = run(waves([14, 9], time_step=0.1, scheme_exact_volume=True))
    assert result.volume == pytest.approx(result.volume[0], rel=1e-12)


def test_the_radicand_stays_positive_on_a_rough_field_with_broad_interfaces(run):
    result = run(waves([14, 9], model_gamma1=1e6, time_step=1e-9, time_end=1e-8))
    assert energy_law_defect(result) < 1e-9


@pytest.mark.parametrize("scheme", ["AC-L2-SAV", "CH-EQ"])
def test_the_order_in_time_is_two(run, scheme):
    job = waves([14, 9], model_mobility=DIRECTED, time_end=0.5).replace({"model.constraint": "none"})
    ends = [run(changed(job.replace(SCHEMES[scheme]), time_step=dt)).phi for dt in (4e-3, 2e-3, 1e-3)]
    assert np.log2(rms(ends[0] - ends[1]) / rms(ends[1] - ends[2])) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("boundary", "turn"), [("periodic", 0.3), ("no-flux", 0.0)])
def test_the_order_in_space_is_two(run, boundary, turn):
    start = "0.5 + 0.4*cos(pi*x/6)*cos(pi*y/5)"
    jobs = (waves([n, n], FOLDS, boundary, time_end=0.5, time_step=2e-3) for n in (16, 48, 144))
    coarse, middle, fine = (run(changed(job, define_turn=turn, initial_formula=start)).phi for job in jobs)
    errors = rms(coarse - middle[1::3, 1::3]), rms((middle - fine[1::3, 1::3])[1::3, 1::3])
    assert np.log(errors[0] / errors[1]) / np.log(3) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("start", ["0.3", "if(x > 6, 1, 0)", "1e-170*x*y"])
def test_nothing_is_undefined_where_the_field_is_flat(run, start):
    job = changed(waves([14, 9], model_mobility=DIRECTED, model_constraint="none"), initial_formula=start)
    result = run(job)
    assert np.isfinite(result.phi).all() and np.isfinite(result.energy).all() and not result.warnings


def test_a_bulk_phase_that_moves_does_not_follow_the_noise_in_its_normal(run):
    """The drop vanishes, and a source then drives the flat field."""
    job = changed(drop([32, 32], 8), model_constraint="none", model_source="0.02*sin(t/5)", time_end=60)
    assert run(changed(job, model_mobility=DIRECTED)).dt.size < 1.5 * run(job).dt.size


@pytest.mark.parametrize(
    ("cells", "boundary", "ranks"),
    [
        *(([14, 9], ["periodic", "no-flux"], ranks) for ranks in (2, 3)),
        *(([7, 6], boundary, 4) for boundary in ("periodic", "no-flux")),  # 2 × 2 blocks, with corners
        ([5, 6, 5], ["periodic", "no-flux", "periodic"], 4),
        pytest.param([5, 6, 5], "periodic", 8, marks=slow),
    ],
)
def test_ranks_agree(run, cells, boundary, ranks):
    job = waves(cells, FOLDS if len(cells) == 2 else SKEW, boundary, time_step=0.1)
    job = changed(job, model_mobility=DIRECTED) if len(cells) == 2 else job
    several, one = run(job, ranks=ranks), run(job)
    assert abs(several.phi - one.phi).max() < 1e-9 and several.energy == pytest.approx(one.energy, rel=1e-10)


@pytest.mark.parametrize(("method", "step"), [("sav", "auto"), ("eq", 0.1)])
def test_resuming_is_bit_for_bit(on_ranks, tmp_path, method, step):
    job = waves([14, 9], model_mobility=DIRECTED, scheme_method=method, time_step=step)
    whole, resumed = on_ranks(2, whole_and_resumed, changed(job, output_directory=tmp_path))[0]
    assert all(np.array_equal(whole[name], resumed[name]) for name in whole)


def elongation(run, job, longest, shortest):
    phi = run(job).phi
    return reach(job, phi, longest, 0.5) / reach(job, phi, shortest, 0.5)


@pytest.mark.parametrize(
    ("folds", "strength", "turn", "scheme"),
    [
        *((4, 0.05, turn, "AC-L2-SAV") for turn in (0, 17, 45)),
        (4, 0.05, 17, "CH-SAV"),
        pytest.param(6, 0.02, 10, "AC-L2-SAV", marks=slow),
    ],
)
def test_a_drop_takes_wulffs_shape(run, folds, strength, turn, scheme):
    job = drop([56, 56], 16, FOLDS, strength, folds, turn).replace({"time.end": 5000, **SCHEMES[scheme]})
    directions = ([np.cos(angle), np.sin(angle)] for angle in np.radians([turn, turn + 180 / folds]))
    error = elongation(run, job, *directions) * (1 - strength) / (1 + strength) - 1
    print(f"{error:.2%}")
    assert abs(error) < 0.005


@slow
def test_a_drop_takes_wulffs_shape_in_three_dimensions(run):
    found = elongation(run, drop([26] * 3, 14, CUBIC, origin=0), [1, 0, 0], [1, 1, 1])
    print(f"{(error := found * (1 - 0.05 * 5 / 3) / 1.05 - 1):.2%}")
    assert abs(error) < 0.005


@pytest.mark.parametrize("ndim", [2, pytest.param(3, marks=slow)])
def test_an_anisotropy_of_one_cancels_the_grids_own(run, ndim):
    jobs = (drop([26] * ndim, 14, a, strength=0, origin=0) for a in (None, FOLDS if ndim == 2 else 1))
    plain, mended = (elongation(run, job, np.eye(ndim)[0], np.ones(ndim)) - 1 for job in jobs)
    print(f"{plain:.2%} and {mended:.2%}")
    assert abs(mended) < abs(plain) / 10


@slow
def test_each_member_of_a_family_has_its_own_orientation(run):
    one = drop([56, 56], 16, turn=17)
    tables = one.tables()
    own = {key: value for key, value in tables["model"].items() if key != "gamma2"}
    own |= {"count": 2, "initial": tables.pop("initial"), "anisotropy": FOLDS.replace("turn", "(i - 1)*turn")}
    family = distpf.load_job(tables | {"model": {"potential": "sum(c^2*(1 - c)^2)"}, "fields": {"c": own}})
    (found,) = run(family).states
    assert rms(found["c1"] - run(changed(one, define_turn=0)).phi) < 1e-4 > rms(found["c2"] - run(one).phi)
    assert rms(found["c1"] - found["c2"]) > 0.01


def after_an_update(job, settings):
    with distpf.Simulation(job) as simulation:
        simulation.run(until=10)
        simulation.update(settings)
        simulation.run()
        return simulation.fields["phi"].copy()


def test_a_simulation_can_be_given_an_anisotropy_as_it_runs(on_ranks, run):
    plain, crystal = (drop([26, 26], 14, a, origin=0) for a in (None, FOLDS))
    assert rms(on_ranks(1, after_an_update, plain, {"model.anisotropy": FOLDS})[0] - run(crystal).phi) < 1e-4


def noisy(step):
    job = drop([32, 32], 8, boundary="periodic", turn=17)
    settings = {"model.constraint": "none", "initial.formula": "0", "noise.temperature": 1e-5}
    return job.replace(settings | {"time.step": step, "time.end": 2000 * step})


@slow
def test_thermal_noise_gives_each_cell_half_of_kt(run):
    """In one phase the energy is of degree 2 in φ, and equipartition holds for any such."""
    result = run(noisy(0.01))
    assert result.energy[500:].mean() == pytest.approx(32**2 * 1e-5 / 2, rel=0.02) and not result.warnings


@slow
def test_a_step_that_takes_variance_from_the_short_waves_is_warned_of(run):
    result = run(noisy(0.2))
    assert result.energy[500:].mean() < 0.95 * 32**2 * 1e-5 / 2
    assert "too little variance" in "".join(result.warnings)


@slow
def test_the_short_dendrite_grows_alike_along_an_axis_and_a_diagonal(run):
    jobs = {(1, 0): dendrite([150, 150], 120, 100), (1, 1): dendrite([150, 150], 120, 100, turn=45)}
    along, across = (reach(job, run(job).phi, direction, 0.0) for direction, job in jobs.items())
    print(f"{along:.2f} and {across:.2f}")
    assert along == pytest.approx(36.4, rel=0.02) and across == pytest.approx(along, rel=0.03)


@slow
def test_the_steady_speed_of_a_tip_is_that_of_solvability_theory(on_ranks):
    job = dendrite([400, 300], [240, 180], 1000, D=2, undercooling=0.55)
    fields = on_ranks(1, evolve, job, [900, 1000], timeout=1200)[0].fields
    print(f"{(speed := np.diff([reach(job, p, (1, 0), 0.0) for p in fields]).item() / 100):.4f}")
    assert speed == pytest.approx(0.1227, rel=0.03)
