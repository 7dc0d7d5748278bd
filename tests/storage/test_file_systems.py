"""What a cluster's file systems and libraries refuse: locks, names, partial chunks and large indices."""

import errno
import json
import math
import os
import subprocess
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from launch import ENVIRONMENT, command, python
from run_helpers import ONE_STEP, assert_same_run, job_file, run, small_job
from without_locks import without_locks

from distpf.storage import xdmf
from distpf.storage.tiling import SLAB_CELLS, chunk_shape, slabs

DVS_UNSUPPORTED = 524


def call(arguments, ranks=1, cwd=None, **env):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, *arguments], cwd=cwd, env=ENVIRONMENT | env, capture_output=True, text=True, timeout=240
    )


@pytest.mark.parametrize(
    ("calls", "code"), [("all", errno.ENOLCK), pytest.param("flock", DVS_UNSUPPORTED, marks=pytest.mark.slow)]
)
def test_a_run_writes_resumes_and_is_read_without_locks(on_ranks, tmp_path, calls, code):
    changes = {"analysis.every": 0.05, "output.compression": 1}
    script = f"""
import distpf
job = distpf.load_job({str(job_file(tmp_path, changes))!r})
distpf.run(job.replace({ONE_STEP}))
run = distpf.run(job)
assert run.snapshots[-1].read().shape == (14, 24) and len(run.measures["time"]) == 3
start = {{"initial.kind": "file", "initial.path": run.snapshots[-1].path}}
distpf.run(job.replace({{**start, **{ONE_STEP}, "output.directory": run.directory.with_name("next")}}))
"""
    done = call(without_locks(calls, code, python("-c", script)), ranks=2)
    assert done.returncode == 0 and "lock" not in done.stderr.replace(str(tmp_path), ""), done.stderr
    run(on_ranks, small_job(tmp_path / "whole", changes), 2)
    assert_same_run(tmp_path / "out", tmp_path / "whole")


def findings(done):
    return {finding["name"]: finding for finding in json.loads(done.stdout)}


@pytest.mark.slow
def test_doctor_finds_what_a_directory_and_the_cache_lack(tmp_path):
    doctor = command("doctor", tmp_path, "--json")
    found = findings(call(without_locks("all", errno.ENOLCK, doctor), ranks=2))
    assert [found[name]["state"] for name in ("directory", "locks", "kernels")] == ["ok", "note", "ok"]
    assert found["locks"]["detail"] == "no file locks, no fcntl locks"

    settings = {"HDF5_USE_FILE_LOCKING": "TRUE", "DISTPF_CACHE": f"{__file__}/cache"}
    done = call(without_locks("flock", errno.ENOLCK, doctor), **settings)
    assert done.returncode == 1 and "unset HDF5_USE_FILE_LOCKING" in findings(done)["directory"]["fix"]
    assert findings(done)["kernels"]["state"] == "note" and "DISTPF_CACHE" in findings(done)["kernels"]["fix"]
    assert not list(tmp_path.iterdir())


def try_own_directory(parent, shared):
    from distpf import InputError
    from distpf.parallel import start
    from distpf.storage.trial import try_directory

    comm, before = start(), Path.cwd()
    own = parent / str(0 if shared else comm.rank)
    own.mkdir(exist_ok=True)
    os.chdir(own)  # so one name means a directory for each rank, as /tmp does on each node
    try:
        with mock.patch("os.path.abspath", str):  # or a newer Python would give rank 0's full name
            return try_directory(Path(), comm)
    except InputError as error:
        return str(error)
    finally:
        os.chdir(before)


def test_the_trial_of_a_directory_needs_all_ranks_to_share_it(on_ranks, tmp_path):
    assert on_ranks(2, try_own_directory, tmp_path, True) == [(True, True, True)] * 2
    assert all("rank 1 on" in said for said in on_ranks(2, try_own_directory, tmp_path, False))
    assert not list(tmp_path.glob("*/*"))


AWKWARD = ["10:30", f"{'é' * 100}/{'long' * 60}/nfs:x"]


