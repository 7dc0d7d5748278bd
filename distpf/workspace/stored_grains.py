"""A sparse family in a checkpoint: lists with an item for each patch, which the ranks append in turn."""

import numpy as np

from distpf.errors import InputError
from distpf.grid import Grid
from distpf.grid.layout import Piece
from distpf.grid.sparse.pattern import GRAIN_BITS, NOTHING, Pattern
from distpf.grid.state import Read, State
from distpf.lanes import WIDTH
from distpf.workspace.grains import Grains

_LEVELS = ("phi", "phi_previous", "phi_oldest")
_READ_AT_ONCE = 2**17  # patches


class StoredGrains(State):
    """`cell` is the flat place of a patch's first cell in the grid. Two ranks may share a strip.

    `spans` has for each rank where its patches end, and its least and greatest `cell`.
    """

    def __init__(self, grid: Grid, grains: Grains, prefix: str) -> None:
        self._grid, self._grains, self.prefix = grid, grains, prefix

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        comm, grains, pattern = self._grid.comm, self._grains, self._grains.patches.pattern
        cells = pattern.strips.in_the_grid(pattern.keys[1:] >> GRAIN_BITS)
        end, total = comm.scan(cells.size), comm.allreduce(cells.size)
        scalars |= {f"{self.prefix}patches": total, f"{self.prefix}writers": comm.size}
        lists: dict[str, np.ndarray] = {
            "cell": cells,
            "grain": pattern.grains[1:],
            "active": pattern.active[1:],
            "low": grains.low[1:],
        }
        lists |= {
            name: level[WIDTH : WIDTH * (cells.size + 1)]
            for name, level in zip(_LEVELS, grains.levels, strict=True)
        }
        for name, values in lists.items():
            pieces[self.prefix + name] = _piece(
                values, end - cells.size, total, WIDTH if name in _LEVELS else 1
            )
        span = np.array([end, *(cells[[0, -1]] if cells.size else (0, -1))])
        pieces[f"{self.prefix}spans"] = _piece(span, comm.rank, comm.size, span.size)

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        self._read, self._total = read, int(scalars[f"{self.prefix}patches"])
        grains, strips = self._grains, self._grains.patches.strips
        parts = self._parts(int(scalars[f"{self.prefix}writers"]))
        keys = [
            strips.of_the_grid(self._list("cell", part, np.int64)) << GRAIN_BITS
            | self._list("grain", part, np.int64)
            for part in parts
        ]
        active, low = ([self._list(name, part, np.uint8) for part in parts] for name in ("active", "low"))
        pattern = Pattern(strips, NOTHING, list(zip(keys, active, strict=True)))
        grains.adopt(pattern, np.zeros_like(pattern.active))
        for part, own, marks, low_marks in zip(parts, keys, active, low, strict=True):
            here = strips.valid[own >> GRAIN_BITS] & marks
            patches, lanes = np.nonzero(np.unpackbits(here[:, None], axis=1, bitorder="little"))
            places = np.searchsorted(pattern.keys, own)
            np.bitwise_or.at(grains.low, places[here > 0], (here & low_marks)[here > 0])
            for name, level in zip(_LEVELS, grains.levels, strict=True):
                level[WIDTH * places[patches] + lanes] = self._list(name, part, float, WIDTH)[
                    WIDTH * patches + lanes
                ]

    def _parts(self, writers: int) -> list[range]:
        """The stretches of the lists that may hold this rank's patches; as many on every rank."""
        comm, box = self._grid.comm, self._grid.box
        share = range(writers * comm.rank // comm.size, writers * (comm.rank + 1) // comm.size)
        spans = np.concatenate(comm.allgather(self._list("spans", share, np.int64, 3, writers)))
        least, greatest, starts = spans[1::3], spans[2::3], [0, *spans[::3].tolist()]
        first, last = np.ravel_multi_index([(part.start, part.stop - 1) for part in box], self._grid.shape)
        near = np.flatnonzero((least <= last) & (greatest > first - WIDTH))
        parts = [
            range(start, min(start + _READ_AT_ONCE, starts[writer + 1]))
            for writer in ([comm.rank] if writers == comm.size else near)
            for start in range(starts[writer], starts[writer + 1], _READ_AT_ONCE)
        ]
        return parts + [range(0)] * (int(self._grid.max([len(parts)])[0]) - len(parts))

    def _list(
        self, name: str, part: range, dtype: type, width: int = 1, total: int | None = None
    ) -> np.ndarray:
        values = np.empty(width * len(part))
        if not self._read(self.prefix + name, _piece(values, part.start, total or self._total, width)):
            raise InputError(f"the checkpoint has no {self.prefix}{name}, so it is not one of this job")
        return values.astype(dtype)


def _piece(values: np.ndarray, first: int, total: int, width: int) -> Piece:
    along = slice(width * first, width * first + values.size)
    return Piece((1, 1, width * total), (slice(0, 1), slice(0, 1), along), values.reshape(1, 1, -1))
