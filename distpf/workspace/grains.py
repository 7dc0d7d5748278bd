"""A sparse family's row of the stacks, and the renewal of its entries. docs/grains.md gives the method."""

import math
from functools import cached_property

import numpy as np

from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.grid.sparse import values
from distpf.grid.sparse.pairs import Pairs
from distpf.grid.sparse.patches import Patches
from distpf.grid.sparse.pattern import GRAIN_BITS, NOTHING, Pattern
from distpf.grid.sparse.strips import Marks, packed
from distpf.initial.orientations import orientations_of
from distpf.job import Job
from distpf.kernels.entries import BLOCK, Entries
from distpf.lanes import WIDTH
from distpf.model import FieldGroup
from distpf.model.boundaries import BINS
from distpf.model.crystal import symmetries
from distpf.model.tails import tails
from distpf.workspace.history import History, Stack

_OVERDUE = 3.0  # times the threshold: an entry that was below it then needs neighbours
_FAINT = 3.0  # times the threshold
_PLANTED_AT_ONCE = 2**16  # strips


class Grains:
    """Every method is collective. A renewal keeps the values of the three time levels, and no others."""

    def __init__(
        self, job: Job, grid: Grid, group: FieldGroup, row: int, history: History, stacks: list[Stack]
    ) -> None:
        self.patches, self.row, self.settings, self.tails = Patches(grid), row, group, tails(job, group)
        self._orientations = orientations_of(job, group)
        self._grid, self._history, self._stacks = grid, history, stacks
        cells, strips = math.prod(grid.local_shape), self.patches.strips
        places = strips.place_of(near := np.arange(0, cells, BLOCK))
        self._block_strips = np.append(places // WIDTH, len(strips.valid))
        in_row = near % grid.local_shape[2]
        self._block_cells = np.append(near - np.minimum(places % WIDTH, in_row), cells)
        self.adopt(self.patches.pattern, self.patches.pattern.active)

    @property
    def levels(self) -> list[Field]:
        history = self._history
        return [level.rows[self.row] for level in (history.now, history.previous, history.oldest)]

    @cached_property
    def pairs(self) -> Pairs:
        """With their misorientations. This is not collective."""
        pattern, laws = self.patches.pattern, self.settings.boundaries
        assert laws
        grains, is_first = pattern.grains, ~pattern.neighbours[:, :-1:2].any(axis=1)
        present = np.unique(grains[1:][is_first[1:]])  # every grain has a patch with none below it
        owners = np.searchsorted(present, grains)
        return Pairs(pattern, self._orientations(present), owners, symmetries(laws.symmetry), BINS)

    def plant(self, numbers: np.ndarray) -> None:
        """Each cell's grain at its upper well, and no other there. A negative number is no grain."""
        strips, found = self.patches.strips, []
        numbers = strips.laid_out(numbers.astype(np.uint32) + np.uint32(1))  # 0 for none
        for first in range(0, len(numbers), _PLANTED_AT_ONCE):
            rows = numbers[first : first + _PLANTED_AT_ONCE]
            strip, lane = np.nonzero(np.diff(rows, prepend=np.uint32(0)).astype(bool) & (rows > 0))
            grain = rows[strip, lane]
            found.append(
                (strip + first << GRAIN_BITS | grain - np.uint32(1), packed(rows[strip] == grain[:, None]))
            )
        pattern = Pattern(strips, NOTHING, found)
        self.adopt(pattern, pattern.active)
        for level in self.levels:
            np.multiply(self.is_entry, self.settings.wells[1], out=level[: self.is_entry.size])
        self.renew()

    def take_over(self, other: "Grains") -> None:
        """The present level of the same family on the same cells."""
        old = other.patches.pattern
        self.adopt(Pattern(self.patches.strips, (old.keys, old.active), []), other.low)
        self.levels[0][: self.is_entry.size] = other.levels[0][: self.is_entry.size]

    def empty_share(self) -> float:
        """Of the cells, those with no entry."""
        pattern, grid = self.patches.pattern, self._grid
        covered = np.zeros_like(pattern.strips.valid)
        np.bitwise_or.at(covered, pattern.keys >> GRAIN_BITS, pattern.active)
        return float(
            1 - grid.sum([np.count_nonzero(np.unpackbits(covered))])[0] * grid.cell_volume / grid.volume
        )

    def is_due(self) -> bool:
        is_here = values.any_above(self.low, self.levels[0], _OVERDUE * self.tails.threshold)
        return bool(self._grid.max([is_here])[0])

    def renew(self) -> None:
        """Keep the entries above the threshold and those near them, and no others."""
        old, above = self.patches.pattern, np.empty_like(self.low)
        values.mark_above(above, self.levels[0], self.tails.threshold)
        new = self.patches.around(above, self.tails.rings)
        sources = new.places_in(old)
        self._resize(max(len(old.keys), len(new.keys)))
        for level in self.levels:
            values.move(level, sources, new.active)
        self.adopt(new, new.active & ~above[sources])

    def adopt(self, pattern: Pattern, low: Marks) -> None:
        """`low` marks the entries that were below the threshold."""
        self._resize(len(pattern.keys))
        self.patches.adopt(pattern)
        self.low, self.is_entry = low, np.unpackbits(pattern.active, bitorder="little")
        count = self._grid.sum([np.count_nonzero(self.is_entry)])[0]
        self.entries_per_cell = float(count * self._grid.cell_volume / self._grid.volume)
        vars(self).pop("pairs", None)
        self._block_patches = pattern.first_in(self._block_strips)

    def entries(self, wide: Field) -> Entries:
        """For the kernels."""
        pattern, blocks = self.patches.pattern, (self._block_cells, self._block_patches)
        marks = (pattern.keys, pattern.active, self.is_entry, pattern.strips.first_cell)
        return Entries(*marks, *blocks, wide, _FAINT * self.tails.threshold)

    def shown(self, level: Stack, name: str) -> Field:
        """One of the blocks that a snapshot holds."""
        pattern, phi = self.patches.pattern, level.rows[self.row]
        if name == self.settings.stored[0]:
            return values.leading_grains(pattern, phi, self.settings.wells[1] / 2)
        return values.square_sums(pattern, phi)

    def _resize(self, patches: int) -> None:
        for stack in self._stacks:
            stack.resize(self.row, WIDTH * patches)
