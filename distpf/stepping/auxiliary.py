"""The two ways to make the bulk energy quadratic. With f1 = f − Σ S φ², and a bar for extrapolation:

    EQ    q = √(f1 + C0)      force 2 qⁿ b,  b = bar(dq/dφ)        q += Σ b δ
    SAV   r = √(∫f1 + C0)     force rⁿ g,    g = bar(f1′/r(φ))     r += Σ (g, δ)/2

One auxiliary serves all fields. It is stored less √C0, so that q² − C0 and r² − C0 lose no digits.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from distpf.errors import NumericalError
from distpf.grid.layout import Field, Piece
from distpf.kernels import formulas, passes
from distpf.solvers.system import Term
from distpf.stepping.measurement import Reading
from distpf.terms.part import Part, Step, Turn
from distpf.workspace.history import Stack
from distpf.workspace.shared import Workspace


class Gap(NamedTuple):
    """Of e = auxiliary − its defining value Q."""

    absolute: float  # ∫|e|
    cross: float  # (Q, e)
    square: float  # (e, e)


class Auxiliary(Part, ABC):
    """`stand_in` takes the place of ∫f1, with which the energy terms count.

    It is re-based, so that each step starts from Q, wherever it would otherwise drift into another equation.
    """

    turn = Turn.FORCE
    stand_in: float

    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        self.is_timed = work.model.has_timed_bulk
        self.is_rebased = work.job.time.step == "auto" or self.is_timed or work.model.is_noisy
        self._bulk = self._previous_bulk = 0.0  # ∫f1 on the last two levels
        self._time = self._missed = 0.0
        self._extrapolate = passes.extrapolation(work.reserve(formulas.force(work.model)))

    @property
    def excess_energy(self) -> float:
        """If f changes by itself, the stand-in does not follow, and only what its force missed counts."""
        return -self._missed if self.is_timed else self.stand_in - self._bulk

    def begin(self, first: Reading, time: float) -> None:
        self.measured(first, time)
        self._previous_bulk = self._bulk
        self.keep_of_gap(0.0)

    def measured(self, new: Reading, time: float) -> None:
        self._bulk, self._previous_bulk = self._bulk_of(new), self._bulk
        self._time, self._missed = time, new.total("missed_work")

    def renewed(self, level: Reading) -> None:
        """∫f1 has jumped, and all that stands for it follows."""
        jump = self._bulk_of(level) - self._bulk
        self._bulk, self._previous_bulk = self._bulk + jump, self._previous_bulk + jump
        self.stand_in += jump

    def linearise_exactly(self, step: Step) -> None:
        """With f1′ itself, and no auxiliary."""
        self._apply_force(step, 1.0)

    def restabilize(self, changes: list[float], new: Reading) -> None:
        """Each group's S has grown by its change."""
        self._bulk -= sum(change * own.square for change, own in zip(changes, new.groups, strict=True))
        self._previous_bulk -= sum(
            change * own.square_before for change, own in zip(changes, new.groups, strict=True)
        )
        if not self.is_rebased:
            self.keep_of_gap(0.0)

    @abstractmethod
    def gap(self) -> Gap: ...

    @abstractmethod
    def keep_of_gap(self, share: float) -> None:
        """Move to Q + share × e."""

    def _bulk_of(self, level: Reading) -> float:
        groups = zip(self._work.groups, level.groups, strict=True)
        held = sum(group.stabilizer * own.square for group, own in groups if group.is_pushed)
        return level.potential + level.total("terms_energy") - held

    def _apply_force(self, step: Step, scale: float) -> None:
        levels, where = self._history.last_two(), self._work.at(step.middle)
        self._extrapolate(self._work.force.rows, *levels, *step.force_weights, np.zeros(2), *where)
        for system, force in zip(step.systems, self._work.force.blocks, strict=True):
            system.force, system.scale = force, scale

    def _no_root(self, radicand: str) -> NumericalError:
        return NumericalError(
            f"the radicand {radicand} + C0 is not positive, with C0 = {self._work.root_c0**2:.6g}; "
            'raise scheme.c0, or leave it out and use scheme.quadratization = "shifted"'
        )


