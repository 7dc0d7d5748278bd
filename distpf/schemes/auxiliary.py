"""The two ways to make the bulk energy quadratic. With f1 = f − S φ², and a bar for extrapolation:

    EQ    q = √(f1 + C0)      force 2 qⁿ b,  b = bar(dq/dφ)        q += b δ
    SAV   r = √(∫f1 + C0)     force rⁿ g,    g = bar(f1′/r(φ))     r += (g, δ)/2

Both are stored less √C0, so that q² − C0 and r² − C0 lose no digits.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from distpf.errors import NumericalError
from distpf.grid.layout import Field, Piece
from distpf.grid.reduction import finite_range
from distpf.schemes.kernels import AppliedForce, advance_q
from distpf.schemes.measurement import Integrals
from distpf.schemes.part import Part, Shares, Workspace
from distpf.solvers.system import Solution, StepSystem, Term


class Gap(NamedTuple):
    """Of e = auxiliary − its defining value Q."""

    absolute: float  # ∫|e|
    cross: float  # (Q, e)
    square: float  # (e, e)


class Auxiliary(Part, ABC):
    """`energy` is its stand-in for ∫f1. With automatic steps it is re-based: each starts from Q."""

    energy: float

    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        self.is_rebased = work.job.time.step == "auto"
        self._force = work.grid.field()
        self.applied: AppliedForce = (self._force, 0.0, 0.0)
        self._bulk = self._previous_bulk = 0.0  # ∫f1 on the last two levels

    @property
    def excess_energy(self) -> float:
        return self.energy - self._bulk

    def begin(self, first: Integrals) -> None:
        self.measured(first)
        self._previous_bulk = self._bulk
        self.keep_of_gap(0.0)

    def measured(self, new: Integrals) -> None:
        self._bulk, self._previous_bulk = new.potential - self._work.stabilizer * new.square, self._bulk

    def restabilize(self, change: float, new: Integrals) -> None:
        """S has grown by `change`."""
        self._bulk -= change * new.square
        self._previous_bulk -= change * new.square_before

    @abstractmethod
    def gap(self) -> Gap: ...

    @abstractmethod
    def keep_of_gap(self, share: float) -> None:
        """Move to Q + share × e."""

    def _no_root(self, radicand: str) -> NumericalError:
        return NumericalError(
            f"the radicand {radicand} + C0 is not positive, with C0 = {self._work.root_c0**2:.6g}; "
            'raise scheme.c0, or leave it out and use scheme.quadratization = "shifted"'
        )


class EQ(Auxiliary):
    NUMBERS: ClassVar = {"auxiliary_energy": "energy"}

    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        self._slope, self._q, self._other_q = (work.grid.field() for _ in range(3))
        self.applied = (self._force, 1.0, self._slope)

    def linearise(self, system: StepSystem, w: float) -> None:
        fields = (self._force.ravel(), self._slope.ravel(), self._q.ravel(), *self._history.last_two())
        extremes = self._work.kernels.linearise_q(*fields, w, self.is_rebased, self._work.constants)
        squares = finite_range(self._grid, np.array(extremes))
        if math.isinf(squares[1]):
            raise self._no_root("f − Sφ²")
        system.force, system.scale = self._force, 1.0
        system.operator.slope, system.operator.slope_squared_range = self._slope, squares

    def propose(self, system: StepSystem, solution: Solution, shares: Shares) -> None:
        fields = (self._other_q, self._q, self._slope, self._history.new, self._history.now)
        energy = advance_q(*(field.ravel() for field in fields), self._work.root_c0)
        shares.auxiliary += energy * self._grid.cell_volume

    def accept(self) -> None:
        self._q, self._other_q = self._other_q, self._q

    def measured(self, new: Integrals) -> None:
        super().measured(new)
        self.energy = new.auxiliary

    def gap(self) -> Gap:
        sums = self._work.kernels.gap_of_q(self._q.ravel(), self._history.now.ravel(), self._work.constants)
        return Gap(*(self._grid.sum(sums) * self._grid.cell_volume).tolist())

    def keep_of_gap(self, share: float) -> None:
        self._q, self._other_q = self._other_q, self._q
        self._blend(share, self._history.now)

    def keep_of_last_gap(self, share: float) -> None:
        """Move to Q + share × the gap before the step."""
        self._blend(share, self._history.previous)

    def arrays(self) -> dict[str, Piece]:
        return {"q": self._grid.layout.piece(self._q)}

    def _blend(self, share: float, other_phi: Field) -> None:
        q, phi, other_q = self._q.ravel(), self._history.now.ravel(), self._other_q.ravel()
        energy = self._work.kernels.blend_q(q, phi, share, other_q, other_phi.ravel(), self._work.constants)
        self.energy = float(self._grid.sum([energy])[0]) * self._grid.cell_volume
        if not math.isfinite(self.energy):
            raise self._no_root("f − Sφ²")


class SAV(Auxiliary):
    NUMBERS: ClassVar = {"r": "_r", "bulk": "_bulk", "bulk_previous": "_previous_bulk"}
    _r = 0.0

    @property
    def energy(self) -> float:  # type: ignore[override]
        return self._r * (self._r + 2 * self._work.root_c0)

    def linearise(self, system: StepSystem, w: float) -> None:
        if self.is_rebased:
            self._r = self._defined()
        work, weights = self._work, ((1 + w) / self._root(self._bulk), w / self._root(self._previous_bulk))
        work.kernels.extrapolate_force(
            self._force.ravel(), *self._history.last_two(), *weights, work.constants
        )
        system.force, system.scale = self._force, self._r + work.root_c0
        self._term = system.add(Term(self._force, k=4.0))

    def propose(self, system: StepSystem, solution: Solution, shares: Shares) -> None:
        half_rise = solution.multipliers[self._term]  # as 4a = (g, δ)
        self._proposed = self._r + 2 * half_rise
        self.applied = (self._force, system.scale + half_rise, 0.0)

    def accept(self) -> None:
        self._r = self._proposed

    def gap(self) -> Gap:
        gap = self._r - self._defined()
        return Gap(abs(gap), self._root(self._bulk) * gap, gap**2)

    def keep_of_gap(self, share: float) -> None:
        self._r = self._defined() + share * (self._r - self._defined())

    def _root(self, bulk: float) -> float:
        if not bulk + self._work.root_c0**2 > 0:
            raise self._no_root("∫(f − Sφ²)")
        return math.sqrt(bulk + self._work.root_c0**2)

    def _defined(self) -> float:
        return self._bulk / (self._root(self._bulk) + self._work.root_c0)


AUXILIARIES: dict[str, type[Auxiliary]] = {"eq": EQ, "sav": SAV}
