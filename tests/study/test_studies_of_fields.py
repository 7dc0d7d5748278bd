"""Runs of several fields, in a shape, or driven: their groups, fits, checks and pictures."""

from fractions import Fraction

import numpy as np
import pytest
from job_samples import refusal
from launch import REPOSITORY
from PIL import Image
from run_helpers import ONE_STEP, run
from studies import assert_same_measures

import distpf
from distpf.figures import gallery, montage
from distpf.figures.family import palette
from distpf.figures.fields import SOLID
from distpf.figures.isosurface import draw_isosurface
from distpf.figures.style import new_figure
from distpf.model.subject import subject
from distpf.study import tables, theory
from distpf.study.groups import group_by_seed
from distpf.study.growth import GRAINS
from distpf.study.laws import check_laws
from distpf.study.members import find_members

JOBS = REPOSITORY / "jobs"
FEW_MEMBERS = {  # so that grains soon merge
    "grid": {"cells": [64, 56], "size": [64, 56], "boundary": ["periodic", "no-flux"]},
    "model": {"potential": "sum(eta^4/4 - eta^2/2) + 0.75*(sum(eta^2)^2 - sum(eta^4)) + 1/4"},
    "fields": {
        "eta": {"count": 5, "equation": "allen-cahn", "gamma1": 1, "initial": {"kind": "grains", "count": 30}}
    },
    "time": {"end": 30, "step": 0.25},
    "output": {"every": 10},
    "analysis": {"every": 3},
}
IN_A_SHAPE = {
    "grid": {"cells": [16, 12], "size": [16, 12]},
    "model": {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1, "source": 0.02},
    "initial": {"kind": "formula", "formula": "0.5 + 0.4*cos(x/3)"},
    "time": {"end": 1, "step": 0.05},
    "analysis": {},
}


def axes():
    return new_figure(3, 3, dpi=50).add_subplot()


def example(name, changes=()):
    return distpf.load_job(JOBS / f"{name}.toml", dict(changes))


@pytest.fixture(scope="module")
def grains(on_ranks, tmp_path_factory):
    directory = tmp_path_factory.mktemp("grains")
    run(on_ranks, distpf.load_job(FEW_MEMBERS, {"output.directory": directory}))
    return distpf.open_run(directory)


@pytest.fixture
def in_a_shape(on_ranks, tmp_path):
    def start(name, solid_rows=4, **changes):
        from_the_bottom = np.arange(12)[::-1, None]
        Image.fromarray(from_the_bottom >= np.full(16, solid_rows)).save(path := tmp_path / f"{name}.png")
        settings = {"grid.inside_file": path, "output.directory": tmp_path / name, **changes}
        run(on_ranks, distpf.load_job(IN_A_SHAPE, settings))
        return distpf.open_run(tmp_path / name)

    return start


def test_the_measured_field_is_chosen_or_refused_by_name():
    assert subject(example("pfhub-2a")).name == "c"
    assert subject(example("pfhub-2a", {"analysis.field": "Eta2"})).members == ("eta2",)
    assert subject(
        example("pfhub-2a", {"fields.eta.initial.kind": "grains", "fields.eta.initial.count": 4})
    ).is_family
    assert "analysis.field: there is no field d;" in refusal(example, "pfhub-2a", {"analysis.field": "d"})
    assert "is a family" in refusal(example, "ternary", {"analysis.droplet_phase": "lower"})


@pytest.mark.parametrize(
    ("name", "changes", "exponent"),
    [
        ("pfhub-2a", {}, "1/3"),
        ("pfhub-2a", {"analysis.field": "eta"}, None),
        ("ternary", {}, "1/3"),
        ("foam", {}, None),
        ("foam", {"fields.cell.constraint": "none"}, "1/2"),
        ("foam", {"fields.cell.constraint": "none", "model.potential": "sum(i*cell^2)"}, None),
        ("pfhub-1b", {"model.source": "-0.01*(phi - 0.5)"}, None),
        ("pfhub-1b", {"grid.inside": "x - 10"}, None),
        ("pfhub-1b", {"walls.y_low.flux": 0.1}, None),
        ("pfhub-1b", {"model.mobility": "1 + t"}, None),
        ("pfhub-1b", {"noise.temperature": 1e-4, "time.step": 0.1}, "1/3"),
    ],
)
def test_theory_is_given_only_where_it_applies(name, changes, exponent):
    assert theory.growth_exponent(example(name, changes)) == (exponent and Fraction(exponent))


def test_merged_grains_are_warned_of_in_the_run_and_in_the_fit(grains):
    assert grains.measures["merged_grains"].sum() >= 2 and grains.measures["merged_grains"][0] == 0
    assert any("of one member of eta have merged" in warning for warning in grains.status["warnings"])
    rows, notes = tables.readable_fits(group_by_seed(find_members([grains.directory]), (3, 30)))
    assert {row["length"]: row["theory"] for row in rows}[GRAINS.radius] == "1/2"
    assert all(row["n"].endswith("?") for row in rows)
    for part in ("merging caused", "merged with another of the same member", '"fields.eta.initial.seed"'):
        assert any(part in note for note in notes), part


