"""Droplets: sets of cells joined through faces, across rank borders and periodic edges.

Each rank labels its own block. Then ranks merge in pairs, up a tree, joining as a graph the fragments that
touch. Only those on a group's outer border travel on, so no message grows with the number of ranks.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from distpf.grid import Grid
from distpf.grid.halo import Halo, edge

_TAG = 7  # halos and transposes use 0 to 6


class Sizes(NamedTuple):
    """The distinct sizes in cells, rising, and how many droplets have each. Noise has millions, all tiny."""

    cells: np.ndarray
    counts: np.ndarray


class _Share(NamedTuple):
    """What a group of ranks found. A fragment is named by label × ranks + rank."""

    whole: Sizes
    open_cells: np.ndarray  # of each droplet that may go on beyond the group
    contacts: np.ndarray  # (3, n): an open droplet, its fragment, and a fragment that this touches


def label_type(cells: int) -> type[np.signedinteger]:
    return np.int32 if cells < 2**31 - 2 else np.int64


class DropletFinder:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._halo = Halo(grid.layout, grid.timings)
        self._labels = np.zeros(grid.local_shape, dtype=label_type(math.prod(grid.local_shape)))

    def __call__(self, inside: np.ndarray) -> Sizes:
        comm = self._grid.comm
        present = (0,) * (3 - self._grid.ndim)
        ndimage.label(inside[present], output=self._labels[present])
        cells = np.bincount(self._labels.ravel())

        contacts = self._contacts()
        cut, droplet = np.unique(contacts[0] // comm.size, return_inverse=True)
        whole = Sizes(*np.unique(np.delete(cells, [0, *cut]), return_counts=True))  # label 0 is the matrix
        share = _join([_Share(whole, cells[cut], np.vstack([droplet, contacts]))])
        with self._grid.timings("communication"):
            distance = 1
            while distance < comm.size and not comm.rank & distance:
                if comm.rank + distance < comm.size:
                    share = _join([share, comm.recv(source=comm.rank + distance, tag=_TAG)])
                distance *= 2
            if comm.rank:
                comm.send(share, comm.rank - distance, _TAG)
            return comm.bcast(share.whole)

    def _contacts(self) -> np.ndarray:
        comm = self._grid.comm
        labels, *faces = self._halo.exchange(self._labels)  # type: ignore[arg-type]
        pairs = [np.empty((2, 0), dtype=np.int64)]
        for axis in range(3):
            for side in (0, 1):
                if (rank := self._grid.layout.neighbour(axis, side)) is not None:
                    touching = np.array(
                        [labels[edge(axis, side)].ravel(), faces[axis][side].ravel()], np.int64
                    )
                    # A contact is mostly many faces long: dropping repeats first spares the sort.
                    fresh = np.diff(touching, prepend=0).any(axis=0) & touching.all(axis=0)
                    pairs.append(touching[:, fresh] * comm.size + [[comm.rank], [rank]])
        return np.unique(np.hstack(pairs), axis=1)


def _join(shares: list[_Share]) -> _Share:
    """Settle the contacts within a group. Each is listed from both of its sides."""
    firsts = np.cumsum([0, *(share.open_cells.size for share in shares)])
    contacts = np.hstack([share.contacts for share in shares])
    contacts[0] += np.repeat(firsts[:-1], [share.contacts.shape[1] for share in shares])
    droplet, own, other = contacts
    inner = np.isin(other, own)
    order = np.argsort(own)
    ends = droplet[inner], droplet[order[np.searchsorted(own, other[inner], sorter=order)]]
    graph = sparse.coo_array((np.ones(ends[0].size), ends), shape=(firsts[-1],) * 2)
    _, joined = connected_components(graph, directed=False)
    joined_cells = _totals(joined, np.concatenate([share.open_cells for share in shares]))

    still_open, droplet = np.unique(joined[droplet[~inner]], return_inverse=True)
    closed = np.delete(joined_cells, still_open)
    cells = np.concatenate([closed, *(share.whole.cells for share in shares)])
    counts = np.concatenate([np.ones_like(closed), *(share.whole.counts for share in shares)])
    distinct, place = np.unique(cells, return_inverse=True)
    whole = Sizes(distinct, _totals(place, counts))
    return _Share(whole, joined_cells[still_open], np.vstack([droplet, contacts[1:, ~inner]]))


def _totals(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values).astype(np.int64)  # through doubles, which are exact up to 2⁵³
