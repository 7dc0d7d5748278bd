"""The measures of a sparse family, from the number of each cell's leading grain."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from distpf.grid import Grid
from distpf.grid.cells import space_of
from distpf.grid.layout import Field
from distpf.grid.margins import fill_margins
from distpf.initial.orientations import orientations_of
from distpf.initial.shape import level_set
from distpf.job import Job
from distpf.measures.contacts import MARGIN, MATRIX, SOLID, area_quantum, contacts, pair_of
from distpf.measures.droplets import SPANNING, Sizes, tally
from distpf.measures.ledger import Columns, Ledger, by_key, joined, run_starts
from distpf.model.crystal import LARGEST_ANGLE, misorientation, symmetry_of
from distpf.model.subject import subject
from distpf.parallel import agreed
from distpf.storage.grains import GrainTable
from distpf.storage.measures import CensusRow, Distributions, Measurement, cluster_columns
from distpf.storage.tiling import slabs

_PROBES = 20  # layers along each axis, in all of which a grain that spans the box is found
_PAIRS_AT_ONCE = 2**15
_WEIGHT_QUANTA = 2**20  # so that weights add up alike on any number of ranks


class _Boundaries(NamedTuple):
    """For each grain that this rank keeps; and then for the whole grid, in quanta."""

    neighbours: np.ndarray
    touches_solid: np.ndarray
    area: float
    area_by_degree: np.ndarray


class Census:
    """Collective. Every rank gets the row and the distributions, and its own part of the grains' table."""

    owners: np.ndarray | None = (
        None  # grains never merge, so nothing is remembered from one measure to the next
    )

    def __init__(self, job: Job, grid: Grid) -> None:
        self.subject = subject(job)
        self._grid, self._space = grid, space_of(job.grid)
        self._margins = [MARGIN * (size > 1) for size in grid.shape]
        self._least_cells = max(3, 2**self._space.ndim)  # fewer are a remnant
        self._orientations = orientations_of(job, self.subject.group)
        with agreed(grid.comm):
            self._inside = level_set(job, grid.box) > 0 if job.grid.shape_key else np.True_
        self._cells = int(grid.sum([np.broadcast_to(self._inside, grid.local_shape).sum()])[0])
        self._probes = {
            axis: np.unique(np.linspace(0, size - 1, _PROBES).round().astype(int))
            for axis, size in enumerate(grid.shape)
            if size > 1
        }

    def measure(self, step: int, time: float, fields: Mapping[str, Field]) -> Measurement:
        grid, (leading, squares) = self._grid, self.subject.members
        mean_square = grid.sum([fields[squares].sum(where=self._inside)])[0] / self._cells
        seen, probed, touching = self._survey(fields[leading])
        ledger = Ledger(grid.comm, seen[0])
        numbers, cells = by_key(ledger.route(seen[0], *seen))
        kinds = self._kinds(numbers, *by_key(ledger.route(probed[0], *probed), np.bitwise_or))
        is_grain = cells >= self._least_cells
        boundaries = self._boundaries(ledger, numbers, is_grain, touching)
        numbers, cells, kinds, neighbours, touches_solid = (
            column[is_grain] for column in (numbers, cells, kinds, *boundaries[:2])
        )
        cuts = np.maximum(kinds, touches_solid)
        sizes, sides = self._tally(cells, kinds), self._sides(cells, cuts, neighbours)

        quantum, upper = area_quantum(grid.spacing, self._margins), self.subject.group.wells[1]
        area = boundaries.area * quantum
        distributions = Distributions(
            *(np.empty(0), np.empty(0), np.empty(0, np.int64)),
            *sizes.as_stored(grid.cell_volume),
            sides=np.arange(sides.size),
            sides_share=sides,
            misorientation=np.arange(boundaries.area_by_degree.size) + 0.5,
            misorientation_area=boundaries.area_by_degree * quantum,
        )
        columns: list[Any] = [
            *(step, time, area, self._cells * grid.cell_volume / area if area else math.nan, math.nan),
            float(mean_square / upper**2 - (sizes.cells / self._cells) ** 2 @ sizes.counts),
            *cluster_columns(distributions, self._space),
            *(int(sizes.cells @ sizes.counts) / self._cells, upper / 2, 0),
            float(distributions.sides @ sides) if sides.any() else math.nan,
        ]
        table = GrainTable(numbers, cells, neighbours, cuts > 0, grid.cell_volume)
        return Measurement(CensusRow(*columns), distributions, table)

    def _survey(self, leading: Field) -> tuple[Columns, Columns, Columns]:
        """In this block: each grain's cells; a bit for each probe that meets it; and the contacts."""
        grid, margins = self._grid, self._margins
        padded = np.full(np.add(grid.local_shape, 2 * np.array(margins)), SOLID, np.int32)
        block = padded[tuple(slice(m, m + size) for m, size in zip(margins, grid.local_shape, strict=True))]
        np.copyto(block, leading, "unsafe", where=self._inside)
        with grid.timings("communication"):
            fill_margins(grid.layout, padded, margins)

        seen = by_key(joined([_count_cells(block[slab]) for slab, _ in slabs(grid.box)]))
        probed: list[Columns] = [(np.empty(0, np.int32), np.empty(0, np.int64))]
        for axis, layers in self._probes.items():
            for bit, layer in enumerate(layers - grid.box[axis].start, axis * _PROBES):
                if 0 <= layer < block.shape[axis]:
                    met, _ = _count_cells(np.moveaxis(block, axis, 0)[layer])
                    probed.append((met, np.full(met.size, 1 << bit)))
        return seen, by_key(joined(probed), np.bitwise_or), contacts(padded, margins, grid.spacing)

    def _kinds(self, numbers: np.ndarray, probed: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """As a cluster's: how many walls cut each grain, or SPANNING."""
        walls, spans = np.zeros(probed.size, np.int64), np.zeros(probed.size, bool)
        for axis, layers in self._probes.items():
            every = (1 << layers.size) - 1
            own = bits >> axis * _PROBES & every
            spans |= own == every
            if not self._grid.periodic[axis]:
                walls += own & (1 | 1 << layers.size - 1) > 0
        kinds = np.zeros(numbers.size, np.int64)
        kinds[np.searchsorted(numbers, probed)] = np.where(spans, SPANNING, walls)
        return kinds

    def _boundaries(
        self, ledger: Ledger, numbers: np.ndarray, is_grain: np.ndarray, touching: Columns
    ) -> _Boundaries:
        """A pair visits the keepers of both its grains, since only they know which is a remnant."""

        def count(grains: np.ndarray) -> np.ndarray:
            return np.bincount(np.searchsorted(numbers, grains), minlength=numbers.size)

        keys, areas = by_key(ledger.route(pair_of(touching[0])[1], *touching))
        lower, higher = pair_of(keys)
        touches_solid = count(higher[lower == SOLID]) > 0
        area = self._grid.sum([areas.sum(where=lower != SOLID)])[0]
        kept = (lower > MATRIX) & is_grain[np.searchsorted(numbers, higher)]
        keys, areas = ledger.route(lower[kept], keys[kept], areas[kept])
        lower, higher = pair_of(keys)
        kept = is_grain[np.searchsorted(numbers, lower)]
        lower, higher, areas = lower[kept], higher[kept], areas[kept]
        neighbours = count(lower) + count(*ledger.route(higher, higher))
        return _Boundaries(neighbours, touches_solid, float(area), self._by_degree(lower, higher, areas))

    def _by_degree(self, lower: np.ndarray, higher: np.ndarray, areas: np.ndarray) -> np.ndarray:
        symmetry = symmetry_of(self.subject.group)
        total = np.zeros(math.ceil(LARGEST_ANGLE[symmetry]))
        with agreed(self._grid.comm):
            for first in range(0, areas.size, _PAIRS_AT_ONCE):
                part = slice(first, first + _PAIRS_AT_ONCE)
                angles = misorientation(
                    self._orientations(lower[part]), self._orientations(higher[part]), symmetry
                )
                # Rounded first, since a file's angles are often whole degrees, which lie on the bins' edges.
                total += np.bincount(angles.round(6).astype(int), areas[part], total.size)
        return self._grid.sum(total)

    def _tally(self, cells: np.ndarray, kinds: np.ndarray) -> Sizes:
        own = tally([Sizes(cells, kinds, np.ones_like(cells))])
        return self._grid.comm.allreduce(own, lambda ours, theirs: tally([ours, theirs]))

    def _sides(self, cells: np.ndarray, cuts: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        """The share of grains with 0, 1, … neighbours. Only those that nothing cuts can be counted.

        A larger grain is more likely to be cut, so each has the weight exp(k × its width), with the k at
        which the weights add up to the number of all grains.
        """
        every, root = self._tally(cells, cuts), 1 / self._space.ndim
        is_whole = every.kinds == 0
        if not is_whole.any():
            return np.zeros(1)
        counts, widths = every.counts[is_whole], every.cells[is_whole] ** root
        total = every.counts @ np.where(every.kinds == SPANNING, 0, 0.5**every.kinds)
        most = math.log(2 * total) / widths.max()
        k = brentq(lambda k: counts @ np.exp(k * widths) - total, 0, most)
        weights = np.rint(_WEIGHT_QUANTA * np.exp(k * cells[cuts == 0] ** root))
        length = int(self._grid.max([neighbours.max(where=cuts == 0, initial=0)])[0]) + 1
        shares = self._grid.sum(np.bincount(neighbours[cuts == 0], weights, length).astype(float))
        return shares / shares.sum()


def _count_cells(part: np.ndarray) -> Columns:
    """The grains in a part of a block, rising, and their cells. Runs are fewer to sort than cells."""
    flat = part.ravel()
    starts = run_starts(flat)
    grains, lengths = flat[starts], np.diff(starts, append=flat.size)
    return by_key((grains[grains > MATRIX], lengths[grains > MATRIX]))
