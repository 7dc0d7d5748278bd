"""The measures on fields whose answers are known, on real ranks."""

from contextlib import closing
from itertools import product
from math import hypot, pi

import numpy as np
import pytest

from distpf.job import job_from_dict

J0_IS_HALF, SINC_IS_HALF = 1.5211440577, 1.8954942670


def measure_on_this_rank(tables, field):
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.measures.gauge import Gauge

    job = job_from_dict(tables)
    with closing(Grid(job.grid, parallel.start())) as grid:
        block = np.ascontiguousarray(field.reshape(grid.shape)[grid.box], dtype=float)
        row, distributions, _ = Gauge(job, grid).measure(0, 0.0, {"phi": block})
    return row._asdict() | distributions._asdict()


@pytest.fixture
def measure(on_ranks):
    """Measures function(x, y, z) on each number of ranks, and checks that all agree."""

    def call(function, cells, size=None, boundary="periodic", ranks=(1, 2, 3, 4), wells=(0, 1), **analysis):
        size = size or cells
        tables = {
            "grid": {"cells": cells, "size": size, "boundary": boundary},
            "model": {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1, "wells": wells},
            "initial": {"kind": "formula", "formula": "0"},
            "time": {"end": 1},
            "analysis": analysis,
        }
        centres = [(np.arange(n) + 0.5) * side / n for n, side in zip(cells, size, strict=True)]
        field = function(*np.meshgrid(*centres, indexing="ij")).T
        first, *others = [found for n in ranks for found in on_ranks(n, measure_on_this_rank, tables, field)]
        for other in others:
            for name, value in first.items():
                noise = 1e-25 * np.prod(size) if name == "structure_factor" else 1e-25
                np.testing.assert_allclose(other[name], value, rtol=1e-10, atol=noise, err_msg=name)
        first["sizes"] = np.repeat(first["droplet_volume"], first["droplet_multiplicity"])
        return first

    return call


def profile(depth, width=0.8):
    return 0.5 + 0.5 * np.tanh(depth / (2 * width))


def ball(radius, centre, period=np.inf):
    def field(*position):
        offsets = [np.minimum(abs(x - c), period - abs(x - c)) for x, c in zip(position, centre, strict=True)]
        return profile(radius - np.sqrt(sum(offset**2 for offset in offsets)))

    return field


@pytest.mark.parametrize("waves", [(3, 0), (0, 3), (2, 2), (4, 2), (1, 5), (3, -2)])
@pytest.mark.parametrize("cells", [[96, 96], [131, 77]])
def test_stripes_at_any_angle(measure, waves, cells):
    k = 2 * pi * hypot(*waves) / 96
    found = measure(
        lambda x, y: 0.5 + 0.4 * np.sin(2 * pi * (waves[0] * x + waves[1] * y) / 96 + 0.3), cells, [96, 96]
    )
    assert found["interface_length_scale"] == pytest.approx(pi / k, rel=2e-3)
    assert found["correlation_length"] == pytest.approx(J0_IS_HALF / k, rel=1e-8)
    assert found["variance"] == pytest.approx(0.08)
    assert found["wavenumber"][np.argmax(found["structure_factor"])] == pytest.approx(k, abs=pi / 96)
    assert (found["droplet_count"], found["spanning_clusters"]) == (0, np.gcd(*waves))  # they wind round


@pytest.mark.parametrize(("cells", "tolerance"), [([64, 64], 2e-3), ([101, 53], 4e-3)])
def test_a_disc(measure, cells, tolerance):
    found = measure(ball(20, (30.3, 33.1)), cells, [64, 64], "no-flux")
    assert found["interface_area"] == pytest.approx(2 * pi * 20, rel=tolerance)
    assert found["mean_droplet_radius"] == pytest.approx(20, rel=tolerance)
    assert found["droplet_count"] == 1


def test_a_staircase_disc_is_nearly_round(measure):
    found = measure(lambda x, y: 1.0 * (np.hypot(x - 30.3, y - 33.1) < 20), [64, 64])
    assert found["interface_area"] == pytest.approx(2 * pi * 20, rel=0.025)  # its faces add up to 27% more


@pytest.mark.parametrize("degrees", [0, 20, 45, 70])
def test_an_ellipse_at_any_angle(measure, degrees):
    def ellipse(x, y):
        turned = (x - 40.2 + 1j * (y - 39.7)) * np.exp(-1j * np.radians(degrees))
        return profile(15 * (1 - np.hypot(turned.real / 30, turned.imag / 15)))

    assert measure(ellipse, [80, 80], ranks=[4])["interface_area"] == pytest.approx(145.3267, rel=3e-3)


