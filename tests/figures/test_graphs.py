"""What each graph puts on its axes, and the numbers that it gives back."""

import io
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from launch import REPOSITORY
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

import distpf
from distpf.figures import animation, fonts, montage
from distpf.figures.fields import draw_field
from distpf.figures.gallery import PANELS
from distpf.figures.isosurface import draw_isosurface
from distpf.figures.style import new_figure
from distpf.study.groups import group_by_seed
from distpf.study.members import find_members


@pytest.fixture
def ax():
    return new_figure(2.8, 2.8, dpi=60).add_subplot()


def job(cells, size):
    model = {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1}
    return distpf.load_job({"grid": {"cells": cells, "size": size}, "model": model, "time": {"end": 1}})


def reader(field):
    return lambda index, member: field[index]


@pytest.mark.parametrize("name", ["length", "radius", "count", "rate", "structure", "energy", "step"])
def test_the_numbers_are_those_that_are_drawn(ax, drops, name):
    numbers = PANELS[name](ax, group_by_seed(find_members([drops]), (4, 60)))
    drawn = [line.get_xydata().T.tolist() for line in ax.lines]
    assert numbers and all(
        [column.tolist() for column in list(block.values())[-2:]] in drawn for block in numbers
    )


def test_scaled_sizes_are_a_density_beside_the_theory(ax, drops):
    measured, theory = PANELS["scaled_sizes"](ax, group_by_seed(find_members([drops]), (4, 60)))
    assert measured["density"].sum() * 0.1 == pytest.approx(1)
    assert measured["density"] @ measured["scaled_radius"] * 0.1 == pytest.approx(1, abs=0.03)
    assert theory["curve"] == "Wagner, 2D"


@pytest.mark.parametrize("window", [None, (4, 20)])
def test_lengths_from_before_the_separation_stretch_no_axis(ax, sweep, window):
    groups = group_by_seed(find_members([sweep]), window)
    lengths = groups[0].seeds[0]["interface_length_scale"]
    lengths[1:4] = 1e4  # as when a few cells first cross the threshold
    PANELS["length"](ax, groups)
    assert lengths[-1] < ax.get_ylim()[1] < 1000


def test_ticks_are_short_in_si_units_and_nan_is_masked(ax):
    field = np.where(np.arange(16) < 8, np.nan, np.ones((16, 1)))
    draw_field(ax, job([16, 16], 1.28e-7), reader(field))
    FigureCanvasAgg(ax.figure).draw()
    assert (ax.get_xlabel(), [tick.get_text() for tick in ax.get_xticklabels()][:3]) == (
        "x  (×10⁻⁹)",
        ["0", "50", "100"],
    )
    assert ax.images[0].get_array().mask.sum() == 128


def test_a_curve_of_many_domains_shows_a_legible_part(ax):
    field = 0.5 + 0.5 * np.sin(np.arange(100_000) / 3.3)
    (numbers,) = draw_field(ax, job([100_000], 1e5), reader(field))
    assert np.array_equal(numbers["phi"], field[:390]) and ax.get_xlim() == (0, 390)
    assert "390 of 100,000 cells" in ax.get_xlabel()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_isosurface_of_a_ball_is_its_sphere(ax, sign):
    z, y, x = np.meshgrid(
        *((np.arange(n) + 0.5) / n * side for n, side in [(20, 2), (40, 3), (30, 4)]), indexing="ij"
    )
    field = 0.5 + sign * 0.5 * np.tanh((0.7 - np.sqrt((x - 2.5) ** 2 + (y - 1) ** 2 + (z - 1.1) ** 2)) / 0.3)
    field[:, :, :3] = np.nan
    (seen,) = draw_isosurface(ax, job([30, 40, 20], [4, 3, 2]), reader(field), pixels=200)
    distances = np.sqrt((seen["x"] - 2.5) ** 2 + (seen["y"] - 1) ** 2 + (seen["z"] - 1.1) ** 2)
    assert distances == pytest.approx(0.7, abs=0.015)
    left, right, bottom, top = ax.images[0].get_extent()
    covered = (ax.images[0].get_array()[..., 3] > 0).mean() * (right - left) * (top - bottom)
    assert covered == pytest.approx(np.pi * (0.7 / 4) ** 2, rel=0.03)


def test_a_name_in_any_script_is_drawn_or_spelt_with_no_warning(ax):
    ax.set_title("быстро 液滴 \u0378")  # no font has the last, which is unassigned
    fonts.legible(ax)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for file_format in ("png", "pdf"):
            ax.figure.savefig(io.BytesIO(), format=file_format)
    assert ax.get_title() in ("быстро 液滴 [0378]", "быстро [6DB2][6EF4] [0378]")


def test_a_stopped_run_shows_where_it_stopped(tmp_path):
    directory = shutil.copytree(REPOSITORY / "tests/storage/stored_runs_2/following", tmp_path / "run")
    run = distpf.open_run(directory)
    figure, numbers = montage.snapshots(group_by_seed(find_members([directory])))
    assert [block["time"] for block in numbers] == [0, run.status["time"]]
    assert figure.axes[-1].get_title().endswith("(stopped)")
    assert numbers[-1]["phi"].mean() * np.prod(run.job.grid.size) == pytest.approx(run.series["volume"][-1])
    assert not np.array_equal(numbers[0]["phi"], numbers[-1]["phi"])


def test_the_mp4_plays_its_pictures_in_order():
    ffmpeg = animation.find_ffmpeg()
    film = animation.mp4([Image.new("RGB", (33, 21), (grey,) * 3) for grey in (0, 120, 240)], ffmpeg)
    arguments = [ffmpeg, "-i", "-", "-f", "rawvideo", "-pix_fmt", "gray", "-"]
    played = subprocess.run(arguments, input=film, capture_output=True, check=True, timeout=60).stdout
    greys = np.frombuffer(played, np.uint8).reshape(-1, 20, 32).mean(axis=(1, 2))
    assert greys[[5, 20, -1]] == pytest.approx([0, 120, 240], abs=3)
