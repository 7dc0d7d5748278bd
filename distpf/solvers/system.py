"""The linear system of one step, as every solver receives it.

    δ = −Δt G μ̃,    μ̃ = μ0 + H δ + Σ aᵢ uᵢ,    kᵢ aᵢ = (uᵢ, δ) + sᵢ

    μ0 = L φ + scale × force,    L = 2S − 2γ1 Δ,    H = L/2 + b²,    G = M or −∇·M∇

With P = (I + Δt G H)⁻¹ Δt G this is δ = −P (μ0 + Σ aᵢ uᵢ), and the aᵢ follow from a small system with an
equation for each term (Woodbury).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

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
    mobility: Coefficient = 1.0
    mobility_range: tuple[float, float] = (1.0, 1.0)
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
    previous: Field  # δ is near ratio × (φ − previous)
    ratio: float
    force: Field = field(init=False)
    scale: float = 1.0
    terms: list[Term] = field(default_factory=list)

    def add(self, term: Term) -> int:
        """Returns the place of its multiplier."""
        self.terms.append(term)
        return len(self.terms) - 1


class Solution(NamedTuple):
    multipliers: list[float]  # the aᵢ
    dissipation: float  # this rank's share of (μ̃, G μ̃)
    iterations: int
    response: Callable[[int], tuple[Field, list[float]]] | None = None  # how δ and the aᵢ move with an sᵢ
    is_direct: bool = False  # and so free of the noise of `rtol`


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


def solve_multipliers(gram: list[list[float]], right: list[float], terms: list[Term]) -> list[float]:
    """Solve [diag(k) + (uᵢ, P uⱼ)] a = right by elimination, which no scaling of the terms upsets."""
    rows = [[*row[: len(terms)], value] for row, value in zip(gram, right, strict=True)]
    for i, (term, row) in enumerate(zip(terms, rows, strict=True)):
        # A zero pivot means P u = 0: the term cannot act, and any finite a will do.
        pivot = row[i] = row[i] + term.k or 1.0
        for other in rows[:i] + rows[i + 1 :]:
            other[i + 1 :] = [
                x - other[i] / pivot * y for x, y in zip(other[i + 1 :], row[i + 1 :], strict=True)
            ]
    return [row[-1] / row[i] for i, row in enumerate(rows)]
