import itertools
import math
import tracemalloc

import h5py
import numpy as np
import pytest
from job_samples import refusal, small_job
from starting import fill_initial

from distpf.initial.starts import check_initial

GRID = {"cells": [7, 5], "size": [7, 10], "origin": [-1, 0]}
VALUES = np.arange(35).reshape(5, 7)


def field(job, cuts=(1, 1, 1)):
    """The whole field, assembled from cuts[axis] boxes along (z, y, x). Some boxes may be empty."""
    shape = (1, 1, *job.grid.cells[::-1])[-3:]
    whole = np.full(shape, np.nan)
    edges = [np.linspace(0, n, count + 1).astype(int).tolist() for n, count in zip(shape, cuts, strict=True)]
    for box in itertools.product(*([slice(*pair) for pair in itertools.pairwise(e)] for e in edges)):
        fill_initial(job, box, whole[box])
    return whole.reshape(job.grid.cells[::-1])


def drops(centers, radius, width, **grid):
    return small_job(grid, {"kind": "drops", "centers": centers, "radius": radius, "width": width})


def from_file(path, grid=GRID, **keys):
    return small_job(grid, {"kind": "file", "path": path, **keys})


def test_a_formula_is_sampled_at_cell_centres():
    phi = field(small_job(GRID, {"kind": "formula", "formula": "x + 100*y"}))
    assert np.array_equal(phi, (np.arange(7) - 0.5) + 100 * (2 * np.arange(5)[:, None] + 1))


def test_two_drops_have_the_papers_volume():
    phi = field(drops([[0.3, 0.5], [0.7, 0.5]], 0.2, 0.01, cells=[256, 256], size=1))
    assert phi.mean() == pytest.approx(0.23737070, abs=5e-9)


def test_the_profile_of_a_drop_lies_between_the_wells():
    job = drops([0.5], 4, 2.5, cells=6, size=6).replace({"model.wells": [-1, 3]})
    u = np.array([1, 1, math.tanh(2 / 2.5), math.tanh(1 / 2.5), 0, 0])
    assert field(job) == pytest.approx(-1 + 4 * u)


def test_overlapping_drops_take_the_maximum():
    grid = {"cells": [20, 12, 9], "size": [2, 1, 1]}
    centers, radii = [[0.8, 0.5, 0.5], [1.1, 0.4, 0.6]], [0.4, 0.3]
    alone = [field(drops([c], r, 0.2, **grid)) for c, r in zip(centers, radii, strict=True)]
    assert np.array_equal(field(drops(centers, radii, 0.2, **grid)), np.maximum(*alone))


def test_a_drop_wraps_round_periodic_axes_only():
    grid = {"cells": [32, 32], "size": 1, "boundary": ["periodic", "no-flux"]}
    middle = field(drops([[0.5, 0.5]], 0.25, 0.1, **grid))
    corner = field(drops([[0, 0]], 0.25, 0.1, **grid))
    assert np.array_equal(corner[:16], np.roll(middle, 16, axis=1)[16:])
    assert not corner[16:].any()


def test_random_is_one_philox_stream_laid_over_the_grid():
    job = small_job(
        {"cells": [37, 11, 5], "size": 1}, {"kind": "random", "mean": 2, "amplitude": 0.5, "seed": 9}
    )
    stream = np.random.Generator(np.random.Philox(key=9))
    assert field(job) == pytest.approx(stream.uniform(1.5, 2.5, (5, 11, 37)), abs=1e-15)
    assert abs(np.corrcoef(field(job).ravel(), field(job.replace({"initial.seed": 10})).ravel())[0, 1]) < 0.1


def test_a_seed_keeps_its_field_from_release_to_release():
    job = small_job({"cells": 3, "size": 1}, {"kind": "random", "mean": 0, "amplitude": 1, "seed": 1})
    assert field(job).tolist() == [-0.3928639313864828, 0.6974174993715538, -0.6877304439130538]


