"""Starts that are given from Python, in place of the job's."""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from distpf import parallel
from distpf.errors import InputError
from distpf.grid import Grid
from distpf.grid.cells import Box, coordinates
from distpf.job import Job
from distpf.job.fields import listed
from distpf.job.sections import GridSettings
from distpf.model import FieldGroup, model_of
from distpf.notices import Notify, warning


def starts_by_group(job: Job, initial: Any) -> dict[str, dict[str, Any]]:
    """For each field or family in `initial`: its start under its name, or its members' under theirs."""
    every, fields = model_of(job).groups, listed(model_of(job).counts)
    if initial is None:
        return {}
    if not isinstance(initial, Mapping):
        if len(every) > 1:
            raise InputError(
                f'initial: the job has {fields}; give a mapping, as in {{"{every[0].name}": array}}'
            )
        initial = {every[0].name: initial}
    if not initial or not set(initial) <= {*model_of(job).counts, *model_of(job).stepped}:
        raise InputError(f"initial: names {list(initial)}, and the job's fields are {fields}")
    starts, given = {}, set(initial)  # `in` would also find a family, or an xarray's coordinate
    for group in every:
        names = tuple(name for name in dict.fromkeys((group.name, *group.stepped)) if name in given)
        if names and names not in ((group.name,), group.members):
            raise InputError(
                f"initial: names {list(names)}; give either {group.name} as a stack, or each member"
            )
        if names:
            starts[group.name] = {name: initial[name] for name in names}
        elif group.initial.kind is None:
            raise InputError(
                f"initial: has no {group.name}, and the job has no [{group.key('initial')}]; add either"
            )
    return starts


def given_block(
    job: Job, grid: Grid, group: FieldGroup, starts: Mapping[str, Any], notify: Notify
) -> np.ndarray:
    """This rank's 3-D blocks of a group's members, stacked. Collective."""
    comm, blocks = grid.comm, []
    for name, start in starts.items():
        label = model_of(job).naming.either("initial", f'initial["{name}"]')
        stacked = (group.count,) if group.count and name == group.name and not group.is_sparse else ()
        with parallel.agreed(comm):
            try:
                values, is_block = _block(start, job.grid, grid.box[-job.grid.ndim :], stacked)
            except InputError as error:
                raise InputError(f"{label}: {error}") from None
        checksum = zlib.crc32(np.ascontiguousarray(values).data) if is_block else 0
        forms, checksums = zip(*comm.allgather((is_block, checksum)), strict=True)
        if len(set(forms)) > 1:
            raise InputError(f"{label}: some ranks gave the whole field, and others a block; choose one way")
        if is_block and len(set(checksums)) == 1 and values.min() < values.max():
            notify(warning(f"{label} has the shape of one rank's block, and every rank gave the same values"))
        blocks.append(values.reshape(-1, *grid.local_shape))
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def _block(start: Any, grid: GridSettings, box: Box, stacked: tuple[int, ...]) -> tuple[np.ndarray, bool]:
    """This rank's values, and whether they are all that it was given."""
    whole, own = (*stacked, *grid.cells[::-1]), (*stacked, *(part.stop - part.start for part in box))
    order = tuple("zyx"[-grid.ndim :])
    if callable(start):
        values = _numbers(start(*coordinates(grid, box)), grid)
        with suppress(ValueError):
            if not stacked or (values.ndim, values.shape[:1]) == (len(own), stacked):
                return np.broadcast_to(values, own), False
        needed = f"the family needs {own}" if stacked else f"x has {own}"
        raise InputError(f"the function gave shape {values.shape}, and {needed}")
    if set(getattr(start, "dims", ())) >= set(order) and hasattr(start, "transpose"):  # xarray
        falling = [axis for axis in order if axis in start.coords and start[axis][0] > start[axis][-1]]
        start = start.transpose(..., *order).isel(dict.fromkeys(falling, slice(None, None, -1)))
    elif hasattr(start, "iloc"):  # pandas, whose indexing goes by labels
        start = start.to_numpy()
    if not (hasattr(start, "shape") and hasattr(start, "__getitem__")):  # else it may lie on disk
        start = _numbers(start, grid)
    if start.shape == whole:
        return _numbers(start[(..., *box)], grid), False
    if start.shape == own:
        return _numbers(start, grid), True
    block = f", or {own} for this rank's block" if own != whole else ""
    fix = "It looks transposed: give its .T" if start.shape == whole[::-1] else "grid.cells lists x first"
    axes = ", ".join(["member"] * len(stacked) + list(order))
    raise InputError(f"has shape {start.shape}, and the grid needs ({axes}) = {whole}{block}. {fix}")


def _numbers(values: Any, grid: GridSettings) -> np.ndarray:
    if np.ma.is_masked(values):
        if not grid.shape_key:
            raise InputError("has masked cells; give them values with .filled(value)")
        values = np.ma.filled(values * 1.0, np.nan)  # which will do outside the shape
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("has rows of different lengths; give a rectangular array") from None
    if array.dtype.kind not in "biuf":
        found = f"values of type {array.dtype}" if array.ndim else repr(values)
        raise InputError(f"must be an array of real numbers, or a function of x, y, z; not {found}")
    return array
