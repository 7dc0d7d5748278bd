"""A field that diffuses or is fixed is drawn over the range of its values."""

import pytest

import distpf
from distpf.figures import montage
from distpf.figures.style import new_figure


def warm_plate(directory, cells):
    fields = {
        "u": {
            "equation": "diffusion",
            "diffusivity": 1,
            "initial": {"kind": "formula", "formula": "900 + x"},
        },
        "p": {"equation": "fixed", "initial": {"kind": "formula", "formula": "-3"}},
    }
    tables = {"grid": {"cells": cells, "size": 8}, "fields": fields, "time": {"end": 4}}
    distpf.run(distpf.load_job(tables, {"output.directory": directory}), quiet=True)


def drawn(run, field):
    return distpf.plot(run, field=field, ax=new_figure(4, 3).add_subplot())


def test_colours_span_the_values_and_serve_all_times(on_ranks, tmp_path):
    on_ranks(1, warm_plate, tmp_path, [8, 8])
    run = distpf.open_run(tmp_path)
    last = run.snapshots[-1].read(field="u")
    assert drawn(run, "u").images[0].get_clim() == (last.min(), last.max())
    assert drawn(run, "p").images[0].get_clim() == pytest.approx((-3.3, -2.7))
    figure, _ = montage.snapshots(distpf.open_study(tmp_path)._groups)
    scales = [image.get_clim() for ax in figure.subfigs[0].axes for image in ax.images]
    assert scales == [(900.5, 907.5)] * 2


def test_a_curve_has_no_lines_at_wells(on_ranks, tmp_path):
    on_ranks(1, warm_plate, tmp_path, [8])
    low, high = drawn(distpf.open_run(tmp_path), "u").get_ylim()
    assert 900 < low < high < 908
