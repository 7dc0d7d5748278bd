"""Droplets: sets of cells joined through faces, across rank borders and periodic edges.

Each rank labels its own block. Only the fragments that touch another across a border go to rank 0,
which joins them as a graph, so a droplet may wind through any ranks at the cost of one exchange.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from distpf.grid import Grid
from distpf.grid.halo import Halo, edge


class Sizes(NamedTuple):
    """The distinct sizes in cells, rising, and how many droplets have each. Noise has millions, all tiny."""

    cells: np.ndarray
    counts: np.ndarray


class _Share(NamedTuple):
    """What one rank found. A fragment is named by label × ranks + rank."""

    whole: Sizes
    fragments: np.ndarray
    fragment_cells: np.ndarray
    contacts: np.ndarray  # (2, n): pairs of fragments that touch


class DropletFinder:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._halo = Halo(grid.layout, grid.timings)
        self._labels = np.zeros(grid.local_shape, dtype=np.int32)

    def __call__(self, inside: np.ndarray) -> Sizes:
        comm = self._grid.comm
        present = (0,) * (3 - self._grid.ndim)
        ndimage.label(inside[present], output=self._labels[present])
        cells = np.bincount(self._labels.ravel())

        contacts = self._contacts()
        fragments = np.unique(contacts[0])
        cut = fragments // comm.size
        whole = Sizes(*np.unique(np.delete(cells, [0, *cut]), return_counts=True))  # label 0 is the matrix
        with self._grid.timings("communication"):
            shares = comm.gather(_Share(whole, fragments, cells[cut], contacts))
            return comm.bcast(_join(shares) if shares else None)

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


def _join(shares: list[_Share]) -> Sizes:
    fragments = np.concatenate([share.fragments for share in shares])
    order = np.argsort(fragments)
    ends = order[np.searchsorted(fragments, np.hstack([share.contacts for share in shares]), sorter=order)]
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(fragments.size,) * 2)
    _, droplet_of = connected_components(graph, directed=False)
    joined = np.bincount(droplet_of, np.concatenate([share.fragment_cells for share in shares]))

    cells = np.concatenate([joined, *(share.whole.cells for share in shares)])
    counts = np.concatenate([np.ones_like(joined), *(share.whole.counts for share in shares)])
    distinct, place = np.unique(cells, return_inverse=True)
    return Sizes(distinct.astype(np.int64), np.bincount(place, counts).astype(np.int64))
