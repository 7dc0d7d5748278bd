"""Voronoi cells, orientations and the tension of a pair; and what a sparse family cannot go with."""

import numpy as np
import pytest
from polycrystals import POTENTIAL, READ_SHOCKLEY, grow, polycrystal
from reference import grains as reference

import distpf
from distpf.checks.combinations import require_steppable
from distpf.errors import InputError
from distpf.grid import cells
from distpf.initial.orientations import orientations_of
from distpf.initial.starts import check_initial
from distpf.initial.voronoi import Voronoi, drawn_points
from distpf.model import boundaries, model_of
from distpf.model.crystal import from_bunge, misorientation


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_a_box_needs_only_the_points_near_it(boundary):
    grid, box = polycrystal((400, 300), settings={"grid.boundary": boundary}).grid, np.s_[0:1, 270:300, 0:45]
    nearest = Voronoi(grid, 3000, 5, box)
    (points,) = drawn_points(np.array(grid.size), 3000, 5)
    gaps = abs(np.stack(cells.coordinates(grid, box[1:]), axis=-1)[..., None, :] - points)
    gaps = np.minimum(gaps, grid.size - gaps) if boundary == "periodic" else gaps
    assert np.array_equal(nearest(box)[0], (gaps**2).sum(axis=-1).argmin(axis=-1))
    assert len(nearest._kept) < 300


def orientations(settings, grains):
    job = polycrystal(settings=settings)
    return orientations_of(job, model_of(job).grains)(np.asarray(grains))


def test_random_orientations_follow_mackenzie():
    drawn = orientations({}, np.arange(100_000))
    angles = misorientation(drawn[1:], drawn[:-1], "cubic")
    assert angles.mean() == pytest.approx(40.74, abs=0.15) and 62 < angles.max() < 62.8
    assert np.mean(angles < 15) == pytest.approx(24 * (np.pi / 12 - np.sin(np.pi / 12)) / np.pi, rel=0.08)
    assert np.array_equal(orientations({}, [77, 3]), drawn[[77, 3]])


def test_a_texture_has_its_spread_and_its_share():
    drawn = orientations({"fields.eta.initial.texture": {"spread": 3.0, "fraction": 0.9}}, np.arange(20_000))
    turns = np.degrees(2 * np.arccos(abs(drawn[:, 0])))
    assert np.mean(turns < 12) == pytest.approx(0.9, abs=0.01)
    assert np.sqrt(np.mean(turns[turns < 12] ** 2)) == pytest.approx(3.0, rel=0.02)


@pytest.mark.parametrize("symmetry", ["cubic", "hexagonal"])
def test_misorientations_are_those_of_bunges_matrices(symmetry):
    first, second = np.random.default_rng(0).uniform(0, 360, (2, 20, 3))
    expected = [reference.misorientation(*pair, symmetry) for pair in zip(first, second, strict=True)]
    assert misorientation(from_bunge(first), from_bunge(second), symmetry) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("grain,phi1 (rad),Phi (rad),phi2 (rad)\n2,0,0,0\n1,0.5235987755982988,0,0\n", None),
        ("1\t30\t0\t0\r\n2\t0\t0\t0\r\n", None),
        ("# from EBSD\nid;a;b;c\n1;30,0;0;0\n2;0;0;0\n", None),
        ("1,0.5,1,2\n2,0,0,0\n", "its unit is in doubt"),
        ("1,30,0,0\n3,0,0,0\n", "no line for grain 2"),
        ("1,30,0,0\n2,0,0,0\n2,9,0,0\n", "grain 2 more than once"),
        ("1,30,0,0,\n2,0,0,0,\n", None),
        ("phi1,Phi,phi2,id\n1,0,0,30\n2,0,0,9\n", "begins with an angle"),
        ("30,0,0\n0,0,0\n", "has 3 columns"),
        ("1,30,0,0\n2,,0,0\n", "in line 2"),
    ],
)
def test_a_file_of_orientations(tmp_path, text, fault):
    (path := tmp_path / "euler.csv").write_text(text)
    job = polycrystal(grains=2, settings={"fields.eta.initial.orientations": path})
    if fault:
        with pytest.raises(InputError, match=f"fields.eta.initial.orientations: .*{fault}"):
            check_initial(job)
    else:
        turned = orientations_of(job, model_of(job).grains)(np.array([1, 2]))
        assert misorientation(turned[:1], turned[1:], "cubic") == pytest.approx(30)


@pytest.mark.parametrize("energy", [0.4, 0.7, 1.15])
def test_the_tabulated_tension_is_that_of_a_relaxed_boundary(energy):
    job = polycrystal(settings={"fields.eta.boundaries.energy": energy, "fields.eta.gamma1": 1.0})
    tension = reference._Tension(job.tables(), "eta", {})
    excess = boundaries.pair_laws(job, model_of(job).grains).excess[0]
    assert tension._of(excess) / tension._of(0.0) == pytest.approx(energy, rel=2e-3)


