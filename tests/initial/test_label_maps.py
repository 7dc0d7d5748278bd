"""Maps of labels: grains that start a family, and the labels that make a shape."""

import itertools
import re
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from job_samples import refusal, small_job
from PIL import Image
from run_helpers import ONE_STEP, assert_same_run, run
from scipy import ndimage
from scipy.spatial import KDTree
from test_initial_fields import field
from test_other_formats import SAVERS, save_dream3d
from test_starts_of_families import family, formula, start

from distpf import open_run
from distpf.batch import submission
from distpf.batch.store import open_queue
from distpf.grid import cells
from distpf.initial import grain_map
from distpf.initial.shape import level_set
from distpf.initial.starts import check_initial, fill_group
from distpf.job import load_job, load_sweep
from distpf.model import model_of
from distpf.runner.review import review

CASES = Path(__file__).with_name("cases")
GRAINS = np.loadtxt(CASES / "grain-ids.csv", delimiter=",", dtype=np.uint8)
LABELS = np.loadtxt(CASES / "labels.csv", delimiter=",", dtype=np.uint8)


def from_map(path, shape, count=8, boundary="no-flux", **keys):
    grid = {"cells": shape[::-1], "size": shape[::-1], "boundary": boundary}
    return family({"kind": "grains", "path": path, **keys}, count, grid)


def saved_map(folder, numbers, *args, **keys):
    np.save(folder / "map.npy", numbers)
    return from_map(folder / "map.npy", np.shape(numbers), *args, **keys)


def voronoi(shape, count):
    centres = np.random.default_rng(1).random((count, len(shape))) * shape
    return KDTree(centres, boxsize=shape).query(np.moveaxis(np.indices(shape), 0, -1))[1] + 1


def assert_dealt(eta, numbers, mode="edge"):
    """Each grain is whole in one member, and no two of a member meet, even at a corner."""
    assert set(np.unique(eta)) == {0, 1} and (eta.sum(0) == 1).all()
    member = eta.argmax(0)
    assert np.unique(numbers * 100.0 + member).size == np.unique(numbers).size
    padded = [np.pad(x, 1, mode) for x in (numbers, member)]
    for corner in itertools.product(range(3), repeat=numbers.ndim):
        window = tuple(slice(k, k + n) for k, n in zip(corner, numbers.shape, strict=True))
        assert ((padded[0][window] == numbers) | (padded[1][window] != member)).all()


def warnings_of(job):
    return review([("", {}, job)])[0].warnings


def inside(job):
    return level_set(job, cells.whole(job.grid)).squeeze() > 0


def test_the_case_of_twelve_grains():
    eta = start(load_job(CASES / "grain-id-map.toml"))
    assert_dealt(eta, GRAINS)
    assert sum(ndimage.label(member)[1] for member in eta) == 12 and eta.any(axis=(1, 2)).all()


def test_the_case_of_points_without_a_header():
    path = CASES / "points-without-a-header.toml"
    for changes in ([], ["initial.resample="]):
        message = refusal(check_initial, load_job(path, changes))
        assert "Which columns are meant?" in message and "resample" not in message
    phi = field(load_job(path, ["initial.columns=[4, 5, 8]"]))
    assert phi.mean() == pytest.approx(0.5) and (phi[:, :14] == 0).all() and (phi[:, 18:] == 1).all()


def test_the_case_of_a_shape_from_one_label():
    job = load_job(CASES / "shape-from-one-label.toml")
    assert inside(job).sum() == 96 and np.array_equal(inside(job), LABELS == 85)
    assert not any("labels" in text for text in warnings_of(job))
    unchosen = job.replace({"grid.inside_labels": None})
    assert np.array_equal(inside(unchosen), LABELS > 0)
    assert any("has the labels 0, 85, 170" in text for text in warnings_of(unchosen))
    message = refusal(check_initial, job.replace({"grid.inside_labels": [85, 86]}))
    assert "no label 86. Choose from: 0, 85, 170." in message
    members = load_sweep(CASES / "shape-from-one-label.toml", ["sweep.grid.inside_labels=[0, [85, 170]]"])
    assert [inside(member.job).sum() for member in members] == [96, 160]
    assert job.replace({"grid.inside": "x - 3"}).grid.inside_labels is None


def save_palette(path, numbers):
    image = Image.fromarray(numbers[::-1]).convert("P")
    image.putpalette([200, 30, 30] * 256)  # which shows none of them
    image.save(path)


