"""All the measures of a distributed field or family. The solid of a shape takes no part in any."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from distpf.grid import Grid
from distpf.grid.cells import Space, space_of
from distpf.grid.layout import Field
from distpf.initial.shape import level_set
from distpf.job import Job
from distpf.job.analysis import AnalysisSettings
from distpf.measures.census import Census
from distpf.measures.dominant import DominantMembers
from distpf.measures.droplets import DropletFinder, Sizes, tally
from distpf.measures.interface import InterfaceArea
from distpf.measures.spectrum import Spectrometer, Spectrum
from distpf.model.subject import subject
from distpf.parallel import agreed
from distpf.storage.measures import Distributions, GrainRow, Measurement, Row, cluster_columns
from distpf.storage.reader import Snapshot

_LEAST_OVERLAP = 2  # cells along each axis: less is a stray tip of a sharp start, and no grain


class Gauge:
    """Collective, and every rank gets the whole result.

    One that continues a table of format 1 keeps to its meaning: every cluster is a droplet as it lies in the
    box, by default they are of the upper phase, and an axis of one cell is a dimension.
    """

    def __init__(self, job: Job, grid: Grid, format_1: bool = False) -> None:
        self._settings = job.analysis or AnalysisSettings()
        if format_1 and self._settings.droplet_phase == "minority":
            self._settings = self._settings.model_copy(update={"droplet_phase": "upper"})
        self._format_1 = format_1
        self._space = Space(grid.ndim) if format_1 else space_of(job.grid)
        self.subject = subject(job)
        self.owners: np.ndarray | None = None  # of a family's cells, when it was last measured
        self._wells = self.subject.group.wells
        self._grid = grid
        with agreed(grid.comm):
            self._inside = level_set(job, grid.box) > 0 if job.grid.shape_key else None
        own_cells = math.prod(grid.local_shape) if self._inside is None else self._inside.sum()
        self._cells = int(grid.sum([own_cells])[0])
        self._interface_area = InterfaceArea(grid, self._inside)
        self._spectrometer = Spectrometer(grid, self._space) if self._inside is None else None
        self._clusters = DropletFinder(grid)

    def measure(self, step: int, time: float, fields: Mapping[str, Field]) -> Measurement:
        members = [fields[name] for name in self.subject.members]
        spectrum = self._spectrum(members)
        area, (cells, kinds, counts), *rest = (self._grains if self.subject.is_family else self._droplets)(
            members
        )
        if self._format_1:
            kinds = np.zeros_like(kinds)
        distributions = Distributions(
            *(spectrum.wavenumber, spectrum.structure_factor, spectrum.modes),
            *Sizes(cells, kinds, counts).as_stored(self._grid.cell_volume),
        )
        columns: list[Any] = [
            *(step, time, area, self._cells * self._grid.cell_volume / area if area else math.nan),
            *(spectrum.correlation_length, spectrum.variance),
            *cluster_columns(distributions, self._space),
            *(int(cells @ counts) / self._cells, *rest),
        ]
        return Measurement((GrainRow if self.subject.is_family else Row)(*columns), distributions)

    def _droplets(self, members: Sequence[Field]) -> tuple[float, Sizes, float, int]:
        """The interface's area, the clusters, the threshold, and whether they are above it."""
        (phi,) = members
        threshold, above = self._settings.droplets_in(self._wells, self._mean(phi))
        sizes = self._clusters(self._in_domain(phi > threshold if above else phi <= threshold))
        return self._interface_area(phi, threshold), sizes, threshold, int(above)

    def _grains(self, members: Sequence[Field]) -> tuple[float, Sizes, float, int]:
        """The boundaries' area, the clusters, the threshold, and how many merged since the last measure."""
        threshold, low = self._settings.level(self._wells), self._wells[0]
        level, dominant = threshold - low, DominantMembers(self._grid.local_shape)
        for values in members:
            dominant.add(values - low)
        before, self.owners = self.owners, self._in_domain(dominant.owners(level))
        sides, sizes, merged = self._interface_area(dominant.total, level), [], 0
        for number, values in enumerate(members, 1):
            sides += self._interface_area(dominant.margin(values - low, level), 0.0)
            sizes.append(self._clusters(owned := self.owners == number))
            if before is not None:
                merged += self._merged(before == number, owned, values > threshold)
        return sides / 2, tally(sizes), threshold, merged

    def _merged(self, before: np.ndarray, now: np.ndarray, is_ordered: np.ndarray) -> int:
        """The cells that a member has kept lay in this many more grains than they do now."""
        kept, least = before & now & is_ordered, _LEAST_OVERLAP**self._space.ndim

        def grains(owned: np.ndarray) -> int:
            cells, _, counts = self._clusters(owned, kept)
            return int(counts[cells >= least].sum())

        earlier = grains(before)
        return max(earlier - grains(now), 0) if earlier > 1 else 0

    def _spectrum(self, members: Sequence[Field]) -> Spectrum:
        """In a shape there is only the variance: the rest would be that of the pores."""
        contrast = self._wells[1] - self._wells[0]
        if self._spectrometer:
            return self._spectrometer(members, contrast)
        variance = sum(self._mean((values - self._mean(values)) ** 2) for values in members) / contrast**2
        return Spectrum(np.empty(0), np.empty(0), np.empty(0, np.int64), variance, math.nan)

    def _mean(self, values: Field) -> float:
        own = values.sum() if self._inside is None else values.sum(where=self._inside)
        return float(self._grid.sum([own])[0] / self._cells)

    def _in_domain(self, marks: np.ndarray) -> np.ndarray:
        return marks if self._inside is None else marks * self._inside


def gauge_for(job: Job, grid: Grid, format_1: bool = False) -> Gauge | Census:
    return Census(job, grid) if subject(job).is_sparse else Gauge(job, grid, format_1)


def measure_snapshots(
    gauge: Gauge | Census, grid: Grid, snapshots: Sequence[Snapshot]
) -> Iterator[Measurement]:
    """Collective. Each rank reads its own block."""
    fields = {name: grid.field() for name in gauge.subject.members if snapshots}
    for snapshot in snapshots:
        with agreed(grid.comm):
            for name, values in fields.items():
                values[...] = snapshot.read(grid.box[-grid.ndim :], name)
            step, time = snapshot.step, snapshot.time
        yield gauge.measure(step, time, fields)
