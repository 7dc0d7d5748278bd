"""A start that is given from Python, in place of [initial]."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from distpf import parallel
from distpf.errors import InputError
from distpf.job.coordinates import coordinates

if TYPE_CHECKING:
    from distpf.job.sections import GridSettings
    from distpf.simulation.setup import Setup

Box = tuple[slice, ...]


def fill_given(setup: Setup, initial: Any, notify: Callable[[str], None]) -> None:
    """Collective. `initial` is the start of the one field, or maps each field's name to its start."""
    from distpf.grid.reduction import finite_range
    from distpf.physics import doubts

    job, comm, fields = setup.job, setup.grid.comm, {"phi": setup.stepper.fields["phi"]}
    box = setup.grid.box[-job.grid.ndim :]
    starts = initial if isinstance(initial, Mapping) else {"phi": initial}
    with parallel.agreed(comm):
        if set(starts) != set(fields):
            raise InputError(f"initial: names {list(starts)}, and the job's fields are {list(fields)}")
    for name, field in fields.items():
        with parallel.agreed(comm):
            field[...], is_block = _block(starts[name], job.grid, box)
            _require_finite(field, job.grid, box)
        forms, checksums = zip(*comm.allgather((is_block, zlib.crc32(field.data))), strict=True)
        if len(set(forms)) > 1:
            raise InputError("initial: some ranks gave the whole field, and others a block; choose one way")
        least, greatest = finite_range(setup.grid, field)
        if is_block and len(set(checksums)) == 1 and least < greatest:
            notify("warning: initial has the shape of one rank's block, and every rank gave the same values")
        for warning in doubts.of_the_start(job, least, greatest):
            notify(f"warning: {warning}")


def _block(start: Any, grid: GridSettings, box: Box) -> tuple[np.ndarray, bool]:
    """This rank's values, and whether they are all that it was given."""
    whole, own = grid.cells[::-1], tuple(part.stop - part.start for part in box)
    order = tuple("zyx"[-grid.ndim :])
    if callable(start):
        values = _numbers(start(*coordinates(grid, box)))
        try:
            return np.broadcast_to(values, own), False
        except ValueError:
            raise InputError(f"initial: the function gave shape {values.shape}, and x has {own}") from None
    if set(getattr(start, "dims", ())) == set(order) and hasattr(start, "transpose"):  # xarray
        start = start.transpose(*order)
    if not (hasattr(start, "shape") and hasattr(start, "__getitem__")):  # else it may lie on disk
        start = _numbers(start)
    if start.shape == whole:
        return _numbers(start[box]), False
    if start.shape == own:
        return _numbers(start), True
    block = f", or {own} for this rank's block" if own != whole else ""
    fix = "It looks transposed: give its .T" if start.shape == whole[::-1] else "grid.cells lists x first"
    raise InputError(
        f"initial: has shape {start.shape}, and the grid needs ({', '.join(order)}) = {whole}{block}. {fix}"
    )


def _numbers(values: Any) -> np.ndarray:
    if np.ma.is_masked(values):
        raise InputError("initial: has masked cells; give them values with .filled(value)")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("initial: has rows of different lengths; give a rectangular array") from None
    if array.dtype.kind not in "biuf":
        found = f"values of type {array.dtype}" if array.ndim else repr(values)
        raise InputError(f"initial: must be an array of real numbers, or a function of x, y, z; not {found}")
    return array


def _require_finite(field: np.ndarray, grid: GridSettings, box: Box) -> None:
    if not (finite := np.isfinite(field)).all():
        cell = np.argmin(finite)
        axes = zip("xyz", coordinates(grid, box), strict=False)
        place = ", ".join(f"{name} = {x.flat[cell]:g}" for name, x in axes)
        raise InputError(f"initial: the field is {field.flat[cell]} at {place}. Make it finite in every cell")
