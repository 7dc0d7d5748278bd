"""What enters each rank's part of a line, from what leaves the others.

Each block is passed twice, upwards and downwards. On a periodic line these passes make two rings; between
walls, which are mirrors, they make one. What enters a pass is the sum over all earlier ones, each decayed by
ρ to the power of the rows in between. The window of that sum doubles in each round. A mode drops out once it
has decayed within the window, so most need only their neighbours, and the rest log₂(ranks) rounds.
"""

import math
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from distpf.grid.layout import Field, Layout, Shape
from distpf.solvers.direct import sweeps
from distpf.timing import Timings

_TAG = 7  # and 8; lower ones belong to halos and transposes
_E_FOLDS = 37  # take a value below round-off


class Link(NamedTuple):
    """One pass, in one round."""

    source: int  # a rank
    source_way: int
    target: int
    target_way: int
    rows: int  # in the window so far


class Round(NamedTuple):
    links: list[Link]  # upwards and downwards
    doubles: bool  # else the window grows by one block
    least_rows: int  # in any rank's window


def schedule(layout: Layout, axis: int) -> tuple[list[Round], int]:
    """The rounds, of which the first is between neighbours, and the rows in a ring."""
    position = [int(i) for i in np.unravel_index(layout.comm.rank, layout.process_grid)]
    sizes, stride = np.diff(layout.cuts[axis]).tolist(), math.prod(layout.process_grid[axis + 1 :])
    up, down = [(block, 0) for block in range(len(sizes))], [(block, 1) for block in range(len(sizes))][::-1]
    rings = (up, down) if layout.periodic[axis] else (up + down,) * 2

    def link(way: int, window: int, distance: int) -> Link:
        ring = rings[way]
        here = ring.index((position[axis], way))
        (source, source_way), (target, target_way) = (
            ring[(here + d) % len(ring)] for d in (-distance, distance)
        )
        first = layout.comm.rank - position[axis] * stride
        rows = sum(sizes[ring[here - back][0]] for back in range(1, window + 1))
        return Link(first + source * stride, source_way, first + target * stride, target_way, rows)

    rounds, window = [], 0
    for digit in f"{len(rings[0]):b}":
        for doubles in [True] * bool(window) + [False] * int(digit):
            least = max(window * min(sizes), window * sum(sizes) // len(sizes) - 2)
            distance = window if doubles else window + 1
            rounds.append(Round([link(way, window, distance) for way in (0, 1)], doubles, least))
            window += window if doubles else 1
    return rounds, sum(sizes[block] for block, _ in rings[0])


def _reach(pole: complex, h2: float, rows: int) -> float:
    """The greatest k⊥² that has not decayed within so many rows; negative if all have."""
    if rows < 2:
        return math.inf
    # Equal |ρ| lie on an ellipse in the plane of x = h² (k⊥² + α), with its foci at 0 and −4.
    major, minor = 2 * math.cosh(_E_FOLDS / rows), 2 * math.sinh(_E_FOLDS / rows)
    if (height := abs(pole.imag) * h2 / minor) >= 1:
        return -1.0
    most = minor**2 / (major + 2) - major * height**2 / (1 + math.sqrt(1 - height**2))
    return most / h2 - pole.real


class Ring:
    """k⊥² is the outer sum of two `eigenvalues`, which ascend. So each run starts with its slow modes."""

    def __init__(
        self, layout: Layout, axis: int, eigenvalues: tuple[Field, Field], h2: float, timings: Timings
    ) -> None:
        self._comm, self._timings, self._h2 = layout.comm, timings, h2
        (self._first, *self._later), self._rows = schedule(layout, axis)
        self._outer, self._inner = eigenvalues
        self._slowest = sum(float(values[0]) if values.size else math.inf for values in eigenvalues)
        self._room = np.empty(0)

    def exchange(
        self, leaving: Field, entering: Field, on: sweeps.Factors, pole: complex, parts: int
    ) -> None:
        """Both are (vector, way, part, mode). `pole` decays slowest. Only the first `parts` count."""
        self._shift(leaving[:, :, :parts], entering[:, :, :parts], self._first)
        for turn in self._later:
            if (counts := self._reaching(pole, turn.least_rows)) is None:
                return
            sent, arrived = self._messages((2, 2, len(leaving), parts, int(counts.sum())))
            sweeps.pack(entering if turn.doubles else leaving, counts, sent)
            self._shift(sent[None], arrived[None], turn)
            sweeps.absorb(entering, counts, arrived, (turn.links[0].rows, turn.links[1].rows), on)
        if (counts := self._reaching(pole, self._rows)) is not None:
            sweeps.go_round(entering, counts, self._rows, on)

    def _reaching(self, pole: complex, rows: int) -> sweeps.Counts | None:
        """How many modes of each run have not decayed, if any. It is the same on every rank of a line."""
        if (reach := _reach(pole, self._h2, rows)) <= self._slowest:
            return None
        return self._inner.searchsorted(reach - self._outer, "right")

    def _messages(self, shape: Shape) -> Field:
        if (size := math.prod(shape)) > self._room.size:
            self._room = np.empty(2 * size)  # as the step grows, so does the need
        return self._room[:size].reshape(shape)

    def _shift(self, sent: Field, arrived: Field, turn: Round) -> None:
        """Both are (message, way, …). Each way gets the values of its source."""
        comm, requests = self._comm, []
        for way, link in enumerate(turn.links):
            if link.source == comm.rank:
                arrived[:, way] = sent[:, link.source_way]
            else:
                requests += [comm.Irecv(values, link.source, _TAG + way) for values in arrived[:, way]]
            if link.target != comm.rank:
                requests += [
                    comm.Isend(values, link.target, _TAG + link.target_way) for values in sent[:, way]
                ]
        if requests:
            with self._timings("communication"):
                MPI.Request.Waitall(requests)
