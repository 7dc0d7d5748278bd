"""The measures of a sparse family, from maps of known grains, on real ranks."""

from contextlib import closing
from math import pi, sqrt

import numpy as np
import pytest
from scipy.spatial import KDTree
from studies import grain_tables

from distpf.job import job_from_dict


def take_census(tables, numbers, path=None):
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.measures.gauge import gauge_for

    job = job_from_dict(tables)
    with closing(Grid(job.grid, parallel.start())) as grid:
        block = np.array(numbers.T.reshape(grid.shape)[grid.box], float, order="C")
        fields = {"eta_grain": block, "eta_square_sum": 1.0 * (block >= 0)}
        row, distributions, grains = gauge_for(job, grid).measure(0, 0.0, fields)
        if path:
            grains.write(path, grid.comm, 0, 0.0)
    return row._asdict() | distributions._asdict(), grains.columns()


@pytest.fixture
def census(on_ranks):
    """Of a map with the axes (x, y, z). All numbers of ranks must agree to the bit."""

    def call(numbers, ranks=(1, 3, 4), family=None, **grid):
        tables = grain_tables(list(numbers.shape), 2, **grid)
        tables["fields"]["eta"] |= family or {}
        results = []
        for count in ranks:
            shared, parts = zip(*on_ranks(count, take_census, tables, numbers), strict=True)
            results.append(shared[-1] | {name: np.hstack([p[name] for p in parts]) for name in parts[0]})
            np.testing.assert_equal(results[-1], results[0])
        return results[0]

    return call


def centres(cells, size):
    axes = ((np.arange(n) + 0.5) * side / n for n, side in zip(cells, size, strict=True))
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def nearest(points, cells, size):
    return KDTree(np.mod(points, size), boxsize=size).query(centres(cells, size))[1]


def test_hexagons_on_oblong_cells_with_scattered_numbers(census):
    side = 12
    size = [9 * side, 4 * sqrt(3) * side]
    points = [(1.5 * side * i + 0.3, sqrt(3) * side * (j + i % 2 / 2) + 0.4) for i, j in np.ndindex(6, 4)]
    names = np.array([0, 2**31 - 1, *np.random.default_rng(0).choice(2**30, 22)])
    found = census(names[nearest(points, (108, 120), size)], size=size)
    assert found["number"].tolist() == sorted(names)
    assert (found["grain_count"], found["mean_grain_sides"], set(found["neighbours"])) == (24, 6, {6})
    assert found["volume"] == pytest.approx(1.5 * sqrt(3) * side**2, rel=0.02)
    assert found["mean_grain_radius"] == pytest.approx(side * sqrt(1.5 * sqrt(3) / pi), rel=1e-3)
    assert found["interface_area"] == pytest.approx(24 * 3 * side, rel=0.01)
    assert found["misorientation_area"].sum() == pytest.approx(found["interface_area"])
    assert found["variance"] == pytest.approx(1 - 1 / 24, rel=1e-4)


def test_kelvin_cells_have_fourteen_faces(census):
    corners = 16.0 * np.array(list(np.ndindex(3, 3, 3))) + (0.13, 0.31, 0.22)
    found = census(nearest([*corners, *corners + 8], (48,) * 3, (48,) * 3))
    assert (found["grain_count"], set(found["neighbours"])) == (54, {14})
    edge = 16 / sqrt(8)
    assert found["interface_area"] == pytest.approx(54 * (3 + 6 * sqrt(3)) * edge**2, rel=0.03)


@pytest.mark.parametrize(("cells", "area"), [((50, 47), 2 * pi * 14), ((36, 34, 35), 4 * pi * 14**2)])
def test_a_round_grain_has_no_staircase(census, cells, area):
    is_within = np.linalg.norm(centres(cells, cells) - 17.2, axis=-1) < 14
    for around, neighbours in ((-1, [0]), (3, [1, 1])):
        found = census(np.where(is_within, 7, around))
        assert found["interface_area"] == pytest.approx(area, rel=0.01)
        assert found["mean_grain_radius"] == pytest.approx(14, rel=0.005)
        assert (found["grain_count"], found["spanning_clusters"]) == (1, around > 0)
        assert found["neighbours"].tolist() == neighbours