def test_a_directory_may_have_a_long_name_or_a_colon(on_ranks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("plain", *AWKWARD):
        run(on_ranks, small_job(name), 2)
        assert_same_run(name, "plain")


@pytest.mark.slow
@pytest.mark.parametrize("name", AWKWARD, ids=["colon", "long"])
@pytest.mark.parametrize("setting", [{"OMPI_MCA_io": "^ompio"}, {"OMPI_MCA_sharedfp": "lockedfile"}], ids=str)
def test_romio_and_the_file_pointers_of_several_nodes_take_such_names(on_ranks, tmp_path, name, setting):
    done = call(command("run", job_file(tmp_path), "-o", name), ranks=2, cwd=tmp_path, **setting)
    assert done.returncode == 0, done.stderr
    run(on_ranks, small_job(tmp_path / "plain"), 2)
    assert_same_run(tmp_path / name, tmp_path / "plain")


@pytest.mark.parametrize(
    ("shape", "box"),
    [
        ((1024, 32768), np.s_[0:1, 100:1024, 0:32768]),
        ((5, 700, 5000), np.s_[1:4, 300:700, 2501:5000]),
        ((2048,) * 3, np.s_[1020:1030, 0:2048, 0:2048]),
        ((2**33,), np.s_[0:1, 0:1, 2**32 - 5 : 2**32 + 2**21]),
    ],
)
def test_slabs_cover_a_block_and_cut_no_chunk(shape, box):
    chunks = chunk_shape(shape, [0] * len(shape))
    parts = list(slabs(box, chunks))
    sizes = [math.prod(part.stop - part.start for part in local) for local, _ in parts]
    assert max(sizes) <= SLAB_CELLS and sum(sizes) == math.prod(part.stop - part.start for part in box)
    for local, place in parts:
        for inner, part, whole, grain in zip(local[::-1], place[::-1], box[::-1], chunks[::-1], strict=False):
            assert part.start == whole.start + inner.start
            assert part.start == whole.start or part.start % grain == 0


def write_compressed(path, shape):
    from distpf.grid.layout import Piece
    from distpf.parallel import start
    from distpf.storage import collective

    comm = start()
    rows = shape[1] // comm.size
    box = np.s_[0:1, rows * comm.rank : rows * (comm.rank + 1), 0 : shape[2]]
    values = np.random.default_rng(comm.rank).integers(4, size=(1, rows, shape[2])).astype(float)
    pieces = {"phi": Piece(shape, box, values)}
    collective.write_pieces(path, comm, pieces, lambda file: None, ndim=2, dtype="<f4", compression=1)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_wide_compressed_field_leaves_no_dead_space(on_ranks, tmp_path, ranks):
    on_ranks(ranks, write_compressed, tmp_path / "wide.h5", (1, 120, 16384))
    with h5py.File(tmp_path / "wide.h5") as file:
        assert file["phi"].chunks == (120 // ranks, 256)
        assert (tmp_path / "wide.h5").stat().st_size < 1.05 * file["phi"].id.get_storage_size()


def bytes_read_for_rows(job):
    import psutil

    from distpf.initial.from_file import open_fields
    from distpf.model import model_of

    with open_fields(job, model_of(job).groups[0]) as (read,):
        before = psutil.Process().io_counters().read_chars
        assert all(read(np.s_[0:1, row : row + 8, 0:16384]).min() == 0 for row in range(0, 120, 8))
        return psutil.Process().io_counters().read_chars - before


def test_a_compressed_initial_field_is_unpacked_once(on_ranks, tmp_path):
    path = tmp_path / "wide.h5"
    on_ranks(1, write_compressed, path, (1, 120, 16384))
    job = small_job(tmp_path, {"grid.cells": [16384, 120], "initial.kind": "file", "initial.path": path})
    assert on_ranks(1, bytes_read_for_rows, job)[0] < 1.1 * path.stat().st_size


def write_far_corners(directory, shape, compression, as_checkpoint):
    """Each rank has a few cells of a huge grid, whose file stays sparse because no space is reserved."""
    from distpf.grid.layout import Piece
    from distpf.parallel import start
    from distpf.storage import collective
    from distpf.storage.checkpoints import Checkpoints

    comm = start()
    box = tuple(slice(max(0, n - 3), n) for n in shape[:2])
    box += (slice(shape[2] - 5 * comm.rank - 5, shape[2] - 5 * comm.rank),)
    values = np.random.default_rng(comm.rank).random([part.stop - part.start for part in box])
    pieces = {"phi": Piece(shape, box, values)}
    with mock.patch.object(collective, "_reserve", return_value=False):
        if not as_checkpoint:
            collective.write_pieces(directory / "huge.h5", comm, pieces, id, compression=compression)
            return box, values
        checkpoints = Checkpoints(directory, comm)
        checkpoints.set_damaged_aside()
        checkpoints.write({"loop": {"step": 2**32 + 1}}, pieces, keep=1)
    checkpoint, copy = checkpoints.newest_intact(), Piece(shape, box, np.zeros_like(values))
    assert checkpoint.read("phi", copy) and np.array_equal(copy.values, values)
    assert checkpoint.scalars["loop"]["step"] == 2**32 + 1
    if comm.rank == 0:
        with checkpoint.path.open("r+b") as file:
            file.seek(2**32 + 2**20)
            file.write(b"!")
    comm.Barrier()
    return checkpoints.newest_intact()


@pytest.mark.parametrize(("ranks", "compression"), [(1, 0), (2, 0), (1, 1)])
@pytest.mark.parametrize("shape", [(2048,) * 3, (1, 70_000, 70_000), (1, 1, 2**32 + 7)], ids=str)
def test_cells_past_32_bits_reach_their_place(on_ranks, tmp_path, shape, ranks, compression):
    """Compressed on one rank only: parallel HDF5 would fill every chunk of the grid."""
    written = on_ranks(ranks, write_far_corners, tmp_path, shape, compression, False)
    with h5py.File(tmp_path / "huge.h5") as file:
        assert file["phi"].shape == shape
        for box, values in written:
            assert np.array_equal(file["phi"][box], values)
    (tmp_path / "huge.h5").unlink()


@pytest.mark.slow
def test_a_checkpoint_of_over_4_gib_is_read_and_its_far_end_checked(on_ranks, tmp_path):
    assert on_ranks(2, write_far_corners, tmp_path, (820,) * 3, 0, True) == [None, None]
    (tmp_path / "checkpoints/000000.h5").unlink()


def test_the_index_and_the_series_count_past_32_bits(tmp_path):
    from distpf.storage import series

    job = small_job(tmp_path)
    job = job.model_copy(update={"grid": job.grid.model_copy(update={"cells": (2**31 + 1, 3)})})
    index = ElementTree.fromstring(xdmf.document(job, [xdmf.IndexEntry("000000.h5", 0.0, 8, False)]))
    assert index.find(".//Topology").get("Dimensions") == "4 2147483650"
    assert index.find(".//Attribute/DataItem").get("Dimensions") == "3 2147483649"

    table = series.SeriesWriter(tmp_path / "table.csv", ["step", "droplet_count"])
    for step in (2**32, 2**32 + 1):
        table.append([step, 2**33 + 1])
    table.flush()
    assert series.drop_rows_after(tmp_path / "table.csv", 2**32) == 1
    assert series.read_table(tmp_path / "table.csv") == {"step": [2**32], "droplet_count": [2**33 + 1]}
