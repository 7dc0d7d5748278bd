"""Holding the volume: μ̃ gains a × h̄′, where

    penalty    (2/η) a = (h̄′, δ) + 2ζⁿ/√η,    ζⁿ⁺¹ = 2a/√η − ζⁿ,    ζ standing for √η (V − V0)
    Lagrange         0 = (h̄′, δ)

Written with 2/η, the penalty passes smoothly into the multiplier as η grows. What a source supplies is left
out of δ here, so it moves V0.
"""

import math
from typing import ClassVar

import numpy as np

from distpf.errors import NumericalError
from distpf.grid.stencil import Coefficient
from distpf.kernels import formulas, passes
from distpf.solvers.system import Term
from distpf.terms.part import Part, Step, Turn
from distpf.workspace.shared import Member, Workspace

_NEWTON_STEPS = 30
_NEWTON_RTOL = 1e-10  # of the miss before the last correction, which squares it


class Constraint(Part):
    turn = Turn.CONSTRAINT
    NUMBERS: ClassVar = {"zeta": "_zeta", "multiplier": "_multiplier"}

    def __init__(self, work: Workspace, member: Member) -> None:
        super().__init__(work, member)
        self._member, group, settings = member, member.group, member.group.settings
        self._compliance = 1 / math.sqrt(settings.eta) if settings.constraint == "penalty" else 0.0  # 1/√η
        self._slope: Coefficient = 1 / group.profile.span
        self._is_exact = (
            work.job.scheme.exact_volume and settings.volume_order > 0 and settings.constraint == "lagrange"
        )
        if settings.volume_order:
            volume, self._slope = formulas.volume(work.model, group.place), work.slopes.blocks[member.row]
            self._extrapolate = passes.extrapolation(volume, 1)
            self._along = passes.volume_along(volume, group.place)
        self._zeta, self._multiplier = self._proposed = (0.0, 0.0)

    @property
    def energy(self) -> float:  # type: ignore[override]
        return self._zeta**2 / 2

    @property
    def proposed_energy(self) -> float:  # type: ignore[override]
        return self._proposed[0] * self._proposed[0] / 2  # a power would raise on overflow

    def linearise(self, step: Step) -> None:
        member, work, system = self._member, self._work, step.systems[self._member.row]
        # The first member does it for the whole family.
        if not isinstance(self._slope, float) and member.row == member.group.rows.start:
            levels = self._history.last_two()
            self._extrapolate(
                work.slopes.rows, *levels, 1 + step.w, step.w, np.zeros(2), *work.at(step.middle)
            )
        k, s = 2 * self._compliance**2, 2 * self._compliance * self._zeta
        if system.push is not None:
            is_uniform = isinstance(self._slope, float)
            supplied = self._slope * system.push.sum() if is_uniform else np.vdot(self._slope, system.push)
            s -= float(self._grid.sum([float(supplied)])[0]) * self._grid.cell_volume
        self._term = system.add(Term(self._slope, k, s, self._multiplier))

    def correct(self, step: Step) -> None:
        """For `exact_volume`: change the term's s until V = V0."""
        if not self._is_exact:
            return
        solution, new = step.solutions[self._member.row], self._history.new.blocks[self._member.row]
        assert solution.response  # the policy has chosen a solver that keeps one
        direction, rates = solution.response(self._term)
        target, t = self._member.initial_volume, 0.0
        for _ in range(_NEWTON_STEPS):
            sums = self._along(new.ravel(), direction.ravel(), t, *self._work.at(step.middle))
            volume, rate = (self._grid.sum(sums) * self._grid.cell_volume).tolist()
            t += (target - volume) / rate if rate else 0.0
            if abs(volume - target) <= _NEWTON_RTOL * abs(target):
                direction *= t
                new += direction
                solution.multipliers[:] = [
                    a + t * da for a, da in zip(solution.multipliers, rates, strict=False)
                ]
                return
        raise NumericalError(
            "scheme.exact_volume found no state of the right volume; use a smaller time.step"
        )

    def propose(self, step: Step) -> None:
        multiplier = step.solutions[self._member.row].multipliers[self._term]
        self._proposed = (2 * self._compliance * multiplier - self._zeta, multiplier)

    def accept(self) -> None:
        self._zeta, self._multiplier = self._proposed
