"""A copy of a rank's block with a whole layer of ghost cells, edges and corners too. A wall is a mirror."""

import numpy as np
from mpi4py import MPI

from distpf.grid.layout import Field, Layout, zeros
from distpf.timing import Timings


class Padded:
    """Fill `inner`, then call `exchange`. An absent axis has no ghosts."""

    def __init__(self, layout: Layout, timings: Timings) -> None:
        self._comm, self._timings, self._axes = layout.comm, timings, range(3 - layout.ndim, 3)
        self.values = zeros(tuple(n + 2 * (axis in self._axes) for axis, n in enumerate(layout.local_shape)))
        self.inner = self.values[
            tuple(slice(1, -1) if axis in self._axes else slice(None) for axis in range(3))
        ]
        self._neighbours = [[layout.neighbour(axis, side) for side in (0, 1)] for axis in range(3)]
        self.walls = np.array([[rank is None for rank in pair] for pair in self._neighbours])  # (axis, side)

    def exchange(self) -> Field:
        """Collective. Each axis passes on the ghosts of those before it, which fills the corners."""
        for axis in self._axes:
            layers, requests, arrivals = self.values.swapaxes(0, axis), [], []
            for side, rank in enumerate(self._neighbours[axis]):
                ghosts, own, opposite = (layers[~n if side else n] for n in (0, 1, -2))
                if rank is None or rank == self._comm.rank:
                    ghosts[...] = own if rank is None else opposite
                else:
                    arrivals.append((ghosts, incoming := np.empty(ghosts.shape)))
                    requests.append(self._comm.Irecv(incoming, rank, side))
                    requests.append(self._comm.Isend(own.copy(), rank, 1 - side))
            if requests:
                with self._timings("communication"):
                    MPI.Request.Waitall(requests)
            for ghosts, incoming in arrivals:
                ghosts[...] = incoming
        return self.values