def test_spheres(measure):
    big, small = ball(9, (12.2, 13.4, 12.7), 40), ball(6, (30.1, 39, 0.4), 40)
    found = measure(lambda *at: big(*at) + small(*at), [40, 47, 36], [40, 40, 40])
    assert found["interface_area"] == pytest.approx(4 * pi * (81 + 36), rel=5e-3)
    assert found["sizes"] == pytest.approx([4 * pi / 3 * 6**3, 4 * pi / 3 * 9**3], rel=0.015)


def test_a_plane_wave_in_three_dimensions(measure):
    k = 2 * pi * 3 / 36
    found = measure(lambda x, y, z: 0.5 + np.cos(2 * pi * (x + 2 * y + 2 * z) / 36 + 0.1), [36, 36, 36])
    assert found["correlation_length"] == pytest.approx(SINC_IS_HALF / k, rel=1e-8)
    assert found["interface_length_scale"] == pytest.approx(pi / k, rel=5e-3)


@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_a_line(measure, boundary):
    found = measure(lambda x: 0.5 + np.cos(4 * pi * x), [200], [2], boundary)
    assert (found["interface_area"], found["droplet_count"]) == (pytest.approx(8), 4)
    assert found["correlation_length"] == pytest.approx((pi / 3) / (4 * pi))
    assert found["sizes"].sum() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize(
    ("boundary", "pieces"), [("periodic", 1), (["periodic", "no-flux"], 2), ("no-flux", 4)]
)
def test_a_drop_cut_by_a_corner(measure, boundary, pieces):
    found = measure(ball(12, (0, 0), 48), [48, 48], boundary=boundary)
    assert found["sizes"] == pytest.approx([pi * 144 / pieces] * pieces, rel=0.012)
    whole = measure(ball(12, (24, 24)), [48, 48], ranks=[1])
    assert found["interface_area"] == pytest.approx(whole["interface_area"], rel=1e-6)
    assert found["sizes"].sum() == whole["sizes"].sum()
    assert (found["droplet_count"], found["mean_droplet_radius"]) == (1, whole["mean_droplet_radius"])


@pytest.mark.parametrize(
    "cells", [[90, 90], [31, 31]]
)  # four ranks cut the first into slabs, the second 2 x 2
def test_a_spiral_across_all_ranks_is_one_droplet(measure, cells):
    def spiral(x, y):
        from_centre = x - cells[0] / 2 + 1j * (y - cells[0] / 2)
        angles = np.linspace(pi, 2 * pi * (cells[0] / 2 - 3) / 6, 2000)
        curve = 6 * angles / (2 * pi) * np.exp(1j * angles)
        return profile(1.4 - abs(from_centre[..., None] - curve).min(axis=-1))

    found = measure(spiral, cells)
    x, y = np.meshgrid(*[np.arange(cells[0]) + 0.5] * 2)
    assert found["sizes"].tolist() == [(spiral(x, y) > 0.5).sum()]


@pytest.mark.parametrize("cells", [[37, 53], [9, 11, 7], [4, 1], [3, 2]])
def test_noise_against_serial_labelling_and_parseval(measure, cells):
    from scipy import ndimage

    noise = np.random.default_rng(1).uniform(-0.2, 1, cells)
    found = measure(lambda *_: noise, cells, boundary="no-flux")
    labels, _ = ndimage.label(noise > 0.5)
    assert found["sizes"].tolist() == sorted(np.bincount(labels.ravel())[1:])
    assert found["modes"].sum() == noise.size - 1
    assert found["modes"] @ found["structure_factor"] / noise.size == pytest.approx(noise.var())


def flooded(inside, periodic):
    """The radii of the droplets, and the number of spanning clusters, one cell at a time."""
    left, radii, spanning = set(map(tuple, np.argwhere(inside).tolist())), [], 0
    while left:
        cluster = [left.pop()]
        for cell in cluster:
            for axis, step in product(range(inside.ndim), (-1, 1)):
                there = (cell[axis] + step) % inside.shape[axis] if periodic[axis] else cell[axis] + step
                if (neighbour := (*cell[:axis], there, *cell[axis + 1 :])) in left:
                    left.remove(neighbour)
                    cluster.append(neighbour)
        if any(len(set(own)) == n for own, n in zip(zip(*cluster, strict=True), inside.shape, strict=True)):
            spanning += 1
        else:
            radii.append((len(cluster) / (2, pi, 4 * pi / 3)[inside.ndim - 1]) ** (1 / inside.ndim))
    return radii, spanning