@pytest.mark.parametrize("cells", [[23], [13, 7], [7, 1, 5], [5, 6, 7]], ids=str)
@pytest.mark.parametrize("kind", ["drops", "formula", "random", "file"])
def test_a_field_is_the_same_on_any_decomposition(tmp_path, kind, cells):
    np.save(tmp_path / "phi.npy", np.random.default_rng(1).random(cells[::-1]))
    keys = {
        "drops": {"centers": [[0.2] * len(cells)], "radius": 0.45, "width": 0.3},
        "formula": {"formula": "+".join(f"{axis}*{axis}/3" for axis in "xyz"[: len(cells)])},
        "random": {"mean": 0, "amplitude": 1},
        "file": {"path": tmp_path / "phi.npy"},
    }
    job = small_job({"cells": cells, "size": 1, "boundary": "periodic"}, {"kind": kind, **keys[kind]})
    assert field(job).std() > 0
    assert np.array_equal(field(job), field(job, cuts=(2, 3, 4)))


@pytest.mark.parametrize("cells", [[2**21], [2048, 1024], [128, 128, 128]], ids=str)
def test_filling_needs_no_second_field(cells):
    job = small_job({"cells": cells, "size": 1}, {"kind": "random", "mean": 0, "amplitude": 1})
    out = np.empty((1, 1, *cells[::-1])[-3:])
    tracemalloc.start()
    fill_initial(job, (slice(None),) * 3, out)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < out.nbytes / 2
    assert out.flat[-1] == pytest.approx(
        np.random.Generator(np.random.Philox(key=0)).uniform(-1, 1, out.size)[-1]
    )


def test_a_formula_that_is_not_finite_is_refused_with_the_place():
    message = refusal(check_initial, small_job(GRID, {"kind": "formula", "formula": "log(x)"}))
    assert "initial.formula: the field is nan at x = -0.5, y = 1" in message


@pytest.mark.parametrize("dtype", ["<f8", ">f8", ">f4", "f2", "g", "u1", ">i4", "?"])
def test_files_of_any_real_type_and_order(tmp_path, dtype):
    values = VALUES.astype(dtype)
    np.save(tmp_path / "a.npy", np.asfortranarray(values))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("some/field", data=values[None], compression="gzip")
    for name in ("a.npy", "a.h5"):
        assert np.array_equal(field(from_file(tmp_path / name), cuts=(1, 2, 2)), values)


def test_choosing_a_dataset(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["first"], file["second"] = VALUES, -VALUES
    assert "initial.dataset" in refusal(field, from_file(path))
    assert 'Did you mean "second"?' in refusal(field, from_file(path, dataset="secnd"))
    assert np.array_equal(field(from_file(path, dataset="second")), -VALUES)
    with h5py.File(path, "a") as file:
        file["phi"] = 2 * VALUES
    assert np.array_equal(field(from_file(path)), 2 * VALUES)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (VALUES.T, "shape (7, 5), and the grid needs (y, x) = (5, 7). It looks transposed"),
        (VALUES[:4], "shape (4, 7)"),
        (VALUES * 1j, "real numbers"),
        (VALUES.astype(str), "real numbers"),
        (VALUES.astype(object), "cannot be read"),
        (np.where(VALUES == 8, np.inf, 0), "inf at x = 0.5, y = 3"),
    ],
    ids=["transposed", "shape", "complex", "text", "pickled", "infinite"],
)
def test_unusable_arrays_are_refused(tmp_path, values, expected):
    np.save(tmp_path / "a.npy", values)
    assert expected in refusal(check_initial, from_file(tmp_path / "a.npy"))


def test_missing_foreign_and_truncated_files_are_refused(tmp_path):
    np.save(tmp_path / "cut.npy", VALUES)
    with h5py.File(tmp_path / "cut.h5", "w") as file:
        file["phi"] = VALUES
    for path in (tmp_path / "cut.npy", tmp_path / "cut.h5"):
        path.write_bytes(path.read_bytes()[:-20])
        assert "cannot be read" in refusal(field, from_file(path))
    VALUES.tofile(tmp_path / "field.raw")
    assert "Save the field as .npy" in refusal(field, from_file(tmp_path / "field.raw"))
    assert "Did you mean cut.npy?" in refusal(field, from_file(tmp_path / "cat.npy"))
    assert "is a folder" in refusal(field, from_file(tmp_path))


def test_a_file_that_the_users_script_has_open_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["phi"] = VALUES
    with h5py.File(tmp_path / "a.h5", "r"):
        assert np.array_equal(field(from_file(tmp_path / "a.h5")), VALUES)
