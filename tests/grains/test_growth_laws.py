"""A sparse family against dense members, against the independent reference, and against theory."""

from pathlib import Path

import numpy as np
import pytest
import tomllib
from comparison import right_answer
from polycrystals import POTENTIAL, READ_SHOCKLEY, grow, polycrystal, start_of, write_orientations
from reference.grains import written_out
from scipy import ndimage

import distpf

HERE = Path(__file__).parent


@pytest.fixture
def run(on_ranks):
    return lambda job, *args, ranks=1, **more: on_ranks(ranks, grow, job, *args, **more)[0]


@pytest.mark.parametrize("tolerance", [None, pytest.param(2e-4, marks=pytest.mark.slow)])
def test_forty_grains_match_forty_dense_members(run, tolerance):
    job, times = polycrystal(settings={"time.tolerance": tolerance}), [10.0, 30.0, 100.0]
    sparse, dense = (run(job.replace({"fields.eta.count": count}), 40, times) for count in ("grains", 40))
    for time, *states in zip(times, sparse.states, dense.states, strict=True):
        energies = [np.interp(time, each.time, each.energy) for each in (sparse, dense)]
        assert energies[0] == pytest.approx(energies[1], rel=3e-3)
        ours, theirs = (np.array([(state[f"eta{n}"] > 0.5).sum() for n in range(1, 41)]) for state in states)
        assert np.array_equal(ours > 0, theirs > 0)
        assert tolerance or abs(ours - theirs).max() <= 3
    assert np.count_nonzero(ours) < 30 and sparse.entries_per_cell.max() < 6 and not sparse.warnings


@pytest.mark.slow
@pytest.mark.parametrize(("method", "ranks"), [("auto", 1), ("multigrid", 2)])
def test_other_fields_keep_their_features(run, method, ranks):
    """A small C0 makes SAV's term strong, so its elimination matters."""
    wave = {"kind": "formula", "formula": "0.5 + 0.3*cos(x/3)*cos(y/4)"}
    drop = {
        "equation": "allen-cahn",
        "gamma1": 1,
        "constraint": "lagrange",
        "volume_order": 1,
        "initial": wave,
    }
    solute = {"equation": "cahn-hilliard", "gamma1": 1, "initial": wave, "walls": {"x_low": {"flux": 0.01}}}
    settings = {
        "model.potential": f"{POTENTIAL} + p^2*(1 - p)^2 + c^2 + 0.2*(p^2 + c)*sum(eta^2)",
        "fields": {"p": drop | {"anisotropy": "1 + 0.1*nx^2"}, "c": solute | {"noise": {"amplitude": 0.01}}},
        "grid.boundary": "no-flux",
        "fields.eta.mobility": "min(t, 1)^2",  # since the tails of a sharp start gain only a cell a step
        "time": {"step": 0.05, "tolerance": 1e-9},
        "scheme": {"c0": 1e4, "stabilizer": 2.0},
        "solver": {"method": method, "rtol": 1e-11},
    }
    tables = polycrystal((28, 20), 4, 8.0, settings).tables()
    tables["fields"]["eta"] = tables["fields"].pop("eta")  # last, since noise goes by a field's row
    job = distpf.load_job(tables)
    sparse, dense = (run(job.replace({"fields.eta.count": n}), 4, ranks=ranks) for n in ("grains", 4))
    assert sparse.modified_energy == pytest.approx(dense.modified_energy, rel=1e-7)
    for name, field in dense.last.items():
        np.testing.assert_allclose(sparse.last[name], field, rtol=0, atol=1e-6)


def test_the_snapshots_fields_are_those_of_the_grains(run):
    state = run(polycrystal((27, 20), 6, 5.0), 6).last
    grains = np.array([state[f"eta{n}"] for n in range(1, 7)])
    assert np.array_equal(state["eta_grain"], grains.argmax(axis=0) + 1)
    assert state["eta_square_sum"] == pytest.approx((grains**2).sum(axis=0), abs=1e-14)


@pytest.mark.parametrize(
    ("step", "settings"),
    [
        (0.2, {}),
        (0.2, {"scheme.c0": 2e4}),
        (3.0, {}),
        pytest.param(0.2, "boundaries", marks=pytest.mark.slow),
    ],
)
def test_the_energy_law_holds_with_what_renewals_drop(run, step, settings):
    settings = {"fields.eta.boundaries": READ_SHOCKLEY} if settings == "boundaries" else settings
    result = run(polycrystal((40, 30), 12, 60.0, {"time.step": step, "solver.rtol": 1e-12, **settings}))
    unexplained = np.diff(result.modified_energy - result.dropped_energy) + step * result.dissipation[1:]
    assert abs(unexplained).max() < 1e-10 * result.energy[0]
    assert 0 < abs(result.dropped_energy[-1]) < 1e-3 * result.energy[-1]


def test_the_step_is_of_second_order(run):
    job = polycrystal((24, 20), 4, 4.0, {"time.tolerance": 1e-9, "solver.rtol": 1e-12})
    ends = [run(job.replace({"time.step": 0.1 / n})).last["eta_square_sum"] for n in (1, 2, 4)]
    assert np.log2(abs(ends[0] - ends[1]).max() / abs(ends[1] - ends[2]).max()) == pytest.approx(2, abs=0.15)


