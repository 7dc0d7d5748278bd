"""The two ways to make the bulk energy quadratic. With f1 = f − S φ², and a bar for extrapolation:

    EQ    q = √(f1 + C0)      force 2 qⁿ b,  b = bar(dq/dφ)        q += b δ
    SAV   r = √(∫f1 + C0)     force rⁿ g,    g = bar(f1′/r(φ))     r += (g, δ)/2

Both are stored less √C0, so that q² − C0 and r² − C0 lose no digits.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distpf.errors import NumericalError
from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.schemes.kernels import AppliedForce, advance_q
from distpf.schemes.workspace import Workspace
from distpf.solvers.system import Term


class Linearisation(NamedTuple):
    force: Field
    scale: float
    terms: list[Term]
    slope: Field | None = None
    slope_squared_range: tuple[float, float] = (0.0, 0.0)


class Gap(NamedTuple):
    """Of e = auxiliary − its defining value Q."""

    absolute: float  # ∫|e|
    cross: float  # (Q, e)
    square: float  # (e, e)


class Auxiliary(ABC):
    """`energy` is the auxiliary's stand-in for ∫f1. A `rebased` one starts each step at Q."""

    energy: float

    def __init__(self, work: Workspace, rebased: bool) -> None:
        self._work = work
        self._grid, self._history, self._kernels = work.grid, work.history, work.kernels
        self._is_rebased = rebased
        self._force = work.grid.field()

    @abstractmethod
    def start(self, bulk: float) -> None:
        """Take the defining value. `bulk` is ∫f1."""

    @abstractmethod
    def linearise(self, w: float) -> Linearisation: ...

    @abstractmethod
    def propose(self, multipliers: Field) -> tuple[AppliedForce, float]:
        """Follow φ to its new level. Also returns this rank's share of a sum that `accept` needs."""

    @abstractmethod
    def accept(self, total: float, bulk: float) -> None:
        """Called once the history has advanced."""

    @abstractmethod
    def gap(self) -> Gap: ...

    @abstractmethod
    def keep_of_gap(self, share: float) -> None:
        """Move to Q + share × e."""

    @abstractmethod
    def scalars(self) -> dict[str, float]: ...

    @abstractmethod
    def restore(self, scalars: dict[str, float]) -> None: ...

    def pieces(self) -> dict[str, Piece]:
        return {}

    def restabilize(self, change: float, square: float, square_before: float) -> None:  # noqa: B027
        """S has grown by `change`. The squares are ∫φ² on the last two levels."""

    @property
    def no_force(self) -> AppliedForce:
        """For the first level, which no step led to. It has a step's types, and so needs no other kernel."""
        return self._force, 0.0, 0.0

    @property
    def _root_c0(self) -> float:
        return self._work.constants.root_c0

    def _no_root(self, radicand: str) -> NumericalError:
        return NumericalError(
            f"the radicand {radicand} + C0 is not positive, with C0 = {self._root_c0**2:.6g}; "
            'raise scheme.c0, or leave it out and use scheme.quadratization = "shifted"'
        )


