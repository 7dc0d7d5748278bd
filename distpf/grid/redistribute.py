"""Moving a field from one layout of a grid to another."""

import numpy as np
from mpi4py import MPI

from distpf.grid.layout import Box, Field, Layout
from distpf.timing import Timings

MESSAGE_CELLS = 2**27  # MPI counts in 32 bits, and some of its transports count bytes
_TAG = 6  # halos use 0 to 5


class Redistribution:
    """Each rank sends the parts of its block to the ranks whose new blocks overlap it."""

    def __init__(self, source: Layout, target: Layout, timings: Timings) -> None:
        self._comm = source.comm
        self._timings = timings
        self._source, self._target = _Parts(source, target), _Parts(target, source)

    def forward(self, source: Field, target: Field) -> None:
        self._move(source, self._source, target, self._target)

    def backward(self, target: Field, source: Field) -> None:
        self._move(target, self._target, source, self._source)

    def _move(self, old: Field, sent: "_Parts", new: Field, received: "_Parts") -> None:
        with self._timings("communication"):
            requests, packed = [], []
            for rank, box in received.boxes.items():
                if (room := received.staged(part := new[box], rank)) is not part:
                    packed.append((part, room))
                requests += [self._comm.Irecv(message, rank, _TAG) for message in _messages(room)]
            for rank, box in sent.boxes.items():
                if (room := sent.staged(part := old[box], rank)) is not part:
                    room[...] = part
                requests += [self._comm.Isend(message, rank, _TAG) for message in _messages(room)]
            new[received.kept] = old[sent.kept]
            MPI.Request.Waitall(requests)
            for part, room in packed:
                part[...] = room


class _Parts:
    """This rank's block in one layout, divided by the owners of its cells in another."""

    def __init__(self, mine: Layout, theirs: Layout) -> None:
        comm = mine.comm
        self.kept = _overlap(mine.box, theirs.box)
        self.boxes: dict[int, Box] = {}
        self._packed: dict[int, Field] = {}
        for offset in range(1, comm.size):  # staggered, so that no rank is everyone's first
            rank = (comm.rank + offset) % comm.size
            box = _overlap(mine.box, theirs.box_of(rank))
            if all(side.stop > side.start for side in box):
                self.boxes[rank] = box

    def staged(self, part: Field, rank: int) -> Field:
        """The part itself if it is contiguous doubles, or else a buffer for it.

        A strided MPI datatype would save the buffer, but it goes through shared memory in fragments,
        which between some cores takes several times as long.
        """
        if part.flags.c_contiguous and part.dtype == np.float64:
            return part
        if rank not in self._packed:
            self._packed[rank] = np.empty(part.shape)
        return self._packed[rank]


def _messages(part: Field) -> list[Field]:
    if part.size <= MESSAGE_CELLS:
        return [part]
    cells = part.reshape(-1)
    return [cells[start : start + MESSAGE_CELLS] for start in range(0, cells.size, MESSAGE_CELLS)]


def _overlap(mine: Box, other: Box) -> Box:
    """The cells of `mine` that `other` also covers, counted from the corner of `mine`."""
    starts = [max(a.start, b.start) for a, b in zip(mine, other, strict=True)]
    return tuple(
        slice(start - a.start, max(start, min(a.stop, b.stop)) - a.start)
        for start, a, b in zip(starts, mine, other, strict=True)
    )
