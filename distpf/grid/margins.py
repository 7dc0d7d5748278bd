"""Several layers of cells around a rank's block, corners included."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from distpf.grid.layout import Layout


def fill_margins(layout: Layout, padded: np.ndarray, margins: Sequence[int]) -> None:
    """Collective. A wall is a mirror. Layers travel one by one, so a block may be thinner than they are."""
    for axis, margin in enumerate(margins):
        layers = np.moveaxis(padded, axis, 0)
        ends = layers, layers[::-1]
        ranks = [MPI.PROC_NULL if (rank := layout.neighbour(axis, s)) is None else rank for s in (0, 1)]
        for depth in range(margin):
            for side in (0, 1):
                incoming = ends[side][margin + depth].copy()  # which stays, at a wall
                outgoing = ends[1 - side][margin + depth].copy()
                layout.comm.Sendrecv(outgoing, ranks[1 - side], side, incoming, ranks[side], side)
                ends[side][margin - 1 - depth] = incoming