FIXED = {"equation": "fixed", "initial": {"kind": "formula", "formula": "0"}}
WALLED = {"grid.boundary": "no-flux"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fields.eta.count": "grain"}, 'count: must be a whole number or "grains"'),
        ({"fields.eta.count": 500}, 'For a polycrystal use "grains"'),
        ({"fields.eta.equation": "cahn-hilliard"}, "equation: cannot go with"),
        ({"fields.eta.constraint": "lagrange"}, "constraint: cannot go with"),
        ({"fields.eta.sum_to_one": True}, "sum_to_one: cannot go with"),
        ({"fields.eta.source": 0.1}, "source: cannot go with"),
        ({"fields.eta.noise.amplitude": 0.1}, "eta.noise: cannot go with"),
        ({"fields.eta.anisotropy": 1}, "anisotropy: cannot go with"),
        ({"fields.eta.mobility": "1 + nx^2"}, "mobility: cannot go with"),
        ({"elasticity": {"young": 1, "poisson": 0.3, "misfit": "sum(eta^2)"}}, "elasticity: cannot go with"),
        ({"noise.temperature": 0.1}, "noise: cannot go with"),
        ({"fields.eta.walls.x_low.value": 1, **WALLED}, "x_low.value: cannot go with"),
        ({"grid.boundary": "relaxing", "grid.wall_rate": 1}, "grid.boundary: cannot go with"),
        ({"scheme.method": "eq"}, "scheme.method: cannot go with"),
        ({"fields.eta.wells": [-1, 1]}, "put the lower well at 0"),
        ({"fields.eta.gamma1": 0}, "gamma1: cannot go with"),
        ({"fields.eta.initial": {"kind": "formula", "formula": "0"}}, "initial.kind: cannot go"),
        ({"fields.zeta": polycrystal().tables()["fields"]["eta"]}, "only one family"),
        ({"fields.eta_grain": FIXED}, "what snapshots hold of eta"),
        ({"analysis.threshold": 0.3}, "analysis.threshold: cannot go with"),
        ({"analysis.field": "eta_grain"}, "Name eta"),
        ({"model.potential": POTENTIAL + " + eta1^2"}, "names eta1"),
        ({"model.potential": POTENTIAL + " + sum(i*eta^2)"}, "names i"),
        ({"fields.eta.mobility": "i"}, "mobility: names i"),
        ({"model.potential": "sum((eta^2 - 1)^2)/4 + 0.75*(sum(eta^2)^2 - sum(eta^4))"}, "count the grains"),
        ({"model.potential": POTENTIAL.replace("0.75", "0.2")}, "does not drive a grain to 0"),
        ({"model.potential": POTENTIAL + " + (sum(eta) - 1)^2"}, "pushes on a grain that is 0"),
        ({"fields.eta.boundaries.energy": "angle/15*(1 - log(angle/15))"}, "carry 0.36 to 1.08"),
        ({"fields.eta.boundaries.energy": 1.2}, "carry 0.36 to 1.08"),
        ({"fields.eta.boundaries.mobility": "1 - angle/50"}, "at 62.8 degrees. Keep it finite"),
        ({"fields.eta.boundaries.mobility": 0}, "nothing would move"),
        ({"fields.eta.boundaries.mobility": "x"}, "boundaries.mobility: .*x.* is not a name"),
        ({"fields.eta.boundaries.symmetry": "trigonal"}, "symmetry: .*hexagonal"),
        ({"fields.eta.boundaries": READ_SHOCKLEY, "fields.eta.mobility": "angle"}, "angle.* is not a name"),
        ({"fields.eta.boundaries": READ_SHOCKLEY, "define.angle": 3}, "define.angle: is the misorientation"),
        ({"fields.eta.boundaries": READ_SHOCKLEY, "fields.eta.count": 8}, "boundaries: needs"),
        ({"fields.eta.initial.texture.spread": 2, "fields.eta.count": 8}, "texture: needs"),
    ],
)
def test_refusals_name_the_cause(settings, message):
    with pytest.raises(InputError, match=message):
        require_steppable(polycrystal(settings=settings))


def test_there_is_no_uniform_state():
    with pytest.raises(InputError, match="has no uniform state"):
        distpf.stability(polycrystal())


def test_a_definition_may_use_the_angle(tmp_path):
    job = polycrystal(settings={"define.low": "angle/100", "fields.eta.boundaries.mobility": "0.5 + low"})
    assert boundaries.pair_laws(job, model_of(job).grains).mobility[-1] == pytest.approx(1.128)


@pytest.mark.slow
def test_grains_that_cease_to_be_local_stop_the_run(on_ranks):
    job = polycrystal(
        (64, 64), 150, 500.0, {"model.potential": POTENTIAL.replace("0.75", "if(t < 1, 0.75, 0.1)")}
    )
    with pytest.raises(AssertionError, match="NumericalError: grains do not stay local"):
        on_ranks(1, grow, job)


def test_a_wide_gap_in_the_map_is_warned_of(on_ranks):
    numbers, job = (
        np.arange(4).reshape(2, 2).repeat(12, axis=0).repeat(12, axis=1),
        polycrystal((24, 24), 4, 0.1),
    )
    numbers[11:13] = -1
    assert not on_ranks(1, grow, job, initial=numbers)[0].warnings
    numbers[8:16] = -1
    assert "25% of the cells are far from any grain" in on_ranks(1, grow, job, initial=numbers)[0].warnings[0]