class EQ(Auxiliary):
    def __init__(self, work: Workspace, rebased: bool) -> None:
        super().__init__(work, rebased)
        self._slope, self._q, self._other_q = (work.grid.field() for _ in range(3))

    @property
    def no_force(self) -> AppliedForce:
        return self._force, 0.0, self._slope

    def start(self, bulk: float) -> None:
        self.keep_of_gap(0.0)

    def linearise(self, w: float) -> Linearisation:
        fields = (self._force, self._slope, self._q, self._history.now, self._history.previous)
        extremes = self._kernels.linearise_q(
            *(field.ravel() for field in fields), w, self._is_rebased, self._work.constants
        )
        squares = finite_range(self._grid, np.array(extremes))
        if math.isinf(squares[1]):
            raise self._no_root("f − Sφ²")
        return Linearisation(self._force, 1.0, [], self._slope, squares)

    def propose(self, multipliers: Field) -> tuple[AppliedForce, float]:
        fields = (self._other_q, self._q, self._slope, self._history.new, self._history.now)
        energy = advance_q(*(field.ravel() for field in fields), self._root_c0)
        return (self._force, 1.0, self._slope), energy * self._grid.cell_volume

    def accept(self, total: float, bulk: float) -> None:
        self._q, self._other_q, self.energy = self._other_q, self._q, total

    def gap(self) -> Gap:
        sums = self._kernels.gap_of_q(self._q.ravel(), self._history.now.ravel(), self._work.constants)
        return Gap(*(self._grid.sum(sums) * self._grid.cell_volume).tolist())

    def keep_of_gap(self, share: float) -> None:
        self._q, self._other_q = self._other_q, self._q
        self._blend(share, self._history.now)

    def keep_of_last_gap(self, share: float) -> None:
        """Move to Q + share × the gap before the step."""
        self._blend(share, self._history.previous)

    def scalars(self) -> dict[str, float]:
        return {"auxiliary_energy": self.energy}

    def restore(self, scalars: dict[str, float]) -> None:
        self.energy = scalars["auxiliary_energy"]

    def pieces(self) -> dict[str, Piece]:
        return {"q": self._grid.layout.piece(self._q)}

    def _blend(self, share: float, other_phi: Field) -> None:
        q, phi, other_q = self._q.ravel(), self._history.now.ravel(), self._other_q.ravel()
        energy = self._kernels.blend_q(q, phi, share, other_q, other_phi.ravel(), self._work.constants)
        self.energy = float(self._grid.sum([energy])[0]) * self._grid.cell_volume
        if not math.isfinite(self.energy):
            raise self._no_root("f − Sφ²")


class SAV(Auxiliary):
    def start(self, bulk: float) -> None:
        self._bulk = self._previous_bulk = bulk
        self._r = self._defined()

    @property
    def energy(self) -> float:  # type: ignore[override]
        return self._r * (self._r + 2 * self._root_c0)

    def linearise(self, w: float) -> Linearisation:
        if self._is_rebased:
            self._r = self._defined()
        fields = (self._force, self._history.now, self._history.previous)
        weights = ((1 + w) / self._root(self._bulk), w / self._root(self._previous_bulk))
        self._kernels.extrapolate_force(*(field.ravel() for field in fields), *weights, self._work.constants)
        return Linearisation(self._force, self._r + self._root_c0, [Term(self._force, k=4.0)])

    def propose(self, multipliers: Field) -> tuple[AppliedForce, float]:
        half_rise = float(multipliers[0])  # as 4a = (g, δ)
        self._proposed = self._r + 2 * half_rise
        return (self._force, self._r + half_rise + self._root_c0, 0.0), 0.0

    def restabilize(self, change: float, square: float, square_before: float) -> None:
        self._bulk -= change * square
        self._previous_bulk -= change * square_before

    def accept(self, total: float, bulk: float) -> None:
        self._r, self._bulk, self._previous_bulk = self._proposed, bulk, self._bulk

    def gap(self) -> Gap:
        gap = self._r - self._defined()
        return Gap(abs(gap), self._root(self._bulk) * gap, gap**2)

    def keep_of_gap(self, share: float) -> None:
        self._r = self._defined() + share * (self._r - self._defined())

    def scalars(self) -> dict[str, float]:
        return {"r": self._r, "bulk": self._bulk, "bulk_previous": self._previous_bulk}

    def restore(self, scalars: dict[str, float]) -> None:
        self._r, self._bulk, self._previous_bulk = scalars["r"], scalars["bulk"], scalars["bulk_previous"]

    def _root(self, bulk: float) -> float:
        if not bulk + self._root_c0**2 > 0:
            raise self._no_root("∫(f − Sφ²)")
        return math.sqrt(bulk + self._root_c0**2)

    def _defined(self) -> float:
        return self._bulk / (self._root(self._bulk) + self._root_c0)


AUXILIARIES: dict[str, type[EQ] | type[SAV]] = {"eq": EQ, "sav": SAV}


def finite_range(grid: Grid, field: Field) -> tuple[float, float]:
    """The least and greatest value on the whole grid; infinite if any is not finite."""
    extremes = [-float(field.min()), float(field.max())]
    negated_low, high = grid.max(extremes if math.isfinite(sum(extremes)) else [math.inf] * 2).tolist()
    return -negated_low, high
