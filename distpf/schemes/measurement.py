"""All that is known of a new level of φ, from one pass over it and one allreduce."""

from typing import NamedTuple

from distpf.grid.layout import zeros
from distpf.grid.reduction import sum_and_max
from distpf.schemes.kernels import AppliedForce
from distpf.schemes.part import Shares, Workspace


class Integrals(NamedTuple):
    gradient_energy: float  # γ1 ∫|∇φ|²
    potential: float  # ∫f
    square: float  # ∫φ²
    square_before: float  # the same, a level earlier
    volume: float
    change: float  # ∫δ²
    travel: float  # ∫|δ|
    error: float  # ∫e², with e the local error of Crank-Nicolson
    missed_work: float  # (δ, f1′ at the half step − the force that the step applied)
    auxiliary: float
    wall_energy: float
    dissipation: float

    @property
    def energy(self) -> float:
        return self.gradient_energy + self.potential + self.wall_energy


class Extremes(NamedTuple):
    """The greatest values on the grid, and at least 0."""

    curvature: float  # f″
    square: float  # φ²
    depth: float  # −f


class Meter:
    def __init__(self, work: Workspace) -> None:
        self._work, grid = work, work.grid
        self._weights, self._row = (
            grid.mesh.weights(),
            zeros(grid.local_shape[2:]),
        )

    def measure(self, dt: float, applied: AppliedForce, shares: Shares) -> tuple[Integrals, Extremes]:
        work, history = self._work, self._work.history
        new, levels = work.halo.exchange(history.new), (history.now, history.previous, history.oldest)
        sums, maxima = work.kernels.measure(
            new, levels, history.error_weights(dt), applied, work.constants, self._weights, self._row
        )
        local = [total * work.grid.cell_volume for total in sums]
        local += shares.auxiliary, shares.wall_energy, shares.dissipation
        (gradient, *others), maxima = sum_and_max(work.grid, local, maxima)
        return Integrals(work.job.model.gamma1 * gradient, *others), Extremes(*maxima)