@pytest.mark.parametrize("cells", [[40], [5, 4], [21, 18], [19, 1, 14], [8, 7, 9]])
@pytest.mark.parametrize("boundary", ["periodic", "no-flux"])
def test_the_table_against_a_count_cell_by_cell(census, cells, boundary):
    numbers = np.random.default_rng(1).integers(-1, np.prod(cells) // 5, cells)
    sizes = dict(zip(*np.unique(numbers[numbers >= 0], return_counts=True), strict=True))
    least = max(3, 2 ** sum(n > 1 for n in cells))
    touching = {grain: set() for grain, size in sizes.items() if size >= least}
    for cell in np.ndindex(*cells):
        for step in np.eye(len(cells), dtype=int):
            if boundary == "periodic" or (cell + step < cells).all():
                a, b = numbers[cell], numbers[tuple((cell + step) % cells)]
                if a != b and a in touching and b in touching:
                    touching[a].add(b)
                    touching[b].add(a)
    found = census(numbers, boundary=boundary)
    assert found["number"].tolist() == list(touching)
    assert found["volume"].tolist() == [sizes[grain] for grain in touching]
    assert found["neighbours"].tolist() == [len(others) for others in touching.values()]


def test_a_remnant_is_no_grain_and_no_neighbour(census):
    squares = np.kron(np.arange(16).reshape(4, 4), np.ones((6, 6), int))
    squares[5:7, 2], squares[14, 14] = 100, 101
    found = census(squares)
    assert (found["grain_count"], found["mean_grain_sides"], found["number"].max()) == (16, 4, 15)


def test_walls_are_mirrors_for_the_sizes_and_cut_grains_give_no_sides(census):
    cubes = np.kron(np.arange(64).reshape(4, 4, 4), np.ones((6, 6, 6), int))[3:-3, 3:-3, 3:-3]
    found = census(cubes, boundary="no-flux")
    assert (found["grain_count"], found["mean_grain_sides"], found["is_cut"].sum()) == (27, 6, 56)
    assert found["mean_grain_radius"] == pytest.approx(6 * (3 / 4 / pi) ** (1 / 3))


@pytest.mark.slow
@pytest.mark.parametrize("grid", [{"boundary": "no-flux"}, {"inside": "60 - sqrt((x - 60)^2 + (y - 60)^2)"}])
def test_cut_grains_do_not_bias_the_sides(census, grid):
    """Windows on one pattern of very unequal grains, whose small ones have few sides and are seldom cut."""
    random = np.random.default_rng(2)
    points, weights = random.uniform(0, 480, (2400, 2)), random.uniform(0, 14, (2400, 1))
    lifted = np.pad(centres((480, 480), (480, 480)), [(0, 0), (0, 0), (0, 1)])
    pattern = KDTree(np.hstack([points, weights]), boxsize=480).query(lifted)[1]
    windows = [
        census(np.roll(pattern, (60 * i, 60 * j), (0, 1))[:120, :120], ranks=[2], **grid)
        for i, j in np.ndindex(8, 8)
    ]
    counts = [window["grain_count"] for window in windows]
    mean = np.average([window["mean_grain_sides"] for window in windows], weights=counts)
    unweighted = np.hstack([window["neighbours"][~window["is_cut"]] for window in windows]).mean()
    truth = census(pattern, ranks=[1])["mean_grain_sides"]
    assert abs(mean - truth) < 0.025 < 0.06 < truth - unweighted


def test_the_solid_is_left_out(census):
    stripes = np.repeat(np.arange(4.0), 8)[:, None] + np.zeros(20)
    stripes[:, 12:] = np.nan
    found = census(stripes, inside="12 - y")
    assert (found["interface_area"], found["grain_fraction"]) == (pytest.approx(48), 1)
    assert found["is_cut"].all()
    assert np.isnan(found["mean_grain_sides"])


@pytest.mark.parametrize(
    ("symmetry", "expected"), [("cubic", {20: 40, 40: 20}), ("hexagonal", {10: 40, 20: 20})]
)
def test_misorientations_are_weighted_by_area(census, tmp_path, symmetry, expected):
    (tmp_path / "euler.csv").write_text("1,0,0,0\n2,50,0,0\n3,70,0,0\n")
    start = {"kind": "grains", "count": 3, "orientations": str(tmp_path / "euler.csv")}
    stripes = np.repeat([1, 2, 3], 8)[:, None] + np.zeros(20)
    found = census(stripes, family={"initial": start, "boundaries": {"symmetry": symmetry}})
    assert {
        int(a): area
        for a, area in zip(found["misorientation"], found["misorientation_area"], strict=True)
        if area
    } == expected


@pytest.mark.parametrize("ranks", [1, 4])
@pytest.mark.parametrize("grains", [0, 1, 30])
def test_the_table_is_written_by_all_ranks(on_ranks, tmp_path, ranks, grains):
    import h5py

    numbers = np.full((32, 8), -1)
    numbers[:grains] = 5 * np.arange(grains)[::-1, None]
    on_ranks(ranks, take_census, grain_tables([32, 8], 2), numbers, tmp_path / "table.h5")
    with h5py.File(tmp_path / "table.h5") as file:
        assert file["number"][:].tolist() == list(range(0, 5 * grains, 5))
        assert file["cells"][:].tolist() == [8] * grains
