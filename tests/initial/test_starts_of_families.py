"""Starts for several fields, grains, and the domain's shape."""

import itertools

import h5py
import numpy as np
import pytest
from job_samples import refusal, small_job
from scipy import ndimage
from starting import fill_initial

from distpf.initial.grains import coloured_grains
from distpf.initial.shape import level_set
from distpf.initial.starts import check_initial, fill_group
from distpf.job import job_from_dict
from distpf.model import model_of

GRID = {"cells": [7, 5], "size": [7, 5]}
RANDOM = {"kind": "random", "mean": 0.3, "amplitude": 0.3}
ALL = (slice(None),) * 3


def family(initial, count=3, grid=GRID, **keys):
    eta = {"equation": "allen-cahn", "gamma1": 1, "count": count, "initial": initial, **keys}
    model = {"potential": "sum(eta^2)"}
    return job_from_dict({"grid": grid, "model": model, "fields": {"eta": eta}, "time": {"end": 1}})


def formula(text):
    return {"kind": "formula", "formula": text}


def start(job):
    group = model_of(job).groups[0]
    out = np.empty((len(group.members), *(*job.grid.cells, 1, 1)[2::-1]))
    fill_group(job, group, ALL, out)
    return out.reshape(-1, *job.grid.cells[::-1])


def test_a_formula_knows_the_members_number_and_that_t_is_0():
    assert start(family(formula("10*i + t + x")))[:, 0, 0].tolist() == [10.5, 20.5, 30.5]


def test_drops_are_dealt_in_turn():
    drops = {"kind": "drops", "centers": [[0.5, 0.5], [2.5, 0.5], [4.5, 0.5]], "radius": 0.4, "width": 0}
    assert [np.flatnonzero(member).tolist() for member in start(family(drops, 2))] == [[0, 4], [2]]


def test_random_members_are_independent():
    eta = start(family(RANDOM, 4, {"cells": [60, 60], "size": 1})).reshape(4, -1)
    assert np.corrcoef(eta) == pytest.approx(np.eye(4), abs=0.06)


@pytest.mark.parametrize(
    "initial",
    [RANDOM, RANDOM | {"mean": 0}, formula("0.33 + (i - 2)*x/30"), {"kind": "grains", "count": 3}],
    ids=["random", "signed", "nearly", "grains"],
)
def test_a_start_sums_to_one_whichever_way_it_is_cut(initial):
    job = family(initial, sum_to_one=True)
    eta = start(job)
    assert abs(eta.sum(0) - 1).max() < 1e-15
    assert eta.std() > 0.05 and (eta.min() >= 0 or initial["mean"] == 0)
    pieces = np.empty((1, 5, 7))
    for box in itertools.product([slice(0, 1)], [slice(0, 2), slice(2, 5)], [slice(0, 6), slice(6, 7)]):
        fill_initial(job, box, pieces[box], "eta2")
    assert np.array_equal(pieces[0], eta[1])


def test_a_start_far_from_summing_to_one_is_refused():
    message = refusal(check_initial, family(formula("0.5"), sum_to_one=True))
    assert "fields.eta.initial: the members add up to 1.5 at x = 0.5, y = 0.5" in message


def test_members_read_the_datasets_of_their_names(tmp_path):
    values = np.arange(70.0).reshape(2, 5, 7)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(eta1=values[0], eta2=values[1], u1=values[1], u2=values[0])
    initial = {"kind": "file", "path": tmp_path / "a.h5"}
    assert np.array_equal(start(family(initial, 2)), values)
    assert np.array_equal(start(family(initial | {"dataset": "u"}, 2)), values[::-1])
    assert 'no dataset "eta3"' in refusal(start, family(initial))
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["eta3"] = values[0]
    assert "eta3 would be lost" in refusal(start, family(initial, 2))


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("size", "count", "colours", "cells"),
    [((5,), 20, 2, 4000), ((1, 1), 40, 4, 150), ((8, 1), 200, 6, 80), ((1, 1, 1), 60, 12, 30)],
)
def test_grains_that_touch_are_in_different_members(size, count, colours, cells, periodic):
    tree, colour = coloured_grains(size, (periodic,) * len(size), count, 1, colours)
    points = (np.stack(np.indices([cells * length for length in size]), axis=-1) + 0.5) / cells
    distances, nearest = tree.query(points, k=2)  # the second nearest shares a face with the nearest
    assert (colour[nearest[..., 0]] != colour[nearest[..., 1]]).all()
    offsets = abs(points - tree.data[nearest[..., 0]])
    offsets = np.minimum(offsets, size - offsets) if periodic else offsets
    assert np.allclose(np.linalg.norm(offsets, axis=-1), distances[..., 0])


def test_with_many_members_no_grain_touches_two_of_one_member():
    job = family({"kind": "grains", "count": 100, "seed": 2}, 24, {"cells": [160, 160], "size": 1})
    eta = start(job)
    assert set(np.unique(eta)) == {0, 1} and (eta.sum(0) == 1).all() and eta.any(axis=(1, 2)).all()
    swollen = [ndimage.binary_dilation(member, iterations=8) for member in eta]  # half a grain's width
    assert sum(ndimage.label(member)[1] for member in swollen) == 100
    assert not np.array_equal(eta, start(job.replace({"fields.eta.initial.seed": 3})))


def test_too_few_members_are_refused_with_a_count_that_works():
    job = family({"kind": "grains", "count": 15}, 2)
    message = refusal(check_initial, job)
    assert "fields.eta.count: is 2" in message and "Set it to 4 or more" in message
    assert check_initial(job.replace({"fields.eta.count": 4})) == (0, 1)


def test_the_level_set_wraps_or_repeats_beyond_the_grid(tmp_path):
    job = small_job(GRID | {"boundary": ["periodic", "no-flux"], "inside": "x + 10*y - 20"}, RANDOM)
    values = np.arange(0.5, 7) + 10 * np.arange(0.5, 5)[:, None] - 20
    padded = np.pad(np.pad(values, [(0, 0), (1, 1)], "wrap"), [(1, 1), (0, 0)], "edge")
    box = (slice(-1, 2), slice(-1, 6), slice(-1, 8))
    assert np.array_equal(level_set(job, box), [padded] * 3)
    np.save(tmp_path / "mask.npy", np.where(values > 0, -3, 0))
    from_file = job.replace({"grid.inside_file": tmp_path / "mask.npy"})
    assert np.array_equal(level_set(from_file, box), [np.where(padded > 0, 1, -1)] * 3)


def test_a_start_need_not_be_finite_outside_the_shape():
    job = small_job(GRID | {"inside": "x - 2"}, formula("sqrt(x - 2.5)"), wells=[-1, 1])
    assert start(job)[0, 0, :4].tolist() == [-1, -1, 0, 1]
    assert check_initial(job) == (0, 2)
    assert "is nan at x = 1.5" in refusal(check_initial, job.replace({"grid.inside": "x - 1"}))


@pytest.mark.parametrize(
    ("inside", "expected"), [("x - 7", "domain is empty"), ("sqrt(x - 1)", "nan at x = 0.5")]
)
def test_an_empty_or_undefined_shape_is_refused(inside, expected):
    assert expected in refusal(check_initial, small_job(GRID | {"inside": inside}, RANDOM))