@pytest.mark.parametrize(("cells", "share"), [([60], 0.4), ([37, 34], 0.35), ([11, 9, 10], 0.2)])
@pytest.mark.parametrize("walls", ["", "x", "xyz"])
def test_droplets_against_a_flood_of_the_mirrored_box(measure, cells, share, walls):
    """Mirrored at its walls, the box is periodic and holds only whole droplets."""
    inside = np.random.default_rng(3).random(cells) < share
    if inside.ndim > 1:
        inside[:, 4] = True  # a sheet or a line that spans the box
    has_walls = [name in walls for name in "xyz"[: inside.ndim]]
    mirrored = np.pad(inside, [(0, n * wall) for n, wall in zip(cells, has_walls, strict=True)], "symmetric")
    radii, _ = flooded(mirrored, [True] * 3)

    boundary = ["no-flux" if wall else "periodic" for wall in has_walls]
    found = measure(lambda *_: 1.0 - inside, cells, boundary=boundary)  # the minority is the lower phase
    assert found["droplet_count"] == len(radii) / 2 ** sum(has_walls) > 5
    assert found["mean_droplet_radius"] == pytest.approx(np.mean(radii), rel=1e-12)
    assert found["spanning_clusters"] == flooded(inside, np.logical_not(has_walls))[1] >= (inside.ndim > 1)
    assert (found["droplet_fraction"], found["droplets_above"]) == (inside.mean(), 0)


def test_the_correlation_length_against_the_direct_correlation(measure):
    from scipy import ndimage

    field = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(128, 128)), 4, mode="wrap")
    correlation = np.fft.ifft2(abs(np.fft.fft2(field - field.mean())) ** 2).real
    circle = measure(lambda x, y: field, [128, 128])["correlation_length"] * np.exp(
        2j * pi * np.arange(64) / 64
    )
    on_circle = ndimage.map_coordinates(correlation, [circle.real, circle.imag], mode="grid-wrap")
    assert on_circle.mean() / correlation[0, 0] == pytest.approx(0.5, abs=1e-4)


def test_other_wells_and_units_change_nothing_but_the_scale(measure):
    drop = ball(10.01, (20.3, 15.1))
    plain = measure(drop, [40, 32], ranks=[1])
    scaled = measure(
        lambda x, y: 0.3 + 0.4 * drop(x * 1e9, y * 1e9), [40, 32], [40e-9, 32e-9], wells=[0.3, 0.7]
    )
    for name, power in [("interface_area", 1), ("correlation_length", 1), ("variance", 0), ("sizes", 2)]:
        assert scaled[name] / 1e-9**power == pytest.approx(plain[name], rel=1e-9)


def test_threshold_and_droplet_phase(measure):
    def hollow(x, y):
        return np.hypot(x - 24.2, y - 23.9) / 20

    found = measure(hollow, [48, 48], boundary="no-flux", threshold=0.75, droplet_phase="lower")
    assert found["mean_droplet_radius"] == pytest.approx(15, rel=5e-3)
    assert found["interface_area"] == pytest.approx(2 * pi * 15, rel=3e-3)


@pytest.mark.parametrize("value", [0.1, 0.9])
def test_one_phase_has_no_length(measure, value):
    found = measure(lambda x, y: np.full_like(x, value), [13, 10])
    assert (found["interface_area"], found["droplet_count"]) == (0, 0)
    assert np.isnan(found["interface_length_scale"]) and np.isnan(found["correlation_length"])


@pytest.mark.parametrize("axis", [0, 2])
@pytest.mark.parametrize("thickness", [1e-3, 500.0])
def test_an_axis_of_one_cell_is_no_dimension(measure, axis, thickness):
    disc, cells, size = ball(9, (20, 16)), [40, 32], [40, 32]
    plain = measure(disc, cells, ranks=(1,))
    cells, size = [*cells[:axis], 1, *cells[axis:]], [*size[:axis], thickness, *size[axis:]]
    flat = measure(lambda *at: disc(*at[:axis], *at[axis + 1 :]), cells, size, ranks=(1, 2))
    assert flat["mean_droplet_radius"] == pytest.approx(9, rel=0.01)
    for name in ("mean_droplet_radius", "correlation_length", "wavenumber", "structure_factor"):
        assert flat[name] == pytest.approx(plain[name], rel=1e-9, abs=1e-20)
