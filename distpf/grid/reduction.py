"""Reductions over the ranks that none of MPI's own operations gives in one allreduce."""

import atexit
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI

from distpf.grid import Grid
from distpf.grid.layout import Field


def finite_range(grid: Grid, field: Field) -> tuple[float, float]:
    """The least and greatest value on the whole grid; infinite if any is not finite."""
    extremes = [-float(field.min()), float(field.max())]
    negated_low, high = grid.max(extremes if math.isfinite(sum(extremes)) else [math.inf] * 2).tolist()
    return -negated_low, high


def sum_and_max(
    grid: Grid, sums: Sequence[float], maxima: Sequence[float]
) -> tuple[list[float], list[float]]:
    if grid.comm.size == 1:
        return list(sums), list(maxima)
    local = np.array([len(sums), *sums, *maxima])
    total, record = np.empty_like(local), _record(local.size)
    with grid.timings("communication"):
        grid.comm.Allreduce([local, 1, record], [total, 1, record], _operation())
    return total[1 : 1 + len(sums)].tolist(), total[1 + len(sums) :].tolist()


@cache
def _operation() -> MPI.Op:
    """mpi4py has room for only 32 operations, so one serves all: a record begins with its count of sums."""

    def combine(incoming: Any, result: Any, _: MPI.Datatype) -> None:
        theirs, ours = np.frombuffer(incoming), np.frombuffer(result)
        end = 1 + int(ours[0])
        with np.errstate(all="ignore"):
            ours[1:end] += theirs[1:end]
            np.maximum(ours[end:], theirs[end:], out=ours[end:])

    return MPI.Op.Create(combine, commute=True)


@cache
def _record(size: int) -> MPI.Datatype:
    """The values travel as one, since MPI may hand an operation any part of an array."""
    record = MPI.DOUBLE.Create_contiguous(size).Commit()
    atexit.register(_free, record)  # or MPICH ends every run with a warning of leaks
    return record


def _free(record: MPI.Datatype) -> None:
    _record.cache_clear()
    if not MPI.Is_finalized():
        record.Free()
