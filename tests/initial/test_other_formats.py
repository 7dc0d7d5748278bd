"""Dream3D's, VTK's and MATLAB's files, laid out as those programs write them."""

import sys

import h5py
import numpy as np
import pytest
from job_samples import refusal
from scipy.io import savemat
from test_initial_fields import field
from test_starts_from_files import job_of
from test_starts_of_families import family, start
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOLegacy import vtkStructuredPointsWriter
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter

VALUES = np.arange(24.0).reshape(2, 3, 4)
CELLS = (4, 3, 2)


def save_dream3d(path, root="DataContainers", **arrays):
    with h5py.File(path, "w") as file:
        file["Pipeline/Pipeline"] = b"{}"
        file[f"{root}/Volume/_SIMPL_GEOMETRY/DIMENSIONS"] = CELLS
        tables = {"CellData/EulerAngles": np.zeros((2, 3, 4, 3)), "Grain Data/Phases": np.ones((7, 1))}
        for name, array in (tables | {f"CellData/{k}": x[..., None] for k, x in arrays.items()}).items():
            file.create_dataset(f"{root}/Volume/{name}", data=array).attrs["TupleDimensions"] = array.shape[
                :-1
            ]


def save_vtk(path, on_cells=True, direction=(1, 0, 0, 0, 1, 0, 0, 0, 1), is_binary=True, **arrays):
    image = vtkImageData()
    image.SetDimensions([n + on_cells for n in next(iter(arrays.values())).shape[::-1]])
    image.SetDirectionMatrix(direction)
    for name, values in arrays.items():
        array = numpy_to_vtk(values.ravel(), deep=True)
        array.SetName(name)
        (image.GetCellData() if on_cells else image.GetPointData()).AddArray(array)
    writer = vtkXMLImageDataWriter() if path.suffix == ".vti" else vtkStructuredPointsWriter()
    if path.suffix == ".vtk" and is_binary:
        writer.SetFileTypeToBinary()
    writer.SetFileName(str(path))
    writer.SetInputData(image)
    writer.Write()


def save_matlab(path, **arrays):
    """Each (z, y, x) array as MATLAB's A(x, y, z), beside a number and a text."""
    if path.stem != "v73":
        savemat(
            path, {"dx": 0.5, "title": "run"} | {name: x.T for name, x in arrays.items()}, do_compression=True
        )
        return
    with h5py.File(path, "w", userblock_size=512) as file:
        file["#refs#/a"] = [0, 0]
        for name, x in {"dx": [[0.5]], "title": [[114], [117]], **arrays}.items():
            kind = "char" if name == "title" else "double"
            file.create_dataset(name, data=x).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")


SAVERS = {
    "a.dream3d": save_dream3d,
    "a.vti": save_vtk,
    "a.vtk": save_vtk,
    "a.mat": save_matlab,
    "v73.mat": save_matlab,
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_only_array_or_the_named_one_is_read_with_x_first(tmp_path, name):
    SAVERS[name](path := tmp_path / name, Phases=VALUES)
    assert np.array_equal(field(job_of(path, CELLS), cuts=(2, 1, 2)), VALUES)
    message = refusal(field, job_of(path, CELLS[::-1], resample=True))
    assert "transposed" in message and "phi.T" not in message
    SAVERS[name](path, Phases=VALUES, Quality=-VALUES)
    assert "one of: Phases, Quality." in refusal(field, job_of(path, CELLS))
    assert np.array_equal(field(job_of(path, CELLS, dataset="Phases")), VALUES)


@pytest.mark.parametrize("name", SAVERS)
def test_a_family_reads_the_arrays_of_its_members(tmp_path, name):
    SAVERS[name](path := tmp_path / name, eta1=VALUES, eta2=-VALUES, eta3=2 * VALUES)
    job = family({"kind": "file", "path": path}, 3, {"cells": CELLS, "size": 1})
    assert np.array_equal(start(job), [VALUES, -VALUES, 2 * VALUES])
    assert "eta3 would be lost" in refusal(start, job.replace({"fields.eta.count": 2}))


@pytest.mark.parametrize("name", SAVERS)
def test_a_file_that_is_cut_short_is_refused_quietly(tmp_path, name, capfd):
    SAVERS[name](path := tmp_path / name, c=np.random.default_rng(0).random((2, 3, 4)))
    data = path.read_bytes()
    for length in (len(data) // 3, len(data) - 100):
        path.write_bytes(data[:length])
        assert "initial.path" in refusal(field, job_of(path, CELLS))
    assert capfd.readouterr() == ("", "")


def test_vtk_values_at_points_as_text_and_along_falling_axes(tmp_path):
    save_vtk(path := tmp_path / "a.vtk", on_cells=False, is_binary=False, c=VALUES[:1])
    assert np.array_equal(field(job_of(path)), VALUES[0])
    save_vtk(path := tmp_path / "a.vti", direction=(1, 0, 0, 0, -1, 0, 0, 0, 1), c=VALUES)
    assert np.array_equal(field(job_of(path, CELLS)), VALUES[:, ::-1])
    save_vtk(path, direction=(0, 1, 0, -1, 0, 0, 0, 0, 1), c=VALUES)
    assert "turned against the axes" in refusal(field, job_of(path, CELLS))


def test_a_vtk_grid_of_coordinates_must_be_even(tmp_path):
    text = (
        "# vtk DataFile Version 2.0\nmap\nASCII\nDATASET RECTILINEAR_GRID\nDIMENSIONS 4 2 1\n"
        "X_COORDINATES 4 float\n0 1 2 3\nY_COORDINATES 2 float\n0 1\nZ_COORDINATES 1 float\n0\n"
        "CELL_DATA 3\nSCALARS c int 1\nLOOKUP_TABLE default\n7 8 9\n"
    )
    (path := tmp_path / "a.vtk").write_text(text)
    assert field(job_of(path, [3])).tolist() == [7, 8, 9]
    for other in (text.replace("0 1 2 3", "0 1 2 4"), text.replace("RECTILINEAR_GRID", "POLYDATA")):
        path.write_text(other)
        assert "not one evenly spaced image" in refusal(field, job_of(path, [3]))


def test_without_vtk_the_extra_is_named(tmp_path, monkeypatch):
    save_vtk(path := tmp_path / "a.vti", c=VALUES)
    monkeypatch.setitem(sys.modules, "vtkmodules.util.numpy_support", None)
    assert "distpf[vtk]" in refusal(field, job_of(path, CELLS))


def test_a_field_of_a_matlab_struct(tmp_path):
    savemat(path := tmp_path / "a.mat", {"run": {"c": VALUES.T, "mask": VALUES.T > 5}})
    assert np.array_equal(field(job_of(path, CELLS, dataset="mask")), VALUES > 5)
    assert np.array_equal(field(job_of(path, CELLS, dataset="run/c")), VALUES)
