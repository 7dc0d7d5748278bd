"""Which entries there are on a rank, and how a set of them grows by its neighbours."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from distpf.compiled import inlined, kernel
from distpf.grid.sparse.strips import Indices, Marks, Strips

GRAIN_BITS = 32  # a patch's key is its strip, and then its grain
Keyed = tuple[Indices, Marks]
Table = NDArray[np.uint32]
NOTHING: Keyed = np.zeros(1, np.int64), np.zeros(1, np.uint8)


class Pattern:
    """The patches in the order of their keys. Patch 0 has no entry, and stands for any that is absent."""

    def __init__(self, strips: Strips, kept: Keyed, more: list[Keyed]) -> None:
        """`kept` is in order, and begins with patch 0. `more` may repeat patches, in any order."""
        keys, marks = (np.concatenate(parts) for parts in zip(NOTHING, *more, strict=True))
        order, room = np.argsort(keys, kind="stable"), len(kept[0]) + len(keys)
        merged = np.empty(room, np.int64), np.empty(room, np.uint8)
        count = _merge(*merged, *kept, keys[order], marks[order], strips.valid)
        self.strips, self.keys, self.active = strips, merged[0][:count], merged[1][:count]

    @cached_property
    def neighbours(self) -> Table:
        """The same grain's patch below and above along x, y and z. The last column is for the halo."""
        table = np.zeros((len(self.keys), 2 * len(self.strips.strides) + 1), np.uint32)
        for axis, stride in enumerate(self.strips.strides):
            _pair(table[:, 2 * axis + 1], table[:, 2 * axis], self.keys, self.keys, stride << GRAIN_BITS)
        return table

    @property
    def grains(self) -> Indices:
        return self.keys & (1 << GRAIN_BITS) - 1

    def grown(self, marks: Marks, from_beyond: list[Keyed]) -> "Pattern":
        """The marked entries, their face neighbours, and those that other blocks bring."""
        strips, room = self.strips, 2 * len(self.strips.strides) * len(marks) + 1
        reached, keys, new = np.empty_like(marks), np.empty(room, np.int64), np.empty(room, np.uint8)
        count = _reach(reached, keys, new, self.keys, marks, self.neighbours, strips.strides, strips.valid)
        return Pattern(strips, (self.keys, reached), [(keys[:count], new[:count]), *from_beyond])

    def places_in(self, other: "Pattern") -> Table:
        """Of its patches; 0 for those that the other lacks."""
        places, back = np.zeros(len(self.keys), np.uint32), np.empty(len(other.keys), np.uint32)
        _pair(places, back, self.keys, other.keys, 0)
        return places

    def first_in(self, strips: Indices) -> Indices:
        """The first patch in each strip, or else after it."""
        return np.searchsorted(self.keys, strips << GRAIN_BITS)


@kernel
def _merge(
    keys: Indices, marks: Marks, old: Indices, old_marks: Marks, new: Indices, new_marks: Marks, valid: Marks
) -> int:
    keys[0] = marks[0] = 0
    count, j = 1, 0
    for i in range(old.size + 1):
        while j < new.size and (i == old.size or new[j] <= old[i]):
            count = _append(keys, marks, count, new[j], new_marks[j] & valid[new[j] >> GRAIN_BITS])
            j += 1
        if i < old.size:
            count = _append(keys, marks, count, old[i], old_marks[i] & valid[old[i] >> GRAIN_BITS])
    return count


@inlined
def _append(keys: Indices, marks: Marks, count: int, key: int, mark: int) -> int:
    if keys[count - 1] == key:
        marks[count - 1] |= mark
        return count
    keys[count], marks[count] = key, mark
    return count + (mark != 0)


@kernel
def _pair(forth: Table, back: Table, first: Indices, second: Indices, shift: int) -> None:
    """Link each i and j with first[i] + shift = second[j]. It has no branch to mispredict."""
    i = j = np.uint64(1)
    while i < first.size and j < second.size:
        gap = first[i] + shift - second[j]
        forth[i], back[j] = j * (gap == 0), i * (gap == 0)
        i, j = i + np.uint64(gap <= 0), j + np.uint64(gap >= 0)


@kernel
def _reach(
    reached: Marks,
    new_keys: Indices,
    new_marks: Marks,
    keys: Indices,
    marks: Marks,
    neighbours: Table,
    strides: tuple[int, ...],
    valid: Marks,
) -> int:
    """Mark the neighbours in each patch, and list those in patches that are not there. Returns how many."""
    count = reached[0] = 0
    for p in range(1, keys.size):
        own = np.int64(marks[p])
        total = own | own << 1 | own >> 1
        for side in range(2 * len(strides)):
            other, sign = neighbours[p, side], 2 * (side % 2) - 1
            total |= _across(np.int64(marks[other]), side ^ 1)
            key = new_keys[count] = keys[p] + (sign * strides[side // 2] << GRAIN_BITS)
            mark = new_marks[count] = _across(own, side) & valid[key >> GRAIN_BITS]
            count += (other == 0) & (mark != 0)
        reached[p] = total & 0xFF
    return count


@inlined
def _across(mark: int, side: int) -> int:
    """The cells that the marked ones touch in the strip on that side."""
    return mark << 7 & 0xFF if side == 0 else mark >> 7 if side == 1 else mark
