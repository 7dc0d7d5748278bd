"""The maps and graphs of a sparse family."""

import csv
from math import cos, pi, radians

import numpy as np
import pytest
from studies import grain_tables, succeed

import distpf
from distpf.errors import InputError
from distpf.figures.fields import SOLID, draw_field
from distpf.figures.isosurface import draw_isosurface
from distpf.figures.pole_colours import pole_colours
from distpf.figures.polycrystal import random_misorientations
from distpf.figures.style import new_figure
from distpf.model.crystal import from_bunge

RED, GREEN, BLUE = np.eye(3).tolist()


def axes():
    return new_figure(4, 3).add_subplot()


def drawn(numbers, draw=draw_field):
    """The axes and the numbers of a picture of a sharp map, which is in the order (z, y, x)."""
    fields = {"eta_grain": numbers, "eta_square_sum": np.where(np.isnan(numbers), np.nan, numbers >= 0)}
    job = distpf.load_job(grain_tables(list(numbers.shape[::-1]), 2))
    return (ax := axes()), draw(ax, job, lambda index, name: fields[name][index])[0]


def test_the_graphs_show_the_fits_beside_theory(grown):
    study = distpf.open_study(grown, window=(20, 100))
    (fits,) = (row for row in study.fits if row["length"] == "mean_grain_radius")
    for graph, phrases in {
        "rate": [f"K = {fits['rate']:.3f}", "Hillert: K = 0.25"],
        "scaled_sizes": [f"distance {fits['distance']:.3f}", "Hillert, 2D"],
        "sides": [f"mean {fits['sides']:.2f}"],
        "von_neumann": [f"slope {fits['slope']:.2f}", "von Neumann: slope 1.05"],
        "misorientations": ["t = 0", "t = 100", "random, cubic"],
    }.items():
        legend = " ".join(distpf.plot(study, graph, ax=axes()).get_legend_handles_labels()[1])
        assert all(phrase in legend for phrase in phrases), legend


@pytest.mark.slow
def test_plot_writes_every_figure_with_its_numbers(cli, grown, tmp_path):
    succeed(cli("plot", grown, "-o", ".", "--csv", "--window", 20, 100, "--colour", "orientation"))
    expected = {"snapshots", "length", "grains", "rate", "scaled_sizes", "sizes", "sides", "von_neumann"}
    expected |= {"misorientations", "energy", "dissipation", "step"}
    assert {path.stem for path in tmp_path.glob("*.png")} == expected
    assert (tmp_path / "animation.gif").exists()
    tables = {
        name: list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines())) for name in expected
    }
    assert sum(int(r["neighbours"]) * float(r["share"]) for r in tables["sides"]) == pytest.approx(6, abs=0.1)
    assert all(
        float(r["theory"]) == pytest.approx(pi / 3 * (int(r["sides"]) - 6)) for r in tables["von_neumann"]
    )
    assert tables["scaled_sizes"][-1]["curve"] == "Hillert, 2D"
    assert tables["misorientations"][-1]["curve"] == "random, cubic"


@pytest.mark.slow
def test_the_report_has_the_laws_of_grains(cli, grown, tmp_path):
    succeed(cli("report", grown, "-o", "page.html", "--no-animation"))
    page = (tmp_path / "page.html").read_text()
    assert "slope (sides - 6)" in page and 'alt="von_neumann"' in page and "✗" not in page


@pytest.mark.parametrize("colour", ["number", "orientation"])
def test_a_grain_keeps_its_colour_and_boundaries_are_darker(grown, colour):
    run = distpf.open_run(grown)
    early, late = (
        distpf.plot(run, ax=axes(), time=t, colour=colour).images[0].get_array() for t in (80, 100)
    )
    numbers, squares = (
        [s.read(field=f"eta_{n}") for s in run.snapshots[-2:]] for n in ("grain", "square_sum")
    )
    is_within = (numbers[0] == numbers[1]) & (np.min(squares, axis=0) > 0.97)
    assert is_within.mean() > 0.1
    np.testing.assert_allclose(early[is_within], late[is_within], atol=0.01)
    assert late[squares[1] < 0.54].max() < 0.36 < late[is_within].max(axis=-1).min()


def test_pores_are_white_and_the_solid_is_grey():
    ax, numbers = drawn(np.repeat([[np.nan, -1, 0, 2**31 - 1]], 6, axis=1) + np.zeros((8, 1)))
    solid, pore, first, last = ax.images[0].get_array()[0, ::6]
    assert (solid.tolist(), pore.tolist()) == (pytest.approx(SOLID), [1, 1, 1])
    assert abs(first - last).max() > 0.1
    np.testing.assert_equal(numbers["grain of eta"][0, ::6], [np.nan, -1, 0, 2**31 - 1])
    assert not ax.child_axes


def test_fine_grains_get_an_inset_of_every_cell():
    ax, _ = drawn(np.kron(np.arange(150**2).reshape(150, 150), np.ones((8, 8))))
    (inset,) = ax.child_axes
    left, right, bottom, top = inset.images[0].get_extent()
    assert inset.images[0].get_array().shape[:2] == (top - bottom, right - left) == (160, 160)
    assert ax.patches[0].get_xy() == (left, bottom)


def test_a_line_of_grains_and_a_box_of_them():
    ax, _ = drawn(np.repeat([5.0, 9.0], 10))
    assert len(np.unique(ax.images[0].get_array()[0], axis=0)) == 2
    _, seen = drawn(np.kron(np.arange(8.0).reshape(2, 2, 2), np.ones((6, 6, 6))), draw_isosurface)
    assert set(seen["grain of eta"]) == set(range(8)) - {2}  # the far corner is hidden


@pytest.mark.parametrize(
    ("symmetry", "angles", "colour"),
    [
        ("cubic", (33, 0, 0), RED),
        ("cubic", (10, 90, 90), RED),
        ("cubic", (70, 45, 0), GREEN),
        ("cubic", (20, np.degrees(np.arccos(3**-0.5)), 135), BLUE),
        ("hexagonal", (12, 180, 7), RED),
        ("hexagonal", (50, 90, 30), GREEN),
        ("hexagonal", (50, 90, 0), BLUE),
    ],
)
def test_the_corners_of_the_inverse_pole_figure(symmetry, angles, colour):
    assert pole_colours(from_bunge(np.array([angles])), symmetry)[0] == pytest.approx(colour, abs=1e-6)


@pytest.mark.parametrize(("symmetry", "rotations", "largest"), [("cubic", 24, 45), ("hexagonal", 12, 30)])
def test_random_misorientations_start_as_mackenzie_found(symmetry, rotations, largest):
    exact = [rotations / 180 * (1 - cos(radians(angle + 0.5))) for angle in range(largest)]
    assert random_misorientations(symmetry)[:largest] == pytest.approx(exact, abs=8e-4)


def test_a_colour_that_cannot_be_given_is_refused(grown, member):
    for directory, graph, colour, cause in [
        (grown, "field", "size", 'colour must be "number" or "orientation"'),
        (grown, "sides", "orientation", "colour is only for field and isosurface"),
        (member, "field", "orientation", 'only a family with count = "grains"'),
    ]:
        with pytest.raises(InputError, match=cause):
            distpf.plot(distpf.open_run(directory), graph, ax=axes(), colour=colour)
