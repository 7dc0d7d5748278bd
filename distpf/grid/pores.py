"""The pores of a shape: sets of cells joined through faces, across rank borders and periodic edges.

Each rank labels its own block, and all learn which fragments touch. Only those pores have totals that travel.
"""

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from distpf.compiled import kernel
from distpf.grid.halo import Halo, edge
from distpf.grid.layout import Field, Layout
from distpf.timing import Timings

Indices = NDArray[np.intp]


class Runs:
    """The stretches of a block, in the order of memory, that have one label other than 0."""

    def __init__(self, labels: NDArray[np.generic]) -> None:
        flat = labels.ravel()
        borders = np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1, flat.size]
        kept = np.flatnonzero(flat[borders[:-1]])
        self.ends = np.stack([borders[kept], borders[kept + 1]], axis=1)
        self.labels = flat[borders[kept]].astype(np.intp)

    def clear(self, field: Field) -> None:
        _clear(field.ravel(), self.ends)


class Pores:
    """All methods are collective. An array with a value for each pore starts with those that ranks share."""

    def __init__(self, layout: Layout, inside: Field, timings: Timings) -> None:
        from scipy import ndimage, sparse
        from scipy.sparse.csgraph import connected_components

        self._layout, self._timings, comm = layout, timings, layout.comm
        labels, count = ndimage.label(inside)
        pairs = np.hstack(comm.allgather(contacts(layout, Halo(layout, timings), labels)))
        fragments, places = np.unique(pairs.ravel(), return_inverse=True)
        graph = sparse.coo_array(
            (np.ones(pairs.shape[1]), tuple(places.reshape(2, -1))), (fragments.size + 1,) * 2
        )
        # The last node keeps it from being empty.
        joined = connected_components(graph, directed=False)[1][:-1]
        self._shared, is_own = int(joined.max(initial=-1)) + 1, fragments % comm.size == comm.rank
        numbers = self._shared + np.arange(count + 1)
        numbers[fragments[is_own] // comm.size] = joined[is_own]

        runs, self._count = Runs(labels), self._shared + count + 1
        self._runs = runs.ends, numbers[runs.labels]
        self._cells = self.totals(inside)
        self._shares: dict[tuple[tuple[int, int], ...], Field] = {}

    def totals(self, field: Field) -> Field:
        totals = np.zeros(self._count)
        _add_up(totals, field.ravel(), *self._runs)
        if self._shared and self._layout.comm.size > 1:
            with self._timings("communication"):
                self._layout.comm.Allreduce(MPI.IN_PLACE, totals[: self._shared])
        return totals

    def level(self, field: Field, wanted: Field | float, outlets: tuple[tuple[int, int], ...]) -> None:
        """Shift each pore to the wanted total, unless it touches one of these walls, each (axis, side)."""
        if outlets not in self._shares:
            beside = np.zeros(field.shape)
            for axis, side in outlets:
                beside[edge(axis, side)] += self._layout.neighbour(axis, side) is None
            self._shares[outlets] = (self.totals(beside) == 0) / np.maximum(self._cells, 1)
        _shift(field.ravel(), (wanted - self.totals(field)) * self._shares[outlets], *self._runs)


def contacts(layout: Layout, halo: Halo, labels: NDArray[np.integer]) -> NDArray[np.int64]:
    """The pairs of an own fragment and one that it touches beyond the block, each as label × ranks + rank."""
    comm, (_, *faces) = layout.comm, halo.exchange(labels)  # type: ignore[arg-type]
    pairs = [np.empty((2, 0), dtype=np.int64)]
    for axis in range(3):
        for side in (0, 1):
            if layout.shape[axis] > 1 and (rank := layout.neighbour(axis, side)) is not None:
                touching = np.array([labels[edge(axis, side)].ravel(), faces[axis][side].ravel()], np.int64)
                # A contact is mostly many faces long: dropping repeats first spares the sort.
                fresh = np.diff(touching, prepend=0).any(axis=0) & touching.all(axis=0)
                pairs.append(touching[:, fresh] * comm.size + [[comm.rank], [rank]])
    return np.unique(np.hstack(pairs), axis=1)


@kernel
def _clear(values: Field, ends: Indices) -> None:
    for run in range(len(ends)):
        stretch = values[ends[run, 0] : ends[run, 1]]
        for i in range(stretch.size):
            stretch[i] = 0.0


@kernel
def _add_up(totals: Field, values: Field, ends: Indices, pores: Indices) -> None:
    for run in range(len(ends)):
        stretch, total = values[ends[run, 0] : ends[run, 1]], 0.0
        for i in range(stretch.size):
            total += stretch[i]
        totals[pores[run]] += total


@kernel
def _shift(values: Field, amounts: Field, ends: Indices, pores: Indices) -> None:
    for run in range(len(ends)):
        stretch, amount = values[ends[run, 0] : ends[run, 1]], amounts[pores[run]]
        for i in range(stretch.size):
            stretch[i] += amount
