"""Tables by grain that no rank holds whole: each keeps the rows of one range of numbers."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI

Columns = tuple[np.ndarray, ...]

_SAMPLES = 32  # from each rank, to cut the ranges by


class Ledger:
    """Collective. `numbers` are those that this rank has seen, rising. They need not be contiguous."""

    def __init__(self, comm: "MPI.Intracomm", numbers: np.ndarray) -> None:
        self._comm = comm
        sample = numbers[np.arange(_SAMPLES) * numbers.size // _SAMPLES] if numbers.size else numbers
        every = np.sort(np.concatenate([[-1], *comm.allgather(sample)]))
        self._firsts = every[np.arange(1, comm.size) * every.size // comm.size]

    def route(self, grains: np.ndarray, *columns: np.ndarray) -> Columns:
        """Send each row to the rank that keeps its grain, and return the columns of those that arrive."""
        if self._comm.size == 1:
            return columns
        keepers = np.searchsorted(self._firsts, grains, side="right")
        ends = np.bincount(keepers, minlength=self._comm.size).cumsum()
        parts = np.split(np.argsort(keepers, kind="stable"), ends[:-1])
        return joined(self._comm.alltoall([tuple(column[rows] for column in columns) for rows in parts]))


def joined(tables: list[Columns]) -> Columns:
    return tuple(map(np.concatenate, zip(*tables, strict=True)))


def by_key(table: Columns, combine: np.ufunc = np.add) -> Columns:
    """Of keys and values: the distinct keys, rising, and each one's values combined."""
    keys, values = table
    order = np.argsort(keys)
    keys = keys[order]
    starts = run_starts(keys)
    return keys[starts], combine.reduceat(values[order], starts)


def run_starts(values: np.ndarray) -> np.ndarray:
    """The places where a value differs from the one before."""
    is_new = np.ones(values.size, bool)
    np.not_equal(values[1:], values[:-1], out=is_new[1:])
    return np.flatnonzero(is_new)
