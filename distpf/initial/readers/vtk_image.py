"""The arrays of a VTK image, legacy or .vti. A value at a point counts as that of a cell around it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from distpf.initial.readers.points import is_even
from distpf.initial.readers.request import TOO_LARGE
from distpf.job.limits import MAX_IMAGE_PIXELS
from distpf.job.values import BadKey

_NO_IMAGE = "is a VTK file, but not one evenly spaced image. Resample it to an image, and save that as .vti."


def read_vtk(path: Path) -> dict[str, np.ndarray]:
    """Those with one number for each cell or point, as (z, y, x)."""
    try:
        from vtkmodules.util.numpy_support import vtk_to_numpy
    except ImportError:
        raise BadKey(
            "path",
            'is a VTK file, and reading it needs the vtk package. Install it: pip install "distpf[vtk]".',
        ) from None
    image = _image(path)
    extent = image.GetExtent()
    points = [extent[k + 1] - extent[k] + 1 for k in (4, 2, 0)]
    ascending = tuple(slice(None, None, step) for step in _directions(image)[::-1])
    arrays = {}
    for data, shape in (
        (image.GetPointData(), points),
        (image.GetCellData(), [max(n - 1, 1) for n in points]),
    ):
        for array in map(data.GetArray, range(data.GetNumberOfArrays())):
            if array is not None and array.GetNumberOfComponents() == 1:
                arrays[array.GetName() or "scalars"] = vtk_to_numpy(array).reshape(shape)[ascending]
    return {name: array for name, array in arrays.items() if not name.startswith("vtk")}  # its own marks


def _image(path: Path) -> Any:
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    with path.open("rb") as file:
        start = file.read(1024)
    reader: Any = vtkDataSetReader() if start.startswith(b"#") else vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    with _noticing_damage():
        if isinstance(reader, vtkDataSetReader):
            reader.ReadAllScalarsOn()
            reader.ReadAllColorScalarsOn()
            reader.ReadAllFieldsOn()
            is_image = reader.IsFileStructuredPoints() or reader.IsFileRectilinearGrid()
        else:
            is_image = b'"ImageData"' in start.replace(b"'", b'"')
        if not is_image:
            raise BadKey("path", _NO_IMAGE)
        reader.UpdateInformation()
        extent = (
            reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.WHOLE_EXTENT()) or [0] * 6
        )
        if math.prod(max(extent[k + 1] - extent[k], 1) for k in (0, 2, 4)) > MAX_IMAGE_PIXELS:
            raise BadKey("path", TOO_LARGE)
        reader.Update()
    return reader.GetOutput()


@contextmanager
def _noticing_damage() -> Iterator[None]:
    """VTK prints what it cannot read, and goes on with whatever the memory held."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    usual, log = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(log)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(usual)
        vtkLogger.SetStderrVerbosity(verbosity)
    if said := [line for line in log.GetOutput().splitlines() if line.strip()]:
        raise OSError(said[:2][-1].rpartition("): ")[2].strip()[:100])


def _directions(image: Any) -> list[int]:
    """For x, y and z: 1 if the coordinate rises with the index, and −1 if it falls."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if image.IsA("vtkRectilinearGrid"):
        lines = [vtk_to_numpy(getattr(image, f"Get{axis}Coordinates")()).astype(float) for axis in "XYZ"]
        if not all(line.size == 1 or is_even(line) for line in lines):
            raise BadKey("path", _NO_IMAGE)
        return [-1 if line[-1] < line[0] else 1 for line in lines]
    matrix = np.reshape(image.GetDirectionMatrix().GetData(), (3, 3))
    if not np.allclose(abs(matrix), np.eye(3)):
        raise BadKey("path", "is turned against the axes. Resample it to an image along x, y and z.")
    return [-1 if step < 0 else 1 for step in np.diag(matrix) * image.GetSpacing()]
