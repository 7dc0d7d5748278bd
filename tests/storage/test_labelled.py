"""A run as a notebook meets it: coordinates, xarray and its display."""

import pickle
import shutil
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from launch import REPOSITORY
from run_helpers import ramp_job, run

import distpf


@pytest.fixture
def copied(member, tmp_path):
    return distpf.open_run(shutil.copytree(member, tmp_path / "run"))


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_values_lie_at_their_coordinates(on_ranks, tmp_path, ndim):
    run(on_ranks, ramp_job(tmp_path, ndim))
    stored = distpf.open_run(tmp_path)
    data, slopes = stored.to_xarray(), dict(zip("xyz"[:ndim], (0.1, 0.3, 0.07), strict=False))
    assert list(data) == ["phi"] and data.phi.dims == ("time", *reversed(slopes))
    assert data.time.values.tolist() == [0, 0.025, 0.05] and data.step[-1] == stored.status["step"]
    assert abs(data.phi.sel(time=0) - sum(slope * data[x] for x, slope in slopes.items())).max() < 1e-15
    corner = dict(list({"x": [3, 1], "y": slice(1, 4), "z": 2}.items())[:ndim])
    assert data.phi.isel(corner).identical(data.phi.compute().isel(corner))
    ramp = sum(slope * x for slope, x in zip(slopes.values(), stored.coordinates, strict=True))
    np.testing.assert_allclose(stored.snapshots[0].read(), ramp, atol=1e-15)


@pytest.mark.parametrize(
    "index",
    [
        {"time": -1, "x": 3, "y": 2},
        {"time": [4, 0, 0], "x": [5, 1], "y": [7, 8, 2]},
        {"time": slice(None, None, -2), "x": slice(40, 3, -7)},
        {"time": 1, "y": 5, "x": [5, 1]},
        {"y": 5, "x": [1, 5]},
        {"time": [], "y": slice(0, 0)},
    ],
    ids=str,
)
def test_a_part_is_what_it_would_be_in_memory(member, index):
    stored = distpf.open_run(member)
    lazy = pickle.loads(pickle.dumps(stored.to_xarray())).phi
    whole = lazy.copy(data=np.stack([snapshot.read() for snapshot in stored.snapshots]))
    assert lazy.isel(index).identical(whole.isel(index))


def test_only_what_is_used_is_read(copied):
    data = copied.to_xarray()
    copied.snapshots[1].path.unlink()
    assert "phi" in repr(data) and "phi" in data._repr_html_()
    assert np.array_equal(data.phi.isel(time=[0, 2])[1], copied.snapshots[2].read())
    with pytest.raises(distpf.InputError, match="open the run again"):
        data.phi.load()


def test_a_run_without_snapshots_and_a_python_without_xarray(copied, monkeypatch):
    shutil.rmtree(copied.directory / "snapshots")
    assert dict(copied.to_xarray().sizes) == {"time": 0, "x": 48, "y": 40}
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        copied.to_xarray()


@pytest.mark.parametrize("name", ["blend", "eq", "sav"])
def test_a_released_run_opens_whole(name):
    stored = distpf.open_run(REPOSITORY / "tests/storage/stored_runs_1" / name)
    data = stored.to_xarray()
    assert list(data) == ["phi"] and np.array_equal(data.phi[-1], stored.snapshots[-1].read())
    assert stored.status["state"] in repr(stored) and "series" in stored._repr_html_()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text = ""
        self.feed(html)

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_a_display(member):
    stored = distpf.open_run(member)
    for shown in (stored, stored.job):
        text = Page(shown._repr_html_()).text
        assert "<i>&" in text and "<b>x</b>" in text and "constraint = lagrange" in text
    assert repr(stored.job) == "<Job <i>&: allen-cahn, 48 x 40 cells, to t = 20>"
    assert repr(stored).endswith("finished at t = 20, 6 snapshots>")