@pytest.mark.parametrize("ranks", [(1, 1), pytest.param((2, 3), marks=pytest.mark.slow)])
def test_a_resumed_run_misses_no_merging_and_keeps_its_field(on_ranks, grains, tmp_path, ranks):
    job = distpf.load_job(FEW_MEMBERS, {"output.directory": tmp_path})
    run(on_ranks, job.replace({"time.end": 6}))
    assert grains.measures["merged_grains"][grains.measures["time"] == 9] > 0
    run(on_ranks, job.replace(ONE_STEP), ranks=ranks[0])
    stopped = distpf.open_run(tmp_path)
    assert distpf.plot(stopped, ax=axes()).get_title() == "t = 6.25"  # from the checkpoint
    assert "another analysis.field" in str(run(on_ranks, job.replace({"analysis.field": "eta1"}))[0])
    run(on_ranks, job, ranks=ranks[1])
    assert_same_measures(distpf.open_run(tmp_path).measures, grains.measures, rtol=1e-6)


def test_a_family_is_one_map_and_each_member_has_a_volume(grains):
    stack = grains.snapshots[-1].read(field="eta")
    is_pure = stack.max(axis=0) > 0.99
    image = distpf.plot(grains, ax=axes()).images[0].get_array()
    assert np.asarray(image[is_pure]) == pytest.approx(palette(5)[stack.argmax(axis=0)[is_pure]], abs=0.02)
    assert np.array_equal(distpf.plot(grains, field="eta2", ax=axes()).images[0].get_array(), stack[1])
    _, numbers = montage.snapshots(group_by_seed(find_members([grains.directory])))
    assert np.array_equal(numbers[-1]["member of eta"], stack.argmax(axis=0) + 1)
    curves = distpf.plot(grains, "volume", ax=axes()).lines
    assert [curve.get_ydata()[-1] for curve in curves] == pytest.approx(stack.mean(axis=(1, 2)))


def test_a_family_in_three_dimensions_shows_its_members_on_the_box():
    job = example("ternary", {"grid.cells": [12] * 3, "grid.size": 12})
    layers = np.broadcast_to(np.arange(12)[:, None, None] // 4 + 1, [12] * 3)
    (seen,) = draw_isosurface(
        axes(), job, lambda index, name: 1.0 * (layers[index] == int(name[1])), pixels=60
    )
    clear = abs(seen["z"] % 4 - 2) < 1.99
    assert np.array_equal(seen["member of c"][clear], seen["z"][clear] // 4 + 1) and clear.sum() > 500


def test_the_laws_are_checked_for_each_member_and_for_their_sum():
    steps = np.arange(3.0)
    series = {"time": steps, "dt": 1 + 0 * steps, "dissipation": 1 + 0 * steps}
    series |= {"energy": 9 - steps, "modified_energy": 9 - steps - 1e-8 * steps}
    series |= {"volume_c1": 4 + 1e-6 * steps, "volume_c2": 1 - 1e-6 * steps, "volume_c3": 4 + 0 * steps}
    job = example("ternary", {"solver.rtol": 1e-6})
    checks = check_laws(job, series)
    assert checks["volume drift of c"] == (pytest.approx(2e-6), 1e-10, "c2")
    assert checks["drift of the sum of c"].passed and not checks["change + Δt × dissipation"].passed
    assert check_laws(job, series, solved_to_rtol=True)["change + Δt × dissipation"].passed


def test_a_driven_run_is_held_to_its_budget_and_its_solid_is_grey(in_a_shape, tmp_path):
    driven = in_a_shape("run")
    checks = check_laws(driven.job, driven.series)
    assert list(checks) == ["energy budget", "modified − true energy", "cell / interface width"]
    assert checks["energy budget"].passed
    assert not check_laws(driven.job, {**driven.series, "work": driven.series["work"] + 0.1})[
        "energy budget"
    ].passed

    ax = distpf.plot(driven, ax=axes())
    (image,), bottom_row = ax.images, 0 if ax.images[0].origin == "lower" else -1
    assert image.to_rgba(image.get_array())[bottom_row, 0, :3] == pytest.approx(SOLID)
    assert ax.get_legend().texts[0].get_text() == "solid"
    share = distpf.plot(driven, "volume", ax=axes()).lines[0].get_ydata()[-1]
    assert share == pytest.approx(np.nanmean(driven.snapshots[-1].read()))
    groups = group_by_seed(find_members([driven.directory]))
    assert "do not apply in a shape" in tables.as_text(groups, with_measures=False)
    change, work, dissipated = (block["value"] for block in gallery.PANELS["budget"](axes(), groups))
    assert change == pytest.approx(work - dissipated, abs=0.02 * dissipated[-1])


def test_runs_that_differ_only_in_their_noise_are_samples_of_one_group(in_a_shape, tmp_path):
    for name, rows, seed in [("a", 4, 1), ("b", 4, 2), ("c", 5, 3)]:
        noisy = in_a_shape(name, rows, **{"noise.temperature": 1e-4, "noise.seed": seed, "time.end": 0.1})
    groups = group_by_seed(find_members([tmp_path]))
    assert [[member.seed for member in group.members] for group in groups] == [[1, 2], [3]]
    assert check_laws(noisy.job, noisy.series)["energy budget"].limit is None
