"""run.xdmf in the readers of VTK and of ParaView: whole, strided, and in the pieces of a parallel server."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from coupled_jobs import SHAPE, coupled_job
from launch import REPOSITORY, python
from run_helpers import GRIDS, ramp_job, run

import distpf

# Each runs in a process of its own, because VTK brings its own HDF5.
_REPORT = """
import json, sys
from vtkmodules.util.numpy_support import vtk_to_numpy

def report(path, how, time, grid):
    arrays = map(grid.GetCellData().GetArray, range(grid.GetCellData().GetNumberOfArrays()))
    fields = {array.GetName(): vtk_to_numpy(array).tolist() for array in arrays}
    bounds = [grid.GetCell(cell).GetBounds() for cell in range(grid.GetNumberOfCells())]
    print(json.dumps([path, how, time, fields, bounds]))

def strides(path):
    return [(2, 1, 1)] if path.endswith("1/run.xdmf") else [(2, 2, 1), (2, 2, 2), (1, 3, 2)]
"""
_WITH_VTK = """
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

for path in sys.argv[1:]:
    ways = [("whole", (1, 1, 1), 0, 1), *(("strided", stride, 0, 1) for stride in strides(path))]
    for how, stride, piece, pieces in [*ways, ("piece", (1, 1, 1), 3, 4)]:
        reader = vtkXdmfReader()
        reader.SetFileName(path)
        reader.SetStride(*stride)
        reader.UpdateInformation()
        for time in reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()):
            reader.UpdateTimeStep(time, piece, pieces, 0)
            report(path, how, time, reader.GetOutputDataObject(0))
"""
_WITH_PARAVIEW = """
from paraview import simple

for path in sys.argv[1:]:
    whole = [simple.OpenDataFile(path), simple.Xdmf3ReaderT(FileName=path), simple.XDMFReader(FileNames=path)]
    strided = [simple.XDMFReader(FileNames=[path], Stride=stride) for stride in strides(path)]
    for how, readers in [("whole", whole), ("strided", strided)]:
        for reader in readers:
            for time in reader.TimestepValues:
                reader.UpdatePipeline(time)
                report(path, how, time, reader.GetClientSideObject().GetOutputDataObject(0))
"""


def assert_reads_every_cell_in_its_place(interpreter, script, directories):
    indexes = [directory / "run.xdmf" for directory in directories]
    done = subprocess.run([*interpreter, script, *indexes], capture_output=True, text=True, timeout=900)
    assert done.returncode == 0 and "err" not in done.stderr.lower(), done.stderr
    seen = set()
    for path, how, time, fields, bounds in map(json.loads, done.stdout.splitlines()):
        stored = distpf.open_run(Path(path).parent)
        grid = stored.job.grid
        (snapshot,) = (snapshot for snapshot in stored.snapshots if snapshot.time == time)
        places = (np.array(bounds)[:, : 2 * grid.ndim : 2] - grid.origin) / grid.spacing
        np.testing.assert_allclose(places, places.round(), atol=1e-9)
        for name in snapshot.fields:
            field = snapshot.read(field=name)
            expected = field[tuple(places.round().astype(int).T[::-1])]
            assert np.array_equal(fields[name], expected, equal_nan=True), (path, how, name)
            assert expected.size == field.size if how == "whole" else 0 < expected.size < field.size
        seen.add((path, how, time))
    for index in indexes:
        for snapshot in distpf.open_run(index.parent).snapshots:
            assert {(str(index), how, snapshot.time) for how in ("whole", "strided")} <= seen


@pytest.mark.parametrize(
    ("interpreter", "script"),
    [
        pytest.param(python(), _WITH_VTK, id="vtk"),
        pytest.param(
            [REPOSITORY / "scripts/pvpython"], _WITH_PARAVIEW, id="pvpython", marks=pytest.mark.slow
        ),
    ],
)
def test_runs_open_whole_and_strided(on_ranks, tmp_path, interpreter, script):
    directories = [tmp_path / f"é 10:3{ndim}" for ndim in GRIDS]
    for ndim, directory in zip(GRIDS, directories, strict=True):
        output = {"output.precision": "single", "output.compression": 1} if ndim != 2 else {}
        run(on_ranks, ramp_job(directory, ndim, output, {"time.end": 0.025}), 2)
        run(on_ranks, ramp_job(directory, ndim, output), 1)  # an extension lists the old snapshots anew
    line = {"grid.cells": [24], "grid.size": [24], "grid.boundary": "periodic", "grid.inside": "x - 3"}
    for name, changes in (("fields 1", line), ("fields 2", SHAPE)):
        run(on_ranks, coupled_job(tmp_path / name, changes, {"time.end": 0.01}), 2)
        directories.append(tmp_path / name)
    old = shutil.copytree(Path(__file__).with_name("stored_runs_1") / "eq", tmp_path / "stored")
    run(on_ranks, distpf.load_job(old))
    (tmp_path / "read.py").write_text(_REPORT + script)
    assert_reads_every_cell_in_its_place(interpreter, tmp_path / "read.py", [*directories, old])
