"""The layer of cells around a rank's block."""

import numpy as np
from mpi4py import MPI

from distpf.grid.layout import Field, Layout
from distpf.timing import Timings

# A block and the faces beyond it along z, y and x, each as (side, ...) with side 0 below and 1 above.
Ghosted = tuple[Field, Field, Field, Field]


def edge(axis: int, side: int) -> tuple[slice | int, ...]:
    """The index of a block's first (side 0) or last (side 1) layer along an axis."""
    return (slice(None),) * axis + (-side,)


def beside(u: Ghosted, axis: int, side: int) -> Field:
    """Each cell's neighbour on one side."""
    neighbours = np.roll(u[0], 1 - 2 * side, axis)
    neighbours[edge(axis, side)] = u[1 + axis][side]
    return neighbours


class Halo:
    """Buffers for one field's neighbouring faces. A face at a wall is never written, and starts as 0."""

    def __init__(self, layout: Layout, timings: Timings) -> None:
        nz, ny, nx = layout.local_shape
        z_face = (ny, nx) if layout.ndim == 3 else (0, 0)
        self.faces = (np.zeros((2, *z_face)), np.zeros((2, nz, nx)), np.zeros((2, nz, ny)))
        self._comm = layout.comm
        self._timings = timings
        self._wraps = []
        self._messages = []
        for axis in range(3):
            for side in (0, 1):
                rank = layout.neighbour(axis, side)
                face = self.faces[axis][side]
                if rank == self._comm.rank:
                    self._wraps.append((face, edge(axis, 1 - side)))
                elif rank is not None:
                    self._messages.append(
                        (rank, 2 * axis + side, face, np.empty_like(face), edge(axis, side))
                    )

    def exchange(self, field: Field) -> Ghosted:
        for face, opposite in self._wraps:
            face[...] = field[opposite]
        if self._messages:
            with self._timings("communication"):
                requests = []
                for rank, tag, face, outgoing, layer in self._messages:
                    outgoing[...] = field[layer]
                    requests.append(self._comm.Irecv(face, rank, tag))
                    requests.append(self._comm.Isend(outgoing, rank, tag ^ 1))  # its opposite side
                MPI.Request.Waitall(requests)
        return (field, *self.faces)
