"""All that is known of a new level of φ, from one pass over it and one allreduce."""

from typing import NamedTuple


class Integrals(NamedTuple):
    gradient: float  # ∫|∇φ|²
    potential: float  # ∫f
    square: float  # ∫φ²
    square_before: float  # the same, a level earlier
    volume: float
    change: float  # ∫δ²
    travel: float  # ∫|δ|
    error: float  # ∫e², with e the local error of Crank-Nicolson
    missed_work: float  # (δ, f1′ at the half step − the force that the step applied)
    auxiliary: float = 0.0
    wall_energy: float = 0.0
    dissipation: float = 0.0


class Extremes(NamedTuple):
    """The greatest values on the grid, and at least 0."""

    curvature: float  # f″
    square: float  # φ²
    depth: float  # −f
