"""Contact angles, held values, open walls and shapes, against theory and PFHub."""

import numpy as np
import pytest
from launch import REPOSITORY
from stepping import changed, energy_law_defect, evolve, rms

from distpf.job import load_job

FLORY_HUGGINS = {"potential": "phi*log(phi) + (1 - phi)*log(1 - phi) + 2.6*phi*(1 - phi)", "gamma1": 0.9}
WELLS = {"built-in": {"gamma1": 1.5, "gamma2": 1.0}, "flory-huggins": FLORY_HUGGINS}
MODELS = {"CH": {"equation": "cahn-hilliard"}, "AC-L1": {"equation": "allen-cahn", "constraint": "lagrange"}}
slow = pytest.mark.slow


@pytest.fixture
def run(on_ranks):
    return lambda job, *args, ranks=1: on_ranks(ranks, evolve, job, *args, timeout=900)[0]


def job_of(cells, model, initial, end, walls=None, **settings):
    start = {"kind": "formula", "formula": initial} if isinstance(initial, str) else initial
    tables = {"grid": {"cells": cells, "size": cells}, "model": model, "initial": start, "time": {"end": end}}
    return load_job(tables | ({"walls": walls} if walls else {})).replace(
        {name.replace("_", ".", 1): value for name, value in settings.items()}
    )


def angle_of_drop(phi, height):
    """Of the circle through the contour at 0.5, away from the wall.

    `height(x, y)` is the distance from that.
    """
    points = []
    for axis in (0, 1):
        low, high = (
            np.moveaxis(np.moveaxis(phi - 0.5, axis, 0)[part], 0, axis) for part in (np.s_[:-1], np.s_[1:])
        )
        cells = np.argwhere(low * high < 0) + 0.5
        cells[:, axis] += low[low * high < 0] / (low - high)[low * high < 0]
        points += [(x, y) for y, x in cells if height(x, y) > 5]
    x, y = np.transpose(points)
    (cx, cy, constant), *_ = np.linalg.lstsq(np.c_[2 * x, 2 * y, np.ones(x.size)], x**2 + y**2, rcond=None)
    return np.degrees(np.arccos(-height(cx, cy) / np.sqrt(constant + cx**2 + cy**2)))


def drop(centre, radius):
    return {"kind": "drops", "centers": [centre], "radius": radius, "width": 2.0}


@pytest.mark.parametrize("angle", [45, pytest.param(90, marks=slow), 135])
@pytest.mark.parametrize(
    ("model", "well"),
    [
        ("AC-L1", "built-in"),
        pytest.param("CH", "flory-huggins", marks=slow),
        pytest.param("CH", "built-in", marks=slow),
        pytest.param("AC-L1", "flory-huggins", marks=slow),
    ],
)
def test_a_drop_settles_at_its_contact_angle(run, model, well, angle):
    walls, end = {"y_low": {"contact_angle": angle}}, 6e3 if model == "AC-L1" else 6e5
    result = run(job_of([144, 72], MODELS[model] | WELLS[well], drop([72, 0], 34), end, walls))
    print(found := angle_of_drop(result.phi, lambda x, y: y), result.dt.size)
    assert found == pytest.approx(angle, abs=2)
    assert energy_law_defect(result) < 1e-11 and np.diff(result.energy).max() < 1e-11 * abs(result.energy[0])


@slow
@pytest.mark.parametrize("angle", [45, 135])
@pytest.mark.parametrize(("model", "tilt"), [("AC-L1", 0.3), ("AC-L1", 1.0), ("CH", 0.5)])
def test_a_drop_on_a_tilted_solid(run, model, tilt, angle):
    end = 4e3 if model == "AC-L1" else 3e5
    inside = f"y - 56 - {tilt}*(x - 64)"
    job = job_of([128, 128], MODELS[model] | WELLS["built-in"], drop([64, 56], 28), end, grid_inside=inside)
    result = run(job.replace({"walls.solid.contact_angle": angle}))
    print(found := angle_of_drop(result.phi, lambda x, y: (y - 56 - tilt * (x - 64)) / np.hypot(1, tilt)))
    assert found == pytest.approx(angle, abs=5)


EVERY_WALL = {
    "x_low": {"contact_angle": "60 + y"},
    "x_high": {"value": "0.2 + 0.01*y"},
    "y_low": {"contact_angle": 130},
}


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("model", MODELS)
def test_walls_keep_the_law_and_second_order_on_any_ranks(run, model, method):
    job = job_of(
        [14, 12],
        MODELS[model] | WELLS["built-in"],
        "0.3 + 0.2*cos(x/3)*cos(y/4)",
        2,
        EVERY_WALL,
        scheme_method=method,
    )
    coarse, middle, fine = (run(changed(job, time_step=dt)) for dt in (0.02, 0.01, 0.005))
    assert np.log2(rms(coarse.phi - middle.phi) / rms(middle.phi - fine.phi)) > 1.8
    assert abs(fine.modified_energy[-1] - fine.energy[-1]) < 1e-3 * (fine.energy[0] - fine.energy[-1])
    assert np.abs(run(changed(job, time_step=0.02), ranks=4).phi - coarse.phi).max() < 1e-9
    assert energy_law_defect(run(changed(job, time_step=100, time_end=1000))) < 1e-10


