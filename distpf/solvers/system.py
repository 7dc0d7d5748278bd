"""The linear system of one step, as every solver receives it.

    δ = −Δt G μ̃,    μ̃ = μ0 + H δ + Σ aᵢ uᵢ,    kᵢ aᵢ = (uᵢ, δ) + sᵢ

    μ0 = L φ + scale × force,    L = 2S − 2γ1 Δ,    H = L/2 + b²,    G = M or −∇·M∇

With P = (I + Δt G H)⁻¹ Δt G this is δ = −P (μ0 + Σ aᵢ uᵢ), and the aᵢ follow from a system of at most
two equations (Sherman-Morrison).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from distpf.grid.layout import NO_FLUX, Field, Piece

if TYPE_CHECKING:  # these start MPI
    from distpf.grid.halo import Ghosted
    from distpf.grid.stencil import Coefficient


@dataclass(slots=True)
class Operator:
    """P, with bounds over the whole grid on its variable coefficients."""

    dt: float
    conserved: bool  # G = −∇·M∇ if so, else M
    gamma1: float
    stabilizer: float  # S
    mobility: Coefficient
    mobility_range: tuple[float, float]
    slope: Field | None = None  # b
    slope_squared_range: tuple[float, float] = (0.0, 0.0)
    slip: tuple[float, ...] = NO_FLUX  # of relaxing walls; see Mesh.weights

    @property
    def has_constant_flow(self) -> bool:
        """Whether nothing but b keeps the transforms from diagonalising P."""
        return isinstance(self.mobility, float) and self.slip == NO_FLUX

    @property
    def mid_diagonal(self) -> float:
        return self.stabilizer + sum(self.slope_squared_range) / 2

    @property
    def norm_bound(self) -> float:
        """At least ‖P‖, exactly so for constant M."""
        inertia = 1 / (self.dt * self.mobility_range[1])
        if self.conserved:  # the least of inertia/k² + γ1 k²
            inertia = 2 * (inertia * self.gamma1) ** 0.5
        return 1 / (inertia + self.stabilizer + self.slope_squared_range[0])


class Term(NamedTuple):
    """A nonlocal term: k a = (u, δ) + s."""

    u: Coefficient
    k: float
    s: float = 0.0
    guess: float = 0.0  # of a


@dataclass(slots=True)
class StepSystem:
    operator: Operator
    phi: Ghosted  # with the values of relaxing walls as ghosts
    force: Field
    scale: float
    terms: list[Term]
    previous: Field  # δ is near ratio × (φ − previous)
    ratio: float


class Solution(NamedTuple):
    multipliers: Field  # the aᵢ
    dissipation: float  # this rank's share of (μ̃, G μ̃)
    iterations: int


class Solver(Protocol):
    def solve(self, system: StepSystem, out: Field) -> Solution:
        """Write φ + δ to `out`."""

    def accept(self) -> None:
        """The last solution becomes the next system's φ."""

    def carried(self) -> dict[str, Piece]:
        """What is carried from step to step. It follows from φ, but only to round-off."""

    def trust_carried(self) -> None:
        """The pieces of `carried` have been filled from a checkpoint."""

    def close(self) -> None: ...


def solve_multipliers(gram: list[list[float]], right: Field, terms: list[Term]) -> Field:
    """Solve [diag(k) + (uᵢ, P uⱼ)] a = right by elimination, which no scaling of the terms upsets."""
    matrix = [row.copy() for row in gram]
    for i, term in enumerate(terms):
        # A zero pivot means P u = 0: the term cannot act, and any finite a will do.
        matrix[i][i] = matrix[i][i] + term.k or 1.0
    if len(terms) < 2:
        return right / matrix[0][0] if terms else right
    (a, b), (c, d) = matrix
    second = (right[1] - c / a * right[0]) / (d - c / a * b)
    return np.array([(right[0] - b * second) / a, second])
