"""Clusters: sets of cells joined through faces, across rank borders and periodic edges.

Each rank labels its own block. Then ranks merge in pairs, up a tree, joining as a graph the fragments that
touch. Only those on a group's outer border travel on, so no message grows with the number of ranks.

A fragment's shadow is an integer with a bit for each layer of the grid, along z, y and x in turn, that holds
a cell of it. That of a whole cluster tells whether it spans the box, and which walls cut it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from distpf.grid import Grid, pores
from distpf.grid.halo import Halo, edge

SPANNING = 4  # any other cluster's kind is the number of walls that cut it, 0 to 3
_TAG = 7  # halos and transposes use 0 to 6


class Sizes(NamedTuple):
    """How many clusters have each size in cells, rising, and each kind. Noise has millions, all tiny."""

    cells: np.ndarray
    kinds: np.ndarray
    counts: np.ndarray

    def as_stored(self, cell_volume: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Volumes, multiplicities, walls, and whether they span the box."""
        spans = self.kinds == SPANNING
        walls = np.where(spans, 0, self.kinds).astype(np.int8)
        return self.cells * cell_volume, self.counts, walls, spans.astype(np.int8)


class _Share(NamedTuple):
    """What a group of ranks found. A fragment is named by label × ranks + rank."""

    whole: Sizes
    open_cells: np.ndarray  # of each cluster that may go on beyond the group
    open_shadows: np.ndarray
    contacts: np.ndarray  # (3, n): an open cluster, its fragment, and a fragment that this touches


class _Layers(NamedTuple):
    """The bits of a shadow that stand for one axis: all its layers, and those that lie at a wall."""

    every: int
    at_walls: int


def label_type(cells: int) -> type[np.signedinteger]:
    return np.int32 if cells < 2**31 - 2 else np.int64


class DropletFinder:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._halo = Halo(grid.layout, grid.timings)
        self._labels = np.zeros(grid.local_shape, dtype=label_type(math.prod(grid.local_shape)))
        self._first_bits = {axis: sum(grid.shape[:axis]) for axis in range(3) if grid.shape[axis] > 1}
        self._layers = []
        for axis, first in self._first_bits.items():
            end = first + grid.shape[axis]
            at_walls = 0 if grid.periodic[axis] else 1 << first | 1 << end - 1
            self._layers.append(_Layers((1 << end) - (1 << first), at_walls))

    def __call__(self, inside: np.ndarray, counted: np.ndarray | None = None) -> Sizes:
        """If some cells are `counted`, only those add to a cluster's size."""
        comm, labels = self._grid.comm, self._labels
        present = (0,) * (3 - self._grid.ndim)
        found = ndimage.label(inside[present], output=labels[present])
        cells = np.bincount(labels.ravel() if counted is None else labels[counted], minlength=found + 1)

        contacts = pores.contacts(self._grid.layout, self._halo, labels)
        faces = [labels[edge(axis, side)].ravel() for axis in self._first_bits for side in (0, 1)]
        cut = np.setdiff1d(np.concatenate([[0], *faces]), [0])  # label 0 is the matrix
        inner, counts = np.unique(np.delete(cells, [0, *cut]), return_counts=True)
        contacts = np.vstack([np.searchsorted(cut, contacts[0] // comm.size), contacts])
        own = _Share(Sizes(inner, 0 * inner, counts), cells[cut], self._shadows(cut, cells.size), contacts)
        share = _join([own], self._layers)
        with self._grid.timings("communication"):
            distance = 1
            while distance < comm.size and not comm.rank & distance:
                if comm.rank + distance < comm.size:
                    share = _join([share, comm.recv(source=comm.rank + distance, tag=_TAG)], self._layers)
                distance *= 2
            if comm.rank:
                comm.send(share, comm.rank - distance, _TAG)
            return comm.bcast(share.whole)

    def _shadows(self, chosen: np.ndarray, label_count: int) -> np.ndarray:
        """Of the fragments with these labels. It overwrites the labels."""
        renamed = np.zeros(label_count, self._labels.dtype)
        renamed[chosen] = np.arange(1, chosen.size + 1)
        renamed.take(self._labels, out=self._labels, mode="clip")
        starts = {axis: first + self._grid.box[axis].start for axis, first in self._first_bits.items()}
        shadows = [
            sum((1 << box[axis].stop) - (1 << box[axis].start) << start for axis, start in starts.items())
            for box in ndimage.find_objects(self._labels)
        ]
        return np.array(shadows, dtype=object)


def _join(shares: list[_Share], layers: Sequence[_Layers]) -> _Share:
    """Settle the contacts within a group. Each is listed from both of its sides."""
    firsts = np.cumsum([0, *(share.open_cells.size for share in shares)])
    contacts = np.hstack([share.contacts for share in shares])
    contacts[0] += np.repeat(firsts[:-1], [share.contacts.shape[1] for share in shares])
    cluster, own, other = contacts
    inner = np.isin(other, own)
    order = np.argsort(own)
    ends = cluster[inner], cluster[order[np.searchsorted(own, other[inner], sorter=order)]]
    graph = sparse.coo_array((np.ones(ends[0].size), ends), shape=(firsts[-1],) * 2)
    count, joined = connected_components(graph, directed=False)
    cells = _totals(joined, np.concatenate([share.open_cells for share in shares]))
    shadows = np.zeros(count, dtype=object)
    np.bitwise_or.at(shadows, joined, np.concatenate([share.open_shadows for share in shares]))

    still_open, cluster = np.unique(joined[cluster[~inner]], return_inverse=True)
    kinds = np.array([_kind(shadow, layers) for shadow in np.delete(shadows, still_open)], np.int64)
    closed = Sizes(np.delete(cells, still_open), kinds, np.ones_like(kinds))
    whole = tally([closed, *(share.whole for share in shares)])
    return _Share(whole, cells[still_open], shadows[still_open], np.vstack([cluster, contacts[1:, ~inner]]))


def _kind(shadow: int, layers: Sequence[_Layers]) -> int:
    if any(shadow & axis.every == axis.every for axis in layers):
        return SPANNING
    return sum(bool(shadow & axis.at_walls) for axis in layers)


def tally(parts: list[Sizes]) -> Sizes:
    cells, kinds, counts = map(np.concatenate, zip(*parts, strict=True))
    distinct, place = np.unique(cells * (SPANNING + 1) + kinds, return_inverse=True)
    return Sizes(distinct // (SPANNING + 1), distinct % (SPANNING + 1), _totals(place, counts))


def _totals(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values).astype(np.int64)  # through doubles, which are exact up to 2⁵³
