"""`open_study` and `plot`."""

import csv
import shutil

import numpy as np
import pytest
from click.testing import CliRunner

import distpf
from distpf.cli.study import analyze
from distpf.figures.gallery import PANELS
from distpf.figures.style import new_figure


def axes():
    return new_figure(4, 3).add_subplot()


def test_a_study_has_its_runs_their_settings_and_the_fits_of_analyze(sweep):
    study = distpf.open_study(sweep, window=(4, 20))
    swept = [(own["initial.seed"], own["model.mobility"]) for own in study.settings]
    assert swept == [(run.job.initial.seed, run.job.model.mobility) for run in study]
    assert len(set(swept)) == len(study) == 6 and all(len(own) == 2 for own in study.settings)

    printed = CliRunner().invoke(analyze, [str(sweep), "--csv", "--window", "4", "20"]).stdout.splitlines()
    expected = [float(row["exponent"]) if row["exponent"] else None for row in csv.DictReader(printed)]
    assert [row["exponent"] for row in study.fits] == expected and expected[0] > 0
    assert not any("initial.seed" in row for row in study.fits)
    fast = study.select({"Model.Mobility": "2"})
    assert len(fast) == 3
    assert [row["exponent"] for row in fast.fits] == [
        row["exponent"] for row in study.fits if row["model.mobility"] == 2
    ]

    assert repr(study) == "<Study of 6 runs (6 finished) in 2 groups, over model.mobility, initial.seed>"
    page = study._repr_html_()
    assert "&lt;b&gt;x" in page and "<b>x" not in page and f"{expected[0]:.3f}" in page


def test_every_graph_goes_on_the_axes_given(sweep, member):
    run = distpf.open_run(member)
    assert distpf.plot(run, ax=(ax := axes()), time=7) is ax and ax.get_title() == "t = 8"
    assert np.array_equal(ax.images[0].get_array(), run.snapshots[2].read())
    assert np.array_equal(distpf.plot(run, ax=axes()).images[0].get_array(), run.snapshots[-1].read())
    curve = distpf.plot(run, "energy", ax=axes()).lines[0]
    assert curve.get_ydata()[-1] == run.series["energy"][-1]
    for name in ("length", "structure", "volume"):
        assert name in PANELS and distpf.plot(distpf.open_study(member), name, ax=axes()).has_data()
    assert len(distpf.plot(distpf.open_study(sweep), "step", ax=axes()).get_legend().texts) == 2


def test_what_cannot_be_done_is_explained(sweep, member, tmp_path):
    study, run = distpf.open_study(sweep), distpf.open_run(member)
    for call, cause in (
        (lambda: distpf.plot(run, "enrgy"), 'Did you mean "energy"'),
        (lambda: distpf.plot(run, "energy", time=1), "leave it out"),
        (lambda: distpf.plot(run, "isosurface"), "3D"),
        (lambda: distpf.plot(study, "field"), r"study\[0\]"),
        (lambda: distpf.plot(study, "structure"), "study.select"),
        (lambda: distpf.plot(member), "open_run"),
        (lambda: study.select({"model.mobility": 3}), "model.mobility is 1.0 or 2.0"),
        (lambda: distpf.open_study(sweep, window=(5, 1)), "earlier first"),
        (lambda: distpf.open_study(tmp_path), "holds no run"),
    ):
        with pytest.raises(distpf.InputError, match=cause):
            call()
    bare = shutil.copytree(member, tmp_path / "bare", ignore=shutil.ignore_patterns("measures*"))
    with pytest.warns(UserWarning, match="distpf analyze"):
        distpf.plot(distpf.open_study(bare), ax=axes())
