"""All the measures of one distributed field."""

import math

import numpy as np

from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.job import Job
from distpf.job.analysis import AnalysisSettings
from distpf.measures.droplets import DropletFinder
from distpf.measures.interface import InterfaceArea
from distpf.measures.spectrum import Spectrometer
from distpf.storage.measures import Distributions, Measurement, Row, equivalent_radius


class Gauge:
    """Collective, and every rank gets the whole result."""

    def __init__(self, job: Job, grid: Grid) -> None:
        settings = job.analysis or AnalysisSettings()
        low, high = sorted(job.model.wells)
        self._contrast = high - low
        self._threshold = (low + high) / 2 if settings.threshold is None else settings.threshold
        self._is_droplet = np.greater if settings.droplet_phase == "upper" else np.less_equal
        self._grid = grid
        self._interface_area = InterfaceArea(grid)
        self._spectrometer = Spectrometer(grid)
        self._droplets = DropletFinder(grid)

    def measure(self, step: int, time: float, phi: Field) -> Measurement:
        grid = self._grid
        area = self._interface_area(phi, self._threshold)
        spectrum = self._spectrometer(phi, self._contrast)
        cells, counts = self._droplets(self._is_droplet(phi, self._threshold))
        volumes, count = cells * grid.cell_volume, int(counts.sum())
        row = Row(
            step=step,
            time=time,
            interface_area=area,
            interface_length_scale=grid.volume / area if area else math.nan,
            correlation_length=spectrum.correlation_length,
            variance=spectrum.variance,
            droplet_count=count,
            mean_droplet_radius=float(equivalent_radius(volumes, grid.ndim) @ counts / count)
            if count
            else math.nan,
        )
        return Measurement(
            row,
            Distributions(spectrum.wavenumber, spectrum.structure_factor, spectrum.modes, volumes, counts),
        )
