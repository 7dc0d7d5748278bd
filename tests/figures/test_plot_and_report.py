"""`plot` and `report` on real runs."""

import csv
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from launch import ENVIRONMENT
from PIL import Image
from studies import FIGURES, JOB, succeed

from distpf import open_run


def test_plot_draws_every_figure_without_a_display_or_mpi(tmp_path, sweep, member):
    shutil.copytree(member, copy := tmp_path / "$\\frac$")  # a repeat, so that it is labelled by its path
    script = "import sys, distpf.cli as c; c.cli(standalone_mode=False); exit('mpi4py.MPI' in sys.modules)"
    arguments = [sys.executable, "-c", script, "plot", sweep, copy, "--window", "4", "20", "--csv"]
    environment = {**ENVIRONMENT, "DISPLAY": "", "MPLBACKEND": "TkAgg"}
    succeed(
        subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    )
    for name in FIGURES:
        pixels = np.asarray(Image.open(tmp_path / f"plots/{name}.png").convert("RGB")).astype(int)
        assert (np.ptp(pixels, axis=2) > 60).sum() > 300, f"{name} has no coloured data"
        assert all((edge == 255).all() for edge in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1])), name
        assert (tmp_path / f"plots/{name}.csv").read_text().count("\n") > 20
    assert (tmp_path / "plots/animation.mp4").stat().st_size > 1000
    assert Image.open(tmp_path / "plots/animation.gif").n_frames == 6


@pytest.mark.parametrize("cells", [[5000], [6, 1100, 4]])
def test_the_montage_reads_thinned_slices_with_the_right_axes(cli, tmp_path, cells):
    from distpf.figures.montage import snapshots
    from distpf.study.groups import group_by_seed
    from distpf.study.members import find_members

    (tmp_path / "job.toml").write_text(JOB)
    formula = "x" if len(cells) == 1 else "(x + 2*y + 4*z)/7"
    settings = [f"grid.cells={cells}", "grid.size=1", "initial.kind=formula", f"initial.formula={formula}"]
    succeed(cli("run", "job.toml", "-o", "run", *(f"--set={s}" for s in [*settings, "time.end=0.1"])))
    panels = snapshots(group_by_seed(find_members([tmp_path / "run"])))[0].axes
    if len(cells) == 1:
        x, phi = panels[0].lines[0].get_data()
        assert len(x) == 2500 and phi == pytest.approx(x)
    else:
        xy, xz, yz = (panel.images[0].get_array() for panel in panels[::2])
        assert (xy.shape, xz.shape, yz.shape) == ((367, 6), (4, 6), (4, 367))
        assert 7 * xy[0, 0] == pytest.approx(0.5 / 6 + 2 * 1.5 / 1100 + 4 * 2.5 / 4)


def test_plot_measures_anew_with_other_settings_and_stores_nothing(cli, tmp_path, drops):
    stored = (drops / "measures.csv").read_bytes()
    succeed(cli("plot", drops, "-o", ".", "--set", "analysis.threshold=0.1", "--csv", "--no-animation"))
    with (tmp_path / "droplets.csv").open() as file:
        radius = [float(row["value"]) for row in csv.DictReader(file) if "radius" in row["quantity"]]
    assert 0.5 < radius[-1] / open_run(drops).measures["mean_droplet_radius"][-1] < 0.95
    assert (drops / "measures.csv").read_bytes() == stored


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def test_the_report_is_self_contained_and_names_stay_text(cli, tmp_path, sweep, member):
    succeed(cli("report", sweep, "-o", "out/report.html", "--no-animation"))
    page = Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert not {"b", "i", "script", "link", "a"} & {tag for tag, _ in page.tags}
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert [image["alt"] for image in images] == FIGURES
    assert all(image["src"].startswith("data:image/png;base64,") for image in images)
    assert {str(sweep), str(member), "<i>&", "model.mobility", "1, 2, 3"} <= set(page.texts)
    assert any("petsc" in text for text in page.texts)
    assert sum(text.startswith("✓") for text in page.texts) >= 3 * 6  # both energy laws and the volume
