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
    local = np.array([*sums, *maxima])
    total = np.empty_like(local)
    record, operation = _record_and_operation(len(sums), len(maxima))
    with grid.timings("communication"):
        grid.comm.Allreduce([local, 1, record], [total, 1, record], operation)
    return total[: len(sums)].tolist(), total[len(sums) :].tolist()


@cache
def _record_and_operation(sums: int, maxima: int) -> tuple[MPI.Datatype, MPI.Op]:
    """The values travel as one record, since MPI may hand an operation any part of an array."""

    def combine(incoming: Any, result: Any, _: MPI.Datatype) -> None:
        theirs, ours = np.frombuffer(incoming), np.frombuffer(result)
        with np.errstate(all="ignore"):
            ours[:sums] += theirs[:sums]
            np.maximum(ours[sums:], theirs[sums:], out=ours[sums:])

    record = MPI.DOUBLE.Create_contiguous(sums + maxima).Commit()
    atexit.register(_free, record)  # or MPICH ends every run with a warning of leaks
    return record, MPI.Op.Create(combine, commute=True)


def _free(record: MPI.Datatype) -> None:
    _record_and_operation.cache_clear()
    if not MPI.Is_finalized():
        record.Free()
