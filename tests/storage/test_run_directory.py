"""What a run writes, who can read it, and what it leaves alone."""

import csv
import math
import shutil
import subprocess
import tracemalloc
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from launch import ENVIRONMENT, python
from run_helpers import GRIDS, ONE_STEP, assert_same_run, contents, ramp_job, run, small_job

import distpf
from distpf import InputError


@pytest.mark.parametrize(("ndim", "ranks"), [(1, 2), (2, 1), (2, 3), (3, 2)])
def test_a_snapshot_opens_in_xarray_with_its_axes(on_ranks, tmp_path, ndim, ranks):
    import xarray

    run(on_ranks, ramp_job(tmp_path, ndim), ranks)
    with xarray.open_dataset(tmp_path / "snapshots/000000.h5", engine="h5netcdf") as data:
        assert data.phi.dims == ("z", "y", "x")[-ndim:]
        assert (data.attrs["time"], data.attrs["step"], data.attrs["format_version"]) == (0, 0, 1)
        np.testing.assert_allclose(
            data.x, -1 + (np.arange(GRIDS[ndim][0]) + 0.5) * 2 / GRIDS[ndim][0], atol=1e-15
        )
        ramp = sum(slope * data[axis] for slope, axis in zip([0.1, 0.3, 0.07], "xyz"[:ndim], strict=False))
        assert abs(data.phi - ramp).max() < 1e-15


@pytest.mark.parametrize("ranks", [1, 3])
def test_single_precision_and_compression(on_ranks, tmp_path, ranks):
    run(on_ranks, ramp_job(tmp_path / "plain", 2), ranks)
    run(
        on_ranks,
        ramp_job(tmp_path / "small", 2, {"output.precision": "single", "output.compression": 6}),
        ranks,
    )
    with h5py.File(tmp_path / "small/snapshots/000002.h5") as file:
        assert (file["phi"].dtype, file["phi"].compression, file["phi"].compression_opts) == ("f4", "gzip", 6)
        expected = distpf.open_run(tmp_path / "plain").snapshots[2].read().astype("f4")
        assert np.array_equal(file["phi"], expected)


