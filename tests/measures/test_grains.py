"""The measures of a family, and of a field in a shape, on real ranks."""

from contextlib import closing
from math import pi, sqrt

import numpy as np
import pytest
from test_measures import flooded

from distpf.job import job_from_dict


def measure_in_turn(tables, moments):
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.measures.gauge import Gauge

    job = job_from_dict(tables)
    with closing(Grid(job.grid, parallel.start())) as grid:
        gauge = Gauge(job, grid)
        for stack in moments:
            blocks = [np.array(field.T.reshape(grid.shape)[grid.box], float, order="C") for field in stack]
            row, distributions, _ = gauge.measure(
                0, 0.0, dict(zip(gauge.subject.members, blocks, strict=True))
            )
    return row._asdict() | distributions._asdict()


@pytest.fixture
def measure(on_ranks):
    """The last of some moments, each with the axes (member, x, y, z). 1 to 4 ranks must agree."""

    def call(*moments, **grid):
        count, *cells = np.shape(moments[0])
        tables = {
            "grid": {"cells": cells, "size": cells, "boundary": "periodic", **grid},
            "model": {"potential": "sum(eta^2*(1 - eta)^2)"},
            "fields": {"eta": {"equation": "allen-cahn", "gamma1": 1, "count": count}},
            "time": {"end": 1},
        }
        first, *others = [on_ranks(n, measure_in_turn, tables, moments)[-1] for n in (1, 2, 3, 4)]
        for other in others:
            for name, value in first.items():
                np.testing.assert_allclose(other[name], value, rtol=1e-10, atol=1e-20, err_msg=name)
        return first

    return call


def discs(*centres_and_radii):
    x, y = np.mgrid[:48, :40] + 0.5
    depth = np.max([radius - np.hypot(x - a, y - b) for a, b, radius in centres_and_radii], axis=0)
    return 0.5 + 0.5 * np.tanh(depth / 1.6)


@pytest.mark.parametrize("cells", [[60], [21, 18], [8, 7, 9]])
@pytest.mark.parametrize("walls", ["", "x", "xyz"])
def test_grains_against_a_flood_of_the_mirrored_box(measure, cells, walls):
    stack = np.random.default_rng(4).uniform(0, 0.25, (5, *cells))
    owners = np.where(stack.sum(axis=0) > 0.5, stack.argmax(axis=0), -1)
    has_walls = [name in walls for name in "xyz"[: len(cells)]]
    mirrored = np.pad(owners, [(0, n * wall) for n, wall in zip(cells, has_walls, strict=True)], "symmetric")
    radii = [radius for member in range(5) for radius in flooded(mirrored == member, [True] * 3)[0]]

    found = measure(stack, boundary=["no-flux" if wall else "periodic" for wall in has_walls])
    assert found["grain_count"] == len(radii) / 2 ** sum(has_walls) > 20
    assert found["mean_grain_radius"] == pytest.approx(np.mean(radii), rel=1e-12)
    assert found["grain_fraction"] == (owners >= 0).mean() < 1
    assert found["modes"] @ found["structure_factor"] / owners.size == pytest.approx(found["variance"])
    assert found["variance"] == pytest.approx(sum(member.var() for member in stack))


def test_a_honeycomb_counts_each_boundary_once(measure):
    side, cells = 12, (108, 83)
    size = 9 * side, 4 * sqrt(3) * side
    x, y = np.meshgrid(
        *((np.arange(n) + 0.5) * s / n for n, s in zip(cells, size, strict=True)), indexing="ij"
    )
    stack = np.zeros((4, *cells))
    for column, row in np.ndindex(6, 4):
        dx, dy = x - 1.5 * side * column - 0.3, y - sqrt(3) * side * (row + column % 2 / 2) - 0.4
        squares = sum(((d + s / 2) % s - s / 2) ** 2 for d, s in zip((dx, dy), size, strict=True))
        stack[2 * (column % 2) + row % 2] += np.exp(-squares / 30)
    found = measure(stack / stack.sum(axis=0), size=size)
    assert found["grain_count"] == 24
    assert found["mean_grain_radius"] == pytest.approx(side * sqrt(1.5 * sqrt(3) / pi), rel=1e-3)
    assert found["interface_area"] == pytest.approx(24 * 3 * side, rel=0.03)


def test_precipitates_in_a_matrix_have_their_own_radii_and_outlines(measure):
    found = measure(np.array([discs((12.2, 12.1, 8)), discs((33.4, 26.3, 10))]))
    assert (found["grain_count"], found["mean_grain_radius"]) == (2, pytest.approx(9, rel=5e-3))
    assert found["interface_area"] == pytest.approx(2 * pi * 18, rel=0.01)


@pytest.mark.parametrize(
    ("later", "merged"),
    [
        ([(12, 20, 9), (28, 20, 9)], 1),  # two touch, and the third vanishes
        ([(12, 20, 9), (28, 20, 9), (40, 20, 5)], 2),
        ([(12, 20, 9)], 0),  # two vanish
        ([(14, 21, 6), (29, 19, 6), (42, 20, 3), (20, 5, 3)], 0),  # all move, and one is born
    ],
)
def test_merging_is_told_from_vanishing(measure, later, merged):
    first, last = discs((12, 20, 6), (28, 20, 6), (42, 20, 4)), discs(*later)
    assert measure(np.array([first, 1 - first]), np.array([last, 1 - last]))["merged_grains"] == merged


def test_a_shape_leaves_its_solid_out(measure):
    """Half a disc lies against the solid, whose cells may hold anything."""
    field = discs((24, 20.2, 10))
    field[:24] = np.where(np.arange(40) % 2, np.nan, 1.0)
    found = measure(field[None], inside="x - 24")
    assert (found["droplet_count"], found["droplet_fraction"]) == (1, (field[24:] > 0.5).mean())
    assert found["interface_area"] == pytest.approx(pi * 10, rel=0.01)
    assert found["interface_length_scale"] == pytest.approx(24 * 40 / found["interface_area"])
    assert found["variance"] == pytest.approx(field[24:].var())
    assert np.isnan(found["correlation_length"]) and not found["structure_factor"].size

    family = measure(np.array([field, 1 - field]), inside="x - 24")
    assert (family["grain_fraction"], family["droplet_multiplicity"].sum()) == (1, 2)
    assert family["interface_area"] == pytest.approx(found["interface_area"], rel=1e-4)
