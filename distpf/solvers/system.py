"""The linear system of one step, as every solver receives it. For each field,

    δ = push − Δt G μ̃,    μ̃ = μ0 + H δ + Σ aᵢ uᵢ,    kᵢ aᵢ = (uᵢ, δ) + sᵢ

    μ0 = L φ + scale × force + offset,    L = 2S − 2γ1 Δ,    H = L/2 + b²,    G = M or −∇·M∇

With P = (I + Δt G H)⁻¹ Δt G and no push, this is δ = −P (μ0 + Σ aᵢ uᵢ), and the aᵢ follow from a small
system with an equation for each term (Woodbury). Fields meet there, in a term that they share. They also meet
in b² δ, which for several is b Σ b δ, summed over the fields.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from distpf.grid.layout import NO_FLUX, Field
from distpf.grid.state import State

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
    slope_squared_range: tuple[float, float] = (0.0, 0.0)  # with several fields, 0 and the most of Σ b²
    slip: tuple[float, ...] = NO_FLUX  # of φ on the walls; see Mesh.weights
    flow_slip: tuple[float, ...] = NO_FLUX  # of μ̃

    @property
    def has_constant_flow(self) -> bool:
        """Whether nothing but b keeps the transforms from diagonalising P."""
        return isinstance(self.mobility, float) and self.slip == self.flow_slip == NO_FLUX

    def let_slip(self, axis: int, side: int, slip: float) -> None:
        self.slip = _with_wall(self.slip, axis, side, slip)

    def without_slope(self, stand_in: float) -> Operator:
        """With a constant in place of b²."""
        return replace(
            self, stabilizer=self.stabilizer + stand_in, slope=None, slope_squared_range=(0.0, 0.0)
        )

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
    is_shared: bool = False  # one a serves all fields, and its equation is summed over them


@dataclass(slots=True)
class StepSystem:
    operator: Operator
    phi: Ghosted  # with the values on walls that slip as ghosts
    previous: Field  # δ is near ratio × (φ − previous)
    ratio: float
    out: Field  # for φ + δ
    magnitude: float = 1.0  # of φ
    steepness: float = 0.0  # S over that of the potential's barrier
    force: Field = field(init=False)
    scale: float = 1.0
    offset: float = 0.0
    terms: list[Term] = field(default_factory=list)
    push: Field | None = None  # like the force, it is 0 in a solid
    reservoirs: dict[tuple[int, int], Coefficient] = field(default_factory=dict)  # μ̃ on walls (axis, side)
    family: str | None = None  # the δ of systems with one name sum to 0, as their forces must allow
    is_aside: bool = False  # no step follows; its push all but cancels its force, and may be overwritten too

    @property
    def is_driven(self) -> bool:
        return self.push is not None or bool(self.reservoirs)

    def add(self, term: Term) -> int:
        """Returns the place of its multiplier."""
        self.terms.append(term)
        return len(self.terms) - 1

    def open_to_reservoir(self, axis: int, side: int, chemical_potential: Coefficient) -> None:
        self.reservoirs[axis, side] = chemical_potential
        self.operator.flow_slip = _with_wall(self.operator.flow_slip, axis, side, 0.0)


def _with_wall(slips: tuple[float, ...], axis: int, side: int, slip: float) -> tuple[float, ...]:
    place = 2 * axis + side
    return (*slips[:place], slip, *slips[place + 1 :])


class Solution(NamedTuple):
    multipliers: list[float]  # the aᵢ
    dissipation: float  # this rank's share of (μ̃, G μ̃)
    iterations: int
    response: Callable[[int], tuple[Field, list[float]]] | None = None  # how δ and the aᵢ move with an sᵢ
    is_direct: bool = False  # and so free of an iteration's noise


class Solver(State, ABC):
    @abstractmethod
    def solve(self, systems: list[StepSystem]) -> list[Solution]:
        """One system for each field, always in the same order."""

    def accept(self) -> None:
        """The last solutions become the next systems' φ."""

    def close(self) -> None:
        pass


Matrix = list[list[float]]


def solve_multipliers(
    terms: list[list[Term]], grams: Sequence[Matrix], rights: Sequence[list[float]]
) -> Matrix:
    """Solve [diag(k) + (uᵢ, P uⱼ)] a = right by elimination, which no scaling of the terms upsets.

    Each list has an entry for each field. A shared term comes last, so that it fills in no zeros.
    """
    own = [(f, i) for f, row in enumerate(terms) for i, term in enumerate(row) if not term.is_shared]
    size = len(own) + (len(own) < sum(map(len, terms)))
    numbers = {key: place for place, key in enumerate(own)}
    places = [[numbers.get((f, i), len(own)) for i in range(len(row))] for f, row in enumerate(terms)]
    rows, ks = [[0.0] * (size + 1) for _ in range(size)], [0.0] * size
    for field_terms, field_places, gram, right in zip(terms, places, grams, rights, strict=True):
        for term, place, products, value in zip(field_terms, field_places, gram, right, strict=True):
            ks[place] += term.k
            for column, amount in (*zip(field_places, products, strict=False), (size, value)):
                rows[place][column] += amount
    pivots = []
    for i, row in enumerate(rows):
        # A zero pivot means P u = 0: the term cannot act, and any finite a will do.
        pivots.append(row[i] + ks[i] or 1.0)
        for other in rows[i + 1 :]:
            if share := other[i] / pivots[i]:
                other[i + 1 :] = [x - share * y for x, y in zip(other[i + 1 :], row[i + 1 :], strict=True)]
    a = [0.0] * size
    for i in reversed(range(size)):
        a[i] = (rows[i][size] - sum(rows[i][j] * a[j] for j in range(i + 1, size))) / pivots[i]
    return [[a[place] for place in field_places] for field_places in places]
