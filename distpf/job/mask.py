"""A shape that is given from Python as an array, in place of the formula of grid.inside."""

import hashlib
from typing import Annotated, Any

from pydantic import PlainValidator

from distpf.job.values import read_text


class Mask:
    """The cells, (z, y, x), in which the array was positive. Like the rest of a job, it never changes."""

    def __init__(self, array: Any) -> None:
        import numpy as np

        if set(dims := getattr(array, "dims", ("",))) <= set("xyz"):  # xarray
            falling = [axis for axis in dims if axis in array.coords and array[axis][0] > array[axis][-1]]
            array = array.transpose(*sorted(dims)[::-1]).isel(dict.fromkeys(falling, slice(None, None, -1)))
        values = np.ma.asarray(array)
        if values.dtype.kind not in "biuf":
            raise ValueError(f"must be a formula or an array of real numbers, not of {values.dtype}.")
        self.cells = np.ascontiguousarray(np.ma.filled(values > 0, False))
        self.cells.flags.writeable = False
        self._digest = hashlib.blake2b(self.cells.data, digest_size=8).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mask) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"<array {self._digest} of shape {self.cells.shape}>"


def _read_shape(value: Any) -> str | Mask:
    if isinstance(value, Mask):
        return value
    return Mask(value) if getattr(value, "shape", ()) else read_text(value)


Shape = Annotated[str | Mask, PlainValidator(_read_shape)]