def test_a_serial_h5py_writes_the_same_files_with_one_notice(on_ranks, tmp_path):
    run(on_ranks, small_job(tmp_path / "parallel"), 2)
    script = f"""
import os, pickle
# Debian's h5py picks its serial build when it sees no launcher; any other is told that it has no MPI.
launcher = os.environ.pop("OMPI_COMM_WORLD_SIZE", None)
import h5py, types
os.environ["OMPI_COMM_WORLD_SIZE"] = launcher or "2"
if h5py.get_config().mpi:
    h5py.get_config = lambda: types.SimpleNamespace(mpi=False)
import distpf
job = distpf.load_job({str(tmp_path / "parallel/job.toml")!r}, {{"output.directory": "serial"}})
distpf.run(job.replace({ONE_STEP}), quiet=True)
distpf.run(job)
"""
    result = subprocess.run(
        python("-c", script, ranks=2),
        cwd=tmp_path,
        env=ENVIRONMENT,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("h5py has no MPI support") == 1
    assert_same_run(tmp_path / "serial", tmp_path / "parallel")


def write_and_read_back(directory, compression):
    """A grid of several slabs a rank, cut unevenly, of which the last rank holds nothing."""
    from distpf.grid.layout import Piece
    from distpf.parallel import start
    from distpf.storage import collective
    from distpf.storage.checkpoints import Checkpoints

    comm, shape = start(), (3, 1500, 1100)
    rows = [slice(0, 1200), slice(1200, 1500), slice(0, 0)][comm.rank]
    box = (slice(0, 3), rows, slice(0, 1100))
    piece = Piece(shape, box, np.arange(math.prod(shape), dtype=float).reshape(shape)[box].copy())
    copy = piece._replace(values=np.zeros_like(piece.values))
    checkpoints = Checkpoints(directory, comm)
    checkpoints.set_damaged_aside()
    tracemalloc.start()
    collective.write_pieces(
        directory / "single.h5", comm, {"phi": piece}, lambda file: None, dtype="<f4", compression=compression
    )
    checkpoints.write({"loop": {"rate": math.inf}}, {"phi": piece}, keep=1)
    checkpoint = checkpoints.newest_intact()
    assert checkpoint.read("phi", copy) and not checkpoint.read("absent", copy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(copy.values, piece.values) and checkpoint.scalars == {"loop": {"rate": math.inf}}
    return peak


@pytest.mark.parametrize("compression", [0, 1])
def test_large_fields_are_written_in_slabs_without_a_copy(on_ranks, tmp_path, compression):
    peaks = on_ranks(3, write_and_read_back, tmp_path, compression)
    assert max(peaks) < 0.5 * 8 * 3 * 1200 * 1100
    with h5py.File(tmp_path / "single.h5") as file:
        assert np.array_equal(file["phi"][...].ravel(), np.arange(3 * 1500 * 1100, dtype="f4"))


def test_the_series_and_the_status(on_ranks, tmp_path):
    status, _ = run(on_ranks, small_job(tmp_path), 2)
    with (tmp_path / "series.csv").open() as file:
        header, *rows = csv.reader(file)
    assert ",".join(header) == "step,time,dt,energy,modified_energy,volume,dissipation,iterations"
    assert [row[0] for row in rows] == [str(step) for step in range(13)]
    assert float(rows[-1][3]) == status["energy"] == distpf.open_run(tmp_path).series["energy"][-1]
    expected = {"state": "finished", "reason": "end", "step": 12, "time": 0.1, "ranks": 2, "snapshots": 5}
    assert expected.items() <= status.items()
    assert all(status["timings"][part] > 0 for part in ("kernels", "solves", "communication", "output"))
    assert sum(status["timings"].values()) == pytest.approx(status["wall_seconds"], abs=1e-3)
    assert sum(status["solver_steps"].values()) == 12
    assert {"distpf", "petsc", "hdf5", "mpi"} <= status["versions"].keys()


def test_open_run_reads_parts_of_a_field_and_never_starts_mpi(on_ranks, tmp_path):
    run(on_ranks, small_job(tmp_path))
    script = f"""
import sys, numpy, distpf
run = distpf.open_run({str(tmp_path)!r})
last = run.snapshots[-1]
assert last.shape == (14, 24) and last.time == run.series["time"][-1] == run.job.time.end
assert (last.read(numpy.s_[::4, 3]) == last.read()[::4, 3]).all() and run.measures == {{}}
assert not {{"petsc4py", "numba"}} & sys.modules.keys()
assert "mpi4py.MPI" not in sys.modules or not sys.modules["mpi4py.MPI"].Is_initialized()
"""
    subprocess.run(python("-c", script), env=ENVIRONMENT, timeout=60, check=True)
    with pytest.raises(InputError, match="not a distpf run directory; did you mean"):
        distpf.open_run(tmp_path.parent)


def test_a_name_stays_text(on_ranks, tmp_path):
    name = "<b>x & \"y\" 'é'"
    run(on_ranks, distpf.job.job_from_dict(small_job(tmp_path / name).tables(), name))
    assert ElementTree.parse(tmp_path / name / "run.xdmf").find("Domain/Grid").get("Name") == name
    result = distpf.open_run(tmp_path / name)
    assert (result.name, result.job.output.directory) == (name, tmp_path / name)


def test_overwriting_removes_only_what_distpf_wrote(on_ranks, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/slurm.log").write_text("there before the run")
    run(on_ranks, small_job(tmp_path / "out"))
    (tmp_path / "out/snapshots/favourite.h5").write_text("added later")
    other = {"model.gamma1": 0.6, "output.every": None}
    run(on_ranks, small_job(tmp_path / "out", other), overwrite=True)
    run(on_ranks, small_job(tmp_path / "fresh", other))
    assert_same_run(tmp_path / "out", tmp_path / "fresh")
    assert (tmp_path / "out/slurm.log").read_text() == "there before the run"
    assert (tmp_path / "out/snapshots/favourite.h5").read_text() == "added later"


@pytest.mark.parametrize("name", ["job.toml", "series.csv", "snapshots/000000.h5", "status.json"])
def test_a_foreign_directory_is_never_clobbered(on_ranks, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    for overwrite in (False, True):
        error, _ = run(on_ranks, small_job(tmp_path), overwrite=overwrite)
        assert isinstance(error, InputError) and name.split("/")[0] in str(error)
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [tmp_path / name]
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"initial.formula": "log(x - 1)"}, "initial.formula"),
        ({"grid.cells": [46_000, 46_000], "solver.method": "assembled"}, "memory"),
        ({"grid.cells": [2, 2]}, "too many ranks"),
    ],
)
def test_bad_input_leaves_no_directory_and_overwrites_nothing(on_ranks, tmp_path, change, words):
    run(on_ranks, small_job(tmp_path / "old"))
    before = contents(tmp_path)
    for name in ("old", "new"):
        error, _ = run(on_ranks, small_job(tmp_path / name, change), 3, overwrite=True)
        assert isinstance(error, InputError) and words in str(error)
    assert contents(tmp_path) == before and not (tmp_path / "new").exists()


