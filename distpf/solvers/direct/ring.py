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

from distpf.grid.layout import Field, Layout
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

    def link(way: int, distance: int) -> Link:
        ring = rings[way]
        here = ring.index((position[axis], way))
        (source, source_way), (target, target_way) = (
            ring[(here + d) % len(ring)] for d in (-distance, distance)
        )
        first = layout.comm.rank - position[axis] * stride
        rows = sum(sizes[ring[here - back][0]] for back in range(1, distance + 1))
        return Link(first + source * stride, source_way, first + target * stride, target_way, rows)

    rounds, window = [Round([link(0, 1), link(1, 1)], False, 0)], 1
    for digit in f"{len(rings[0]):b}"[1:]:
        for doubles in (True, False)[: 1 + int(digit)]:
            least = max(window * min(sizes), window * sum(sizes) // len(sizes) - 2)
            rounds.append(Round([link(0, window), link(1, window)], doubles, least))
            window += window if doubles else 1
    return rounds, sum(sizes[block] for block, _ in rings[0])


def reaching(sorted_k2: Field, pole: complex, h2: float, rows: int) -> int:
    """How many modes have not decayed within so many rows. It is the same on every rank of a line."""
    if rows < 2:
        return sorted_k2.size
    # Equal |ρ| lie on an ellipse in the plane of x = h² (k⊥² + α), with its foci at 0 and −4.
    major, minor = 2 * math.cosh(_E_FOLDS / rows), 2 * math.sinh(_E_FOLDS / rows)
    if (height := abs(pole.imag) * h2 / minor) >= 1:
        return 0
    most = minor**2 / (major + 2) - major * height**2 / (1 + math.sqrt(1 - height**2))
    return int(sorted_k2.searchsorted(most / h2 - pole.real, "right"))


class Ring:
    def __init__(self, layout: Layout, axis: int, k2: Field, h2: float, timings: Timings) -> None:
        self._comm, self._timings, self._h2 = layout.comm, timings, h2
        self._rounds, self._rows = schedule(layout, axis)
        self._slowest = np.argsort(k2, kind="stable")
        self._sorted_k2 = k2[self._slowest]

    def exchange(
        self, leaving: Field, entering: Field, on: sweeps.Factors, pole: complex, parts: int
    ) -> None:
        """Both are (vector, way, part, mode). `pole` decays slowest. Only the first `parts` are not 0."""
        for way, arrived in enumerate(self._shift(leaving[:, :, :parts], self._rounds[0])):
            entering[:, way, :parts] = arrived
        modes = self._reaching(pole, self._rounds[1].least_rows if len(self._rounds) > 1 else self._rows)
        if not modes.size:
            return
        nearest, rho = entering.take(modes, axis=3), on.rho.take(modes, axis=1)
        window = nearest.copy()
        for turn in self._rounds[1:]:
            if not (count := self._reaching(pole, turn.least_rows).size):
                break
            sent = (window if turn.doubles else nearest)[:, :, :parts, :count]
            earlier = np.zeros((2, len(window), 2, count))
            earlier[:, :, :parts] = self._shift(sent, turn)
            for values, link in zip(earlier, turn.links, strict=True):
                sweeps.decay(values, rho[:, :count].copy(), link.rows, False, on.one, on.is_complex)
            window[..., :count] += earlier.swapaxes(0, 1)
        else:
            sweeps.decay(window.reshape(-1, 2, modes.size), rho, self._rows, True, on.one, on.is_complex)
        entering[..., modes] = window

    def _reaching(self, pole: complex, rows: int) -> np.ndarray:
        return self._slowest[: reaching(self._sorted_k2, pole, self._h2, rows)]

    def _shift(self, values: Field, turn: Round) -> list[Field]:
        """For each way, the values of its source."""
        comm, arrived, requests, kept = self._comm, [], [], []
        for way, link in enumerate(turn.links):
            if link.source == comm.rank:
                arrived.append(values[:, link.source_way])
            else:
                arrived.append(np.empty(values[:, way].shape))
                requests.append(comm.Irecv(arrived[way], link.source, _TAG + way))
            if link.target != comm.rank:
                kept.append(np.ascontiguousarray(values[:, way]))
                requests.append(comm.Isend(kept[-1], link.target, _TAG + link.target_way))
        if requests:
            with self._timings("communication"):
                MPI.Request.Waitall(requests)
        return arrived