IMAGES = {
    "grey.png": lambda path, x: Image.fromarray(x[::-1]).save(path),
    "deep.png": lambda path, x: Image.fromarray(x[::-1].astype(np.uint16)).save(path),
    "rgb.png": lambda path, x: Image.fromarray(x[::-1]).convert("RGB").save(path),
    "palette.png": save_palette,
    "palette.tif": save_palette,
    "inverted.tif": lambda path, x: tifffile.imwrite(path, x[::-1], photometric="miniswhite"),
    "long.tif": lambda path, x: tifffile.imwrite(path, x[::-1].astype(">i4"), compression="lzw"),
}


@pytest.mark.parametrize("name", [*IMAGES, *SAVERS])
def test_labels_are_the_stored_numbers_in_every_format(tmp_path, name):
    path, dataset = tmp_path / name, None if name in IMAGES else "Phases"
    if name in IMAGES:
        IMAGES[name](path, GRAINS)
    else:
        SAVERS[name](path, FeatureIds=GRAINS[None], Phases=GRAINS[None] + 1)
    assert np.array_equal(start(from_map(path, GRAINS.shape)), start(saved_map(tmp_path, GRAINS)))
    grid = {"cells": [32, 32], "size": 1, "inside_file": path, "inside_dataset": dataset, "inside_labels": 5}
    assert np.array_equal(inside(small_job(grid, formula("0"))), (4 if dataset else 5) == GRAINS)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_equally_bright_colours_are_different_labels(tmp_path, name):
    Image.fromarray(np.uint8([[[255, 0, 0], [0, 130, 0], [76, 76, 76]]])).save(path := tmp_path / name)
    assert start(from_map(path, (3,), 3)).sum(1).tolist() == [1, 1, 1]
    grid = {"cells": [3], "size": 1, "inside_file": path, "inside_labels": 0xFF0000}
    assert inside(small_job(grid, formula("0"))).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("shape", "grains", "members"), [((300,), 30, 3), ((120, 150), 400, 7), ((20, 24, 28), 60, 16)]
)
def test_neighbours_differ_round_periodic_axes_however_the_map_is_cut(
    tmp_path, monkeypatch, shape, grains, members
):
    numbers = voronoi(shape, grains) * 1000
    eta = start(job := saved_map(tmp_path, numbers, members, "periodic"))
    assert_dealt(eta, numbers, "wrap")
    monkeypatch.setattr(grain_map, "_TILE_CELLS", 100)
    shutil.copy(tmp_path / "map.npy", tmp_path / "again.npy")
    assert np.array_equal(start(job.replace({"fields.eta.initial.path": tmp_path / "again.npy"})), eta)


def test_grains_of_one_member_are_kept_apart(tmp_path):
    numbers = voronoi((160, 160), 100)
    eta = start(saved_map(tmp_path, numbers, 24, "periodic"))
    for member in eta:
        swollen = ndimage.maximum_filter(numbers * member, 9, mode="wrap")
        assert np.array_equal(swollen[member > 0], numbers[member > 0])


def test_too_few_members_are_refused_with_a_count_that_works(tmp_path):
    message = refusal(check_initial, saved_map(tmp_path, GRAINS, 2))
    needed = int(re.search(r"fields.eta.count: is 2.* 12 grains .*Set it to (\d+) or more", message)[1])
    assert needed == 3
    assert_dealt(start(saved_map(tmp_path, GRAINS, needed)), GRAINS)
    noise = np.random.default_rng(0).integers(1, 80, (100, 100))
    assert "Even 64, the limit, are too few" in refusal(check_initial, saved_map(tmp_path, noise))


def test_cells_with_no_grain_are_in_no_member_and_do_not_part_neighbours(tmp_path):
    numbers = [1, -1, 2, -1, np.nan, 3]
    job = saved_map(tmp_path, numbers, 2)
    assert sorted(start(job).tolist()) == [[0, 0, 1, 0, 0, 0], [1, 0, 0, 0, 0, 1]]
    assert start(job.replace({"fields.eta.sum_to_one": True}))[:, 1].tolist() == [0.5, 0.5]
    assert "Set it to 3" in refusal(check_initial, saved_map(tmp_path, [*numbers, -1], 2, "periodic"))


def test_0_is_a_grain_except_to_dream3d(tmp_path):
    assert_dealt(start(job := saved_map(tmp_path, GRAINS - 1)), GRAINS)
    assert not any("grain 0" in text for text in warnings_of(job))
    lined = np.where(ndimage.maximum_filter(GRAINS, 2) == ndimage.minimum_filter(GRAINS, 2), GRAINS, 0)
    assert any("grain 0 that touches 12 of" in text for text in warnings_of(saved_map(tmp_path, lined)))
    save_dream3d(tmp_path / "a.dream3d", "DataStructure", FeatureIds=lined[None])
    assert np.array_equal(start(from_map(tmp_path / "a.dream3d", lined.shape)).sum(0), lined > 0)