def test_a_run_that_could_not_start_is_corrected_without_overwrite(on_ranks, tmp_path):
    error, _ = run(on_ranks, small_job(tmp_path, {"scheme.c0": 1e-6}), 2)
    assert "c0" in str(error)
    assert distpf.open_run(tmp_path).status["failure"] == "numerical"
    assert run(on_ranks, small_job(tmp_path))[0]["state"] == "finished"


def test_a_run_keeps_its_own_copy_of_an_initial_file(on_ranks, tmp_path):
    field, path = np.random.default_rng(1).uniform(0.3, 0.7, (14, 24)), tmp_path / "start.npy"
    np.save(path, field)
    from_file = {"initial.kind": "file", "initial.path": path, "output.precision": "single"}
    whole, parts = (small_job(tmp_path / name, from_file) for name in ("whole", "parts"))
    run(on_ranks, whole, 2)
    run(on_ranks, parts.replace(ONE_STEP), 2)

    np.save(tmp_path / "equal.npy", field)
    assert (
        run(on_ranks, parts.replace({**ONE_STEP, "initial.path": tmp_path / "equal.npy"}), 2)[0]["step"] == 2
    )
    np.save(path, field + 1e-12)
    assert "initial.path holds another field" in str(run(on_ranks, parts, 2)[0])
    path.unlink()
    run(on_ranks, parts, 2)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")

    shutil.move(tmp_path / "parts", tmp_path / "moved")
    for directory in (tmp_path / "again", tmp_path / "moved"):
        stored = distpf.load_job(tmp_path / "moved/job.toml", {"output.directory": directory})
        run(on_ranks, stored, 2, overwrite=True)
        assert_same_run(directory, tmp_path / "whole")


def test_a_run_starts_from_another_rescaled_and_resampled_only_once(on_ranks, tmp_path):
    run(on_ranks, small_job(tmp_path / "coarse").replace(ONE_STEP))
    start = {"kind": "file", "path": tmp_path / "coarse", "rescale": True, "resample": True}
    settings = {f"initial.{key}": value for key, value in start.items()} | {"grid.cells": [36, 20]}
    fine = small_job(tmp_path / "fine", settings).replace(ONE_STEP)
    assert [run(on_ranks, fine, 2)[0]["step"] for _ in range(2)] == [1, 2]
    stored = distpf.load_job(tmp_path / "fine", {"output.directory": tmp_path / "again"})
    run(on_ranks, stored)
    first, again = (distpf.open_run(tmp_path / name).snapshots[0].read() for name in ("fine", "again"))
    assert np.array_equal(first, again) and 0 < first.min() < 0.3 and 0.7 < first.max() < 1


def test_overwriting_never_removes_the_input(on_ranks, tmp_path):
    run(on_ranks, small_job(tmp_path))
    before = contents(tmp_path)
    job = small_job(tmp_path, {"initial.kind": "file", "initial.path": tmp_path / "snapshots/000004.h5"})
    assert "would remove" in str(run(on_ranks, job, overwrite=True)[0])
    assert contents(tmp_path) == before
