"""Linear stability of the mean state, and whether the grid can resolve the model.

A wave of wavenumber k on a constant φ grows at −M (2γ1 k² + f″), times k² for Cahn-Hilliard. On the
grid, k² is Σ (2 − 2 cos kh)/h².
"""

import math
from dataclasses import dataclass

from distpf.errors import InputError
from distpf.job import Job
from distpf.job.groups import Group, groups
from distpf.physics.defaults import barrier
from distpf.physics.initial import initial_tiles
from distpf.physics.phases import between_phases
from distpf.physics.profile import Profile, mobility, potential, profile
from distpf.physics.volume import volume_functions

CELLS_ACROSS_INTERFACE = 2.8  # "about three": PFHub 1 and the like are converged enough just below it
_CELLS_A_WAVELENGTH = 6


@dataclass(frozen=True)
class Dispersion:
    mean: float
    mobility: float
    gamma1: float
    curvature: float  # f″, or f″ − λh″ under a nonlinear volume constraint
    conserved: bool
    uniform_rate: float  # of k = 0, which a constraint treats apart

    @classmethod
    def about(cls, job: Job, mean: float) -> "Dispersion":
        model, order = job.model, job.model.volume_order
        span = model.wells[1] - model.wells[0]
        u = (mean - model.wells[0]) / span
        rate, curvature = float(mobility(profile(job), mean)), float(potential(profile(job), mean, 2))
        if model.constraint != "none" and order > 0:
            if u * (1 - u) == 0:
                raise InputError("the mean state lies on a well, where a volume_order above 0 cannot act")
            curvature -= float(potential(profile(job), mean, 1)) * order * (1 - 2 * u) / (u * (1 - u) * span)
        if not math.isfinite(rate * curvature):
            raise InputError(f"model.potential or model.mobility is undefined at the mean state, {mean:.6g}")
        conserved = model.equation == "cahn-hilliard"
        uniform_rate = 0.0 if conserved or model.constraint == "lagrange" else -rate * curvature
        if model.constraint == "penalty":
            volume_slope = volume_functions(order)[1](u) / span
            uniform_rate -= rate * model.eta * volume_slope**2 * math.prod(job.grid.size)
        return cls(mean, rate, model.gamma1, curvature, conserved, uniform_rate)

    def rate(self, k2: float) -> float:
        if k2 == 0:
            return self.uniform_rate
        return -self.mobility * (2 * self.gamma1 * k2 + self.curvature) * (k2 if self.conserved else 1)

    @property
    def neutral_wavenumber(self) -> float:
        """Waves grow for 0 < k below this."""
        return math.sqrt(max(0.0, -self.curvature) / (2 * self.gamma1))

    def fastest_wavenumber(self, job: Job) -> float:
        """For Allen-Cahn this is the longest wave that fits the box, or 0 if that grows faster."""
        if self.conserved:
            return self.neutral_wavenumber / math.sqrt(2)
        longest = min(wavenumber(job, axis, 1) for axis in range(job.grid.ndim))
        return 0.0 if self.uniform_rate > self.rate(longest**2) else longest


def mean_state(job: Job) -> float:
    return math.fsum(float(values.sum()) for _, values in initial_tiles(job)) / math.prod(job.grid.cells)


def wavenumber(job: Job, axis: int, mode: int) -> float:
    """Of the mode-th wave that fits along an axis (x is 0)."""
    return (2 if job.grid.boundary[axis] == "periodic" else 1) * math.pi * mode / job.grid.size[axis]


def on_grid(k: float, spacing: float) -> float:
    """The stencil's k²."""
    return (2 * math.sin(k * spacing / 2) / spacing) ** 2


def interface_width(field: Profile) -> float:
    """The jump in φ over its steepest slope across a flat interface; infinite if f has no barrier."""
    phi, height = between_phases(field), barrier(field)
    return float(phi[-1] - phi[0]) * math.sqrt(field.gamma1 / height) if height > 0 else math.inf


def thinnest_interface(job: Job) -> float:
    """Members that need not sum to one find a lower pass than trading places, so a lone one counts too."""

    def width(group: Group) -> float:
        cuts = (None, 0) if group.count and not group.sum_to_one else (None,)
        widths = [interface_width(profile(job, group, member)) for member in cuts]
        return max(filter(math.isfinite, widths), default=math.inf)

    return min(map(width, groups(job)))


def coarsest_spacing(job: Job) -> float:
    return max((h for h, n in zip(job.grid.spacing, job.grid.cells, strict=True) if n > 1), default=0.0)


def resolution_warnings(job: Job) -> list[str]:
    width, spacing = thinnest_interface(job), coarsest_spacing(job)
    if width >= CELLS_ACROSS_INTERFACE * spacing:
        return []
    return [
        f"an interface is only {width / spacing:.2g} cells wide, and under about 3 it sticks to the grid; "
        f"use {3 * spacing / width:.2g} times the grid.cells along each axis, or a larger gamma1"
    ]


def band_warnings(job: Job, dispersion: Dispersion) -> list[str]:
    if dispersion.neutral_wavenumber == 0:
        return []
    shortest, spacing = 2 * math.pi / dispersion.neutral_wavenumber, coarsest_spacing(job)
    if shortest < _CELLS_A_WAVELENGTH * spacing:
        return [
            f"the shortest growing wave is only {shortest / spacing:.2g} cells long, which the grid cannot "
            f"resolve; raise grid.cells until it is at least {_CELLS_A_WAVELENGTH}"
        ]
    if all(wavenumber(job, axis, 1) >= dispersion.neutral_wavenumber for axis in range(job.grid.ndim)):
        return [f"no growing wave fits the box; raise grid.size to well above {shortest:.3g}"]
    return []