def turned(folder, degrees, **laws):
    """Grains that are turned about z by these angles."""
    path = write_orientations(folder / "euler.csv", [(angle, 0, 0) for angle in degrees])
    return {"fields.eta.boundaries": laws, "fields.eta.initial.orientations": path}


@pytest.mark.parametrize(("angle", "energy", "mobility"), [(2, 0.55, 3.0), (10, 0.75, 0.6), (70, 1.0, 0.3)])
def test_a_round_grain_shrinks_as_its_energy_times_its_mobility(run, tmp_path, angle, energy, mobility):
    """dA/dt = −2π m σ, and m σ is 2 γ1 M without the factors. A cubic lattice turned by 70° is 20° off."""
    laws = turned(tmp_path, [0, angle], energy="0.5 + min(angle, 20)/40", mobility="6/angle")
    laws |= {"grid.boundary": "no-flux", "fields.eta.gamma1": 1.0, "fields.eta.mobility": 0.5}
    job = polycrystal((56, 56), 2, 400 / (energy * mobility), laws)
    y, x = np.mgrid[:56, :56] + 0.5
    result = run(job, 2, [job.time.end / 4, job.time.end], initial=1 + (np.hypot(x, y) < 40))
    areas = [4 * (s["eta2"] ** 2 / s["eta_square_sum"]).sum() for s in result.states]
    assert np.diff(areas) / (0.75 * job.time.end) == pytest.approx(-2 * np.pi * energy * mobility, rel=0.05)
    assert result.energy[-1] / np.sqrt(np.pi * areas[1] / 4) == pytest.approx(energy * 2 / 3, rel=0.03)


@pytest.mark.parametrize(
    ("middle", "sides"), [(0.6, 1.0), (1.0, 0.7), pytest.param(1, 1, marks=pytest.mark.slow)]
)
def test_boundaries_meet_at_youngs_angles(run, tmp_path, middle, sides):
    """Two grains side by side give way to a third. Its boundaries move at a steady speed, in a shape whose
    angle is linear in x, so that a fit away from the junction gives the angle at it."""
    laws = turned(
        tmp_path, [10, -10, 0], energy=f"{sides} + ({middle} - {sides})*min(max(angle/10 - 1, 0), 1)"
    )
    job = polycrystal((64, 120), 3, 800.0, {"grid.boundary": "no-flux", "fields.eta.gamma1": 1.0, **laws})
    y, x = np.mgrid[:120, :64] + 0.5
    state = run(job, 3, initial=np.where(y < 16, 3, 1 + (x > 32))).last
    margin = ndimage.zoom(state["eta1"] - state["eta3"], (20, 1))[:, :24]
    slopes = np.diff(np.argmax(margin > 0, axis=0) * 119 / 2399)
    at_junction = np.degrees(np.polyfit(np.arange(1, 24), np.arctan(slopes), 1) @ [32, 1])
    assert 180 - 2 * at_junction == pytest.approx(np.degrees(2 * np.arccos(middle / (2 * sides))), abs=3)


def test_a_wide_boundary_keeps_its_tail(run):
    """The entries must reach as far in lengths, not in cells."""
    job = polycrystal((56, 56), 2, 20.0, {"grid.boundary": "no-flux", "fields.eta.gamma1": 8.0})
    y, x = np.mgrid[:56, :56] + 0.5
    inside = np.hypot(x, y) < 36
    sparse = run(job, 2, initial=1 + inside)
    tight = run(job.replace({"time.tolerance": 1e-6}), 2, initial=1 + inside)
    assert sparse.last["eta2"].sum() == pytest.approx(tight.last["eta2"].sum(), rel=3e-3)
    assert sparse.entries_per_cell[-1] < 1.8 < tight.entries_per_cell[-1]


def error_of(tables, starts):
    right = right_answer(written_out(tables, "eta", len(starts)), starts)
    numbers = np.argmax(list(starts.values()), axis=0) + 1
    return right.errors(grow(distpf.load_job(tables), len(starts), right.times, {"eta": numbers}).states)


@pytest.mark.slow
def test_published_molybdenum(on_ranks):
    tables = tomllib.loads((HERE / "published/molybdenum.toml").read_text())
    (errors,) = on_ranks(1, error_of, tables, start_of(distpf.load_job(tables), 4))
    print(errors)
    assert max(errors.values()) < 0.02


@pytest.mark.slow
def test_published_copper_grain_that_passes_a_particle(on_ranks):
    tables = tomllib.loads((HERE.parent / "stepping/published/pinned-copper-grain.toml").read_text())
    tables["fields"]["eta"] |= {"count": "grains", "initial": {"kind": "grains", "count": 2}}
    del tables["define"]["grain"]
    y, x = 20 * (np.mgrid[:25, :50] + 0.5)
    inside = np.hypot(x - 500, y) < 333.333
    (errors,) = on_ranks(1, error_of, tables, {"eta1": 1.0 - inside, "eta2": 1.0 * inside})
    print(errors)
    assert max(errors.values()) < 0.02
