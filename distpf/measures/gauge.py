"""All the measures of one distributed field."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.job import Job
from distpf.job.analysis import AnalysisSettings
from distpf.measures.droplets import SPANNING, DropletFinder
from distpf.measures.interface import InterfaceArea
from distpf.measures.spectrum import Spectrometer
from distpf.parallel import agreed
from distpf.storage.measures import Distributions, Measurement, Row
from distpf.storage.reader import Snapshot


class Gauge:
    """Collective, and every rank gets the whole result.

    One that continues a table of format 1 keeps to its meaning: every cluster is a droplet as it lies in the
    box, and by default they are of the upper phase.
    """

    def __init__(self, job: Job, grid: Grid, format_1: bool = False) -> None:
        self._settings = job.analysis or AnalysisSettings()
        if format_1 and self._settings.droplet_phase == "minority":
            self._settings = self._settings.model_copy(update={"droplet_phase": "upper"})
        self._format_1 = format_1
        self._wells = job.model.wells
        self._grid = grid
        self._interface_area = InterfaceArea(grid)
        self._spectrometer = Spectrometer(grid)
        self._droplets = DropletFinder(grid)

    def measure(self, step: int, time: float, phi: Field) -> Measurement:
        grid = self._grid
        mean = grid.sum([phi.sum()])[0] / math.prod(grid.shape)
        threshold, above = self._settings.droplets_in(self._wells, mean)
        area = self._interface_area(phi, threshold)
        spectrum = self._spectrometer(phi, self._wells[1] - self._wells[0])
        cells, kinds, counts = self._droplets(phi > threshold if above else phi <= threshold)
        if self._format_1:
            kinds = np.zeros_like(kinds)
        spans = kinds == SPANNING
        distributions = Distributions(
            wavenumber=spectrum.wavenumber,
            structure_factor=spectrum.structure_factor,
            modes=spectrum.modes,
            droplet_volume=cells * grid.cell_volume,
            droplet_multiplicity=counts,
            droplet_walls=np.where(spans, 0, kinds).astype(np.int8),
            droplet_spans=spans.astype(np.int8),
        )
        radii, shares = distributions.droplets(grid.ndim)
        count = float(shares.sum())
        row = Row(
            step=step,
            time=time,
            interface_area=area,
            interface_length_scale=grid.volume / area if area else math.nan,
            correlation_length=spectrum.correlation_length,
            variance=spectrum.variance,
            droplet_count=int(count) if count.is_integer() else count,
            mean_droplet_radius=float(radii @ shares / count) if count else math.nan,
            spanning_clusters=int(counts[spans].sum()),
            droplet_fraction=int(cells @ counts) / math.prod(grid.shape),
            threshold=threshold,
            droplets_above=int(above),
        )
        return Measurement(row, distributions)


def measure_snapshots(gauge: Gauge, grid: Grid, snapshots: Sequence[Snapshot]) -> Iterator[Measurement]:
    """Collective. Each rank reads its own block."""
    phi = grid.field()
    for snapshot in snapshots:
        with agreed(grid.comm):
            phi[...] = snapshot.read(grid.box[-grid.ndim :])
            step, time = snapshot.step, snapshot.time
        yield gauge.measure(step, time, phi)