def test_between_held_values_the_profile_is_the_tanh(run):
    walls, x = {"x_low": {"value": 0}, "x_high": {"value": 1}}, (np.arange(400) + 0.5) / 10
    model = {"equation": "allen-cahn", **WELLS["built-in"]}
    result = run(job_of([400], model, "x/40", 200, walls, grid_size=[40]))
    assert np.abs(result.phi - (1 + np.tanh((x - 20) / np.sqrt(6))) / 2).max() < 1e-4
    assert result.energy[-1] == pytest.approx(np.sqrt(1.5) / 3, rel=1e-3)


@pytest.mark.parametrize("solver", ["transform", "multigrid"])
def test_a_flux_supplies_its_volume_and_its_work(run, solver):
    walls = {"x_low": {"flux": "1e-4*y*t"}, "y_high": {"flux": -1e-4}}
    job = job_of([12, 10], MODELS["CH"] | WELLS["built-in"], "0.05", 10, walls, solver_method=solver)
    result = run(job, ranks=2)
    assert result.volume - result.volume[0] == pytest.approx(
        25e-4 * result.time**2 - 12e-4 * result.time, abs=1e-12
    )


def test_a_steady_flow_dissipates_the_work_that_it_brings(run):
    """Through one phase, from a flux to a reservoir: μ falls linearly, and J² L / M is lost."""
    walls = {"x_low": {"flux": 1e-3}, "x_high": {"chemical_potential": 0.02}}
    result = run(job_of([20], MODELS["CH"] | WELLS["built-in"] | {"mobility": 2.0}, "0", 2000, walls))
    phi = result.phi[5:-5]
    assert 2 * phi * (1 - phi) * (1 - 2 * phi) == pytest.approx(
        0.02 + 5e-4 * (14.5 - np.arange(10)), rel=1e-3
    )
    assert result.dissipation[-1] == pytest.approx(1e-6 * 19.5 / 2, rel=1e-4)
    assert result.work[-1] / result.dt[-1] == pytest.approx(1e-3 * 5e-4 * 19.5, rel=1e-4)


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("model", MODELS)
def test_a_rectangle_as_a_shape_is_the_plain_box(run, model, method):
    model, start = MODELS[model] | FLORY_HUGGINS | {"wells": [0, 1]}, "0.45 + 0.2*cos(x/3)*cos(y/4)"
    walls = {side: {"contact_angle": 70} for side in ("x_high", "y_high")}
    box = job_of([14, 11], model, start, 4, walls, time_step=0.1, scheme_method=method, scheme_c0=1e5)
    shape = job_of(
        [20, 16],
        model,
        start,
        4,
        time_step=0.1,
        scheme_method=method,
        scheme_c0=1e5,
        grid_inside="min(14 - x, 11 - y)",
    )
    plain, shaped = run(changed(box, walls=None)), run(shape, ranks=3)
    assert np.abs(shaped.phi[:11, :14] - plain.phi).max() < 1e-9
    assert shaped.energy == pytest.approx(plain.energy, rel=1e-10)
    assert shaped.volume == pytest.approx(plain.volume, rel=1e-12)
    wetted = run(shape.replace({"walls.solid.contact_angle": 70}))
    assert (
        np.abs(wetted.phi[:11, :14] - run(box).phi)[:-4, :-4].max() < 2e-3
    )  # the corner's normal is rounded


def test_each_closed_pore_keeps_its_volume(run):
    job = job_of(
        [30, 14],
        MODELS["CH"] | WELLS["built-in"],
        "0.2 + 0.02*x + 0.1*cos(y)",
        300,
        grid_inside="abs(x - 15.5) - 0.5",
    )
    start, end = run(job, [0.0, 300.0], ranks=2).fields
    for pore in (np.s_[:, :15], np.s_[:, 16:]):
        assert end[pore].sum() == pytest.approx(start[pore].sum(), rel=1e-12)
        assert np.abs(end[pore] - start[pore]).max() > 0.2


@slow
def test_pfhub_1c_at_the_defaults(run):
    times = [20, 50, 100, 200, 1000]
    result = run(load_job(REPOSITORY / "jobs/pfhub-1c.toml"), times)
    print(result.dt.size, energies := np.interp(times, result.time, result.energy))
    assert energies == pytest.approx([21.27, 17.82, 14.24, 11.575, 8.58], rel=0.01)
