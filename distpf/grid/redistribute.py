"""Moving a field from one layout of a grid to another."""

from mpi4py import MPI

from distpf.grid.layout import Box, Field, Layout
from distpf.timing import Timings

_TAG = 6  # halos use 0 to 5


class Redistribution:
    """Each rank sends straight out of its block to the ranks whose new blocks overlap it."""

    def __init__(self, source: Layout, target: Layout, timings: Timings) -> None:
        self._comm = source.comm
        self._timings = timings
        self._kept = _overlap(source.box, target.box), _overlap(target.box, source.box)
        self._sends = self._parts(source, target)
        self._receives = self._parts(target, source)

    def forward(self, source: Field, target: Field) -> None:
        self._move(source, self._sends, self._kept[0], target, self._receives, self._kept[1])

    def backward(self, target: Field, source: Field) -> None:
        self._move(target, self._receives, self._kept[1], source, self._sends, self._kept[0])

    def close(self) -> None:
        for parts in (self._sends, self._receives):
            while parts:
                parts.popitem()[1].Free()

    def _parts(self, mine: Layout, theirs: Layout) -> dict[int, MPI.Datatype]:
        parts = {}
        box, shape = mine.box, mine.local_shape
        for offset in range(1, self._comm.size):  # staggered, so that no rank is everyone's first
            rank = (self._comm.rank + offset) % self._comm.size
            part = _overlap(box, theirs.box_of(rank))
            sizes = [side.stop - side.start for side in part]
            if all(sizes):
                parts[rank] = MPI.DOUBLE.Create_subarray(shape, sizes, [side.start for side in part]).Commit()
        return parts

    def _move(
        self,
        old: Field,
        sends: dict[int, MPI.Datatype],
        kept_from: Box,
        new: Field,
        receives: dict[int, MPI.Datatype],
        kept_to: Box,
    ) -> None:
        with self._timings("communication"):
            requests = [self._comm.Irecv([new, 1, part], rank, _TAG) for rank, part in receives.items()]
            requests += [self._comm.Isend([old, 1, part], rank, _TAG) for rank, part in sends.items()]
            new[kept_to] = old[kept_from]
            MPI.Request.Waitall(requests)


def _overlap(mine: Box, other: Box) -> Box:
    """The cells of `mine` that `other` also covers, counted from the corner of `mine`."""
    starts = [max(a.start, b.start) for a, b in zip(mine, other, strict=True)]
    return tuple(
        slice(start - a.start, max(start, min(a.stop, b.stop)) - a.start)
        for start, a, b in zip(starts, mine, other, strict=True)
    )
