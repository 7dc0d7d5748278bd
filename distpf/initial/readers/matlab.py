"""An array in a MATLAB file before v7.3, which is HDF5. In either, A(i, j, k) is the cell at x, y, z."""

import warnings
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from distpf.initial.readers.request import TOO_LARGE
from distpf.job.limits import MAX_IMAGE_PIXELS
from distpf.job.values import BadKey


def read_matlab(path: Path) -> dict[str, np.ndarray]:
    """Its arrays, as (z, y, x). A struct's are named struct/field."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of objects, which are not arrays
            if any(np.prod(shape, dtype=float) > MAX_IMAGE_PIXELS for _, shape, _ in io.whosmat(file)):
                raise BadKey("path", TOO_LARGE.replace(".npy or HDF5", "-v7.3"))
            variables = io.loadmat(file, simplify_cells=True)
    except (io.matlab.MatReadError, TypeError, LookupError, zlib.error) as error:
        raise OSError(error) from None
    return dict(_arrays({name: value for name, value in variables.items() if not name.startswith("__")}, ""))


def _arrays(variables: Mapping[str, Any], within: str) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _arrays(value, f"{within}{name}/")
        elif sparse.issparse(value):
            yield within + name, value.toarray().T
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc" and value.size > 1:
            yield within + name, value.T