def test_a_map_is_resampled_without_mixing_its_numbers(tmp_path):
    job = saved_map(tmp_path, GRAINS, resample=True).replace({"grid.cells": [96, 64]})
    assert_dealt(start(job), GRAINS.repeat(2, 0).repeat(3, 1))
    assert "has 1.5 at x = 1.5" in refusal(check_initial, saved_map(tmp_path, [1, 1.5, 2]))


def test_a_large_map_is_never_held_whole(tmp_path, monkeypatch):
    start(saved_map(tmp_path, GRAINS))  # so that imports are not counted
    monkeypatch.setattr(grain_map, "_TILE_CELLS", 2**14)
    job, out = saved_map(tmp_path, GRAINS.repeat(16, 0).repeat(32, 1)), np.empty((8, 1, 8, 8))
    tracemalloc.start()
    fill_group(job, model_of(job).groups[0], (slice(0, 1), slice(0, 8), slice(0, 8)), out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 512 * 1024 * 8 / 2


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "count: is missing"),
        ({"path": "a", "count": 3}, "count: is for random grains"),
        ({"path": "a", "seed": 3}, "seed: is for random grains"),
        ({"count": 3, "dataset": "a"}, "dataset: is for a map"),
        ({"path": "a", "rescale": True}, 'goes with kind = "file"'),
    ],
)
def test_keys_that_do_not_go_together(keys, expected):
    assert expected in refusal(family, {"kind": "grains", **keys})


def test_setting_a_count_or_a_path_drops_the_other():
    drawn = load_job(CASES / "grain-id-map.toml", ["fields.eta.initial.count=5"])
    assert drawn.fields["eta"].initial.path is None
    assert drawn.replace({"fields.eta.initial.path": "a"}).fields["eta"].initial.count is None
    changes = {"fields.eta.initial.kind": "grains", "fields.eta.initial.count": 5}
    assert family({"kind": "file", "path": "a"}).replace(changes).fields["eta"].initial.path is None


def grains_in_a_shape(folder):
    np.savetxt(folder / "map.csv", GRAINS, fmt="%d")
    return {
        "fields.eta.initial.path": folder / "map.csv",
        "grid.inside_file": folder / "map.csv",
        "grid.inside_labels": list(range(2, 13)),
        "fields.eta.count": 4,
        "time.step": 0.01,
        "time.end": 0.03,
        "output.directory": folder / "out",
    }


def test_a_run_keeps_its_map_and_resumes_on_other_ranks_without_the_file(tmp_path, on_ranks):
    job = load_job(CASES / "grain-id-map.toml", grains_in_a_shape(tmp_path))
    run(on_ranks, job.replace({"output.directory": tmp_path / "whole"}))
    assert run(on_ranks, job.replace(ONE_STEP), 2)[0]["step"] == 1
    kept = load_job(tmp_path / "out")
    assert kept.fields["eta"].initial.kind == "grains" and np.array_equal(start(kept), start(job))
    assert np.array_equal(inside(kept), GRAINS > 1)
    first = open_run(tmp_path / "out").snapshots[0]
    assert np.array_equal([np.nan_to_num(first.read(field=name)) for name in first.fields], start(job))

    assert "another shape" in str(run(on_ranks, job.replace({"grid.inside_labels": [2, 3]}), 2)[0])
    np.save(tmp_path / "other.npy", GRAINS.T)
    other = job.replace({"fields.eta.initial.path": tmp_path / "other.npy"})
    assert "holds another field" in str(run(on_ranks, other, 2)[0])
    assert run(on_ranks, job.replace(ONE_STEP), 2)[0]["step"] == 2
    (tmp_path / "map.csv").unlink()
    run(on_ranks, job)
    assert_same_run(tmp_path / "out", tmp_path / "whole", 1e-7)


def test_the_queue_checks_and_freezes_a_map(tmp_path):
    path, keys = CASES / "grain-id-map.toml", grains_in_a_shape(tmp_path)
    expected = start(load_job(path, keys))
    with open_queue(tmp_path / "queue.db", create=True) as queue:
        assert "Set it to" in refusal(submission.plan, queue, [path], keys | {"fields.eta.count": 2})
        assert "no label 13" in refusal(submission.plan, queue, [path], keys | {"grid.inside_labels": 13})
        (entry,) = submission.submit(queue, submission.plan(queue, [path], keys))
        queue.unpack(entry)
    (tmp_path / "map.csv").unlink()
    assert np.array_equal(start(load_job(entry.job_file)), expected)