class EQ(Auxiliary):
    """An energy term has no q. S covers its curvature, so the work of its force can stand in for it."""

    NUMBERS: ClassVar = {
        "auxiliary_energy": "stand_in",
        "bulk": "_bulk",
        "wetted": "_terms_stand_in",
        "wetting": "_terms",
    }

    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        self._slope = work.stack()
        self._q = work.grid.field()
        self._other_q = work.grid.field()
        work.linear_in_forces.append(self._slope)
        work.sums.append("auxiliary")
        root = work.reserve(formulas.root(work.model, work.job.scheme.quadratization == "natural"))
        self._linearise, self._define = passes.linearisation_of_q(root), passes.definition_of_q(root)
        self._terms = self._terms_stand_in = 0.0

    def linearise(self, step: Step) -> None:
        bounds = np.tile([math.inf, 0.0], (len(step.systems), 1))
        fields = (self._work.force.rows, self._slope.rows, self._q.ravel(), *self._history.last_two())
        self._linearise((*fields, step.w, self.is_rebased, bounds), *self._work.at(step.middle))
        least, *most = self._grid.max(
            np.nan_to_num([-bounds[0, 0], *bounds[:, 1]], nan=math.inf, posinf=math.inf)
        )
        if math.isinf(sum(most)):
            raise self._no_root("f − Sφ²")
        step.force_weights, squares = (
            (1 + step.w, step.w),
            (0.0 if most[1:] else -float(least), float(sum(most))),
        )
        for system, force in zip(step.systems, self._work.force.blocks, strict=True):
            system.force = force
        for row in self._work.pushed:
            operator = step.systems[row].operator
            operator.slope, operator.slope_squared_range = self._slope.blocks[row], squares

    def propose(self, step: Step) -> None:
        fields = (self._slope.rows, self._history.new.rows, self._history.now.rows)
        energy, change = passes.advance_q(self._other_q.ravel(), self._q.ravel(), *fields, self._work.root_c0)
        step.force_scale = 1.0
        step.sums[0]["auxiliary"] += energy * self._grid.cell_volume
        # b² δ is a part of the force too; among several groups it is too small to divide.
        if len(step.sums) == 1:
            step.sums[0]["missed_work"] -= change * self._grid.cell_volume

    def accept(self) -> None:
        self._q, self._other_q = self._other_q, self._q

    def measured(self, new: Reading, time: float) -> None:
        super().measured(new, time)
        self._terms_stand_in = (self._terms if self.is_rebased else self._terms_stand_in) + new.total(
            "terms_work"
        )
        self._terms, self.stand_in = new.total("terms_energy"), new.total("auxiliary") + self._terms_stand_in

    def gap(self) -> Gap:
        return Gap(*self._blend(self._q, self._history.now, 0.0, 1.0)[:3])

    def keep_of_gap(self, share: float) -> None:
        self._terms_stand_in = self._terms + share * (self._terms_stand_in - self._terms)
        self.stand_in = self._blend(self._q, self._history.now, 1 - share, share)[3] + self._terms_stand_in

    def keep_of_last_gap(self, share: float) -> None:
        """Move to Q + share × the gap before the step."""
        self._q, self._other_q = self._other_q, self._q
        self._blend(self._q, self._history.previous, -1.0, 1.0)
        self.stand_in = self._blend(self._q, self._history.now, 1.0, share)[3] + self._terms_stand_in

    def arrays(self) -> dict[str, Piece]:
        return {"q": self._grid.layout.piece(self._q)}

    def _blend(self, q: Field, level: Stack, defined: float, keep: float) -> list[float]:
        sums = self._grid.sum(self._define(q.ravel(), level.rows, defined, keep, *self._work.at(self._time)))
        if not np.isfinite(sums).all():
            raise self._no_root("f − Sφ²")
        return (sums * self._grid.cell_volume).tolist()


class SAV(Auxiliary):
    NUMBERS: ClassVar = {"r": "_r", "bulk": "_bulk", "bulk_previous": "_previous_bulk"}

    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        self._r = 0.0

    @property
    def stand_in(self) -> float:
        return self._r * (self._r + 2 * self._work.root_c0)

    @stand_in.setter
    def stand_in(self, bulk: float) -> None:
        self._r = self._excess_of_root(bulk)

    def linearise(self, step: Step) -> None:
        if self.is_rebased:
            self._r = self._defined()
        step.force_weights = ((1 + step.w) / self._root(self._bulk), step.w / self._root(self._previous_bulk))
        self._apply_force(step, self._r + self._work.root_c0)
        for system in (pushed := [step.systems[row] for row in self._work.pushed]):
            self._term = system.add(Term(system.force, k=4.0 / len(pushed), is_shared=True))

    def propose(self, step: Step) -> None:
        pushed = self._work.pushed
        half_rise = step.solutions[pushed[0]].multipliers[self._term] if pushed else 0.0  # as 4a = Σ (g, δ)
        self._proposed, step.force_scale = self._r + 2 * half_rise, step.systems[0].scale + half_rise

    def accept(self) -> None:
        self._r = self._proposed

    def measured(self, new: Reading, time: float) -> None:
        rise = self.stand_in - self._bulk
        super().measured(new, time)
        if self.is_timed:  # r follows only what φ does to ∫f1, so only that may be extrapolated
            self._previous_bulk = self._bulk - rise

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
        return self._excess_of_root(self._bulk)

    def _excess_of_root(self, bulk: float) -> float:
        return bulk / (self._root(bulk) + self._work.root_c0)


AUXILIARIES: dict[str, type[Auxiliary]] = {"eq": EQ, "sav": SAV}
