"""What lets a pass over cells take in a sparse family: values go from cells to its entries, and sums back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.compiled import inlined
from distpf.grid.layout import Field
from distpf.grid.sparse.pattern import GRAIN_BITS
from distpf.grid.sparse.strips import Indices, Marks
from distpf.lanes import WIDTH, load, load_from, only, store

BLOCK = 2048  # cells
CHUNK = 32  # patches


class Entries(NamedTuple):
    keys: Indices
    active: Marks
    is_entry: NDArray[np.uint8]  # the same, with a byte for each value
    first_cell: Indices  # of each strip
    cells: Indices  # where each block starts, which is at a strip
    patches: Indices  # likewise
    wide: Field  # room for the shared values of a chunk's entries, at two levels
    faint: float  # an entry below this may feel its neighbours come and go


@inlined
def block_at(near: int, cells: int, entries: Entries | None) -> tuple[int, int]:
    """The start and the size of the block at a multiple of BLOCK."""
    if entries is None:
        return near, min(BLOCK, cells - near)
    start = entries.cells[near // BLOCK]
    return start, entries.cells[near // BLOCK + 1] - start


@inlined
def faint(entries: Entries | None) -> float:
    return 0.0 if entries is None else entries.faint


@inlined
def patches_in(start: int, entries: Entries) -> tuple[int, int]:
    """The first of a block, and the one after its last."""
    block = (start + WIDTH) // BLOCK
    return entries.patches[block], entries.patches[block + 1]


@inlined
def spread(
    wide: Field, shared: Field, slots: Any, start: int, first: int, end: int, entries: Entries
) -> None:
    """Give each entry of these patches its cell's values."""
    for p in range(first, end):
        cell = _cell_of(p, entries) - start
        for slot in slots:
            store(
                wide, slot + WIDTH * (p - first), WIDTH, load_from(shared, slot + cell, max(-cell, 0), WIDTH)
            )


@inlined
def collect(
    shared: Field, wide: Field, slots: Any, start: int, first: int, end: int, entries: Entries
) -> None:
    """Add each entry's values to its cell's."""
    for p in range(first, end):
        cell, active = _cell_of(p, entries) - start, entries.active[np.uint64(p)]
        for slot in slots:
            terms = only(active, load(wide, slot + WIDTH * (p - first), WIDTH))
            store(shared, slot + cell, WIDTH, load(shared, slot + cell, WIDTH) + terms)


@inlined
def _cell_of(p: int, entries: Entries) -> Any:
    return entries.first_cell[np.uint64(entries.keys[np.uint64(p)] >> GRAIN_BITS)]
