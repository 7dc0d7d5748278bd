"""What passes between blocks, and round a periodic axis: new entries, and the values beyond a face."""

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from distpf.compiled import kernel
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.grid.sparse.pattern import GRAIN_BITS, Keyed, Pattern
from distpf.grid.sparse.strips import Indices, Marks, Strips
from distpf.lanes import WIDTH


class _Face(NamedTuple):
    rank: int  # beyond it
    wall: int  # 2 × axis + side
    places: Indices  # of its cells, as 8 × strip + lane
    weight: float


class Border:
    """Its methods are collective. An entry on a face goes by a code: its cell there, and then its grain."""

    def __init__(self, grid: Grid, strips: Strips) -> None:
        self._grid, self._faces = grid, []
        for wall in range(6):
            axis, side = divmod(wall, 2)
            if grid.shape[axis] > 1 and (rank := grid.layout.neighbour(axis, side)) is not None:
                along = [np.arange(count) for count in grid.local_shape]
                along[axis] = along[axis][[-side]]
                cells = np.ravel_multi_index(np.ix_(*along), grid.local_shape).ravel()
                self._faces.append(_Face(rank, wall, strips.place_of(cells), grid.spacing[axis] ** -2))

    def touched(self, pattern: Pattern, marks: Marks) -> list[Keyed]:
        """The entries of this block that lie beside the marked ones of other blocks."""
        found = []
        received = self._swapped([_on_face(face, pattern, marks)[0] for face in self._faces])
        for face, codes in zip(self._faces, received, strict=True):
            strips, lanes = np.divmod(face.places[codes >> GRAIN_BITS], WIDTH)
            found.append(
                (strips << GRAIN_BITS | codes & (1 << GRAIN_BITS) - 1, (1 << lanes).astype(np.uint8))
            )
        return found

    def link(self, pattern: Pattern) -> None:
        """Pair the entries that face each other. A patch that has such entries gets a patch of ghosts."""
        own = [_on_face(face, pattern, pattern.active) for face in self._faces]
        received = self._swapped([codes for codes, _ in own])
        linked = [
            entries[_is_among(codes, theirs)] for (codes, entries), theirs in zip(own, received, strict=True)
        ]
        self._entries = np.concatenate([np.empty(0, np.int64), *linked])
        patches, places = np.unique(self._entries // WIDTH, return_inverse=True)
        pattern.neighbours[patches, -1] = np.arange(1, len(patches) + 1)
        self._slots = WIDTH * (places + 1) + self._entries % WIDTH
        self._weights = np.repeat(np.array([face.weight for face in self._faces]), list(map(len, linked)))
        self._ghosts = np.zeros(WIDTH * (len(patches) + 1))
        self._outgoing, self._incoming = np.empty((2, len(self._entries)))
        ends = np.cumsum([0, *map(len, linked)]).tolist()
        self._parts = {face.wall: slice(*ends[n : n + 2]) for n, face in enumerate(self._faces)}

    def ghosts(self, u: Field, a: float = 1.0, v: Field | None = None, b: float = 0.0) -> Field:
        """What a u + b v beyond the faces adds to the stencil."""
        _pack(self._outgoing, self._entries, u, a, u if v is None else v, b)
        comm, requests = self._grid.comm, []
        for face in self._faces:
            own = self._parts[face.wall]
            if face.rank == comm.rank:
                self._incoming[own] = self._outgoing[self._parts[face.wall ^ 1]]
            else:
                requests.append(comm.Irecv(self._incoming[own], face.rank, face.wall))
                requests.append(comm.Isend(self._outgoing[own], face.rank, face.wall ^ 1))
        if requests:
            with self._grid.timings("communication"):
                MPI.Request.Waitall(requests)
        _unpack(self._ghosts, self._slots, self._weights, self._incoming)
        return self._ghosts

    def _swapped(self, outgoing: list[Indices]) -> list[Indices]:
        """For each face, what was sent from its other side."""
        comm, by_wall = (
            self._grid.comm,
            {f.wall: codes for f, codes in zip(self._faces, outgoing, strict=True)},
        )
        others = [face for face in self._faces if face.rank != comm.rank]
        with self._grid.timings("communication"):
            requests = [comm.isend(by_wall[face.wall], face.rank, face.wall ^ 1) for face in others]
            received = {face.wall: comm.recv(None, face.rank, face.wall) for face in others}
            MPI.Request.waitall(requests)
        return [received[f.wall] if f.wall in received else by_wall[f.wall ^ 1] for f in self._faces]


def _on_face(face: _Face, pattern: Pattern, marks: Marks) -> tuple[Indices, Indices]:
    """The codes of the marked entries, rising, and their places in a row of values."""
    firsts, ends = (pattern.first_in(face.places // WIDTH + more) for more in (0, 1))
    codes, entries = np.empty((2, (ends - firsts).sum()), np.int64)
    count = _list_entries(codes, entries, face.places, firsts, ends, pattern.keys, marks)
    return codes[:count], entries[:count]


def _is_among(codes: Indices, others: Indices) -> Any:
    return np.append(others, -1)[np.searchsorted(others, codes)] == codes


@kernel
def _list_entries(
    codes: Indices,
    entries: Indices,
    places: Indices,
    firsts: Indices,
    ends: Indices,
    keys: Indices,
    marks: Marks,
) -> int:
    count = 0
    for cell, place in enumerate(places):
        for p in range(firsts[cell], ends[cell]):
            codes[count] = cell << GRAIN_BITS | keys[p] & (1 << GRAIN_BITS) - 1
            entries[count] = WIDTH * p + place % WIDTH
            count += marks[p] >> place % WIDTH & 1
    return count


@kernel
def _pack(out: Field, entries: Indices, u: Field, a: float, v: Field, b: float) -> None:
    for n, entry in enumerate(entries):
        out[n] = a * u[entry] + b * v[entry]


@kernel
def _unpack(ghosts: Field, slots: Indices, weights: Field, values: Field) -> None:
    for slot in slots:
        ghosts[slot] = 0.0
    for n, slot in enumerate(slots):
        ghosts[slot] += weights[n] * values[n]
