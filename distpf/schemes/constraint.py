"""Holding the volume: μ̃ gains a × h̄′, where

    penalty    (2/η) a = (h̄′, δ) + 2ζⁿ/√η,    ζⁿ⁺¹ = 2a/√η − ζⁿ,    ζ standing for √η (V − V0)
    Lagrange         0 = (h̄′, δ)

Written with 2/η, the penalty passes smoothly into the multiplier as η grows.
"""

import math
from typing import ClassVar

from distpf.errors import NumericalError
from distpf.grid.stencil import Coefficient
from distpf.schemes.part import Part, Shares, Workspace
from distpf.solvers.planning.costs import needs_responses
from distpf.solvers.system import Solution, StepSystem, Term

_NEWTON_STEPS = 30
_NEWTON_RTOL = 1e-10  # of the miss before the last correction, which squares it


class Constraint(Part):
    NUMBERS: ClassVar = {"zeta": "_zeta", "multiplier": "_multiplier"}

    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        model = work.job.model
        self._is_active, self._is_exact = model.constraint != "none", needs_responses(work.job)
        self._compliance = 1 / math.sqrt(model.eta) if model.constraint == "penalty" else 0.0  # 1/√η
        is_linear = model.volume_order == 0 or not self._is_active
        self._slope: Coefficient = 1 / (model.wells[1] - model.wells[0]) if is_linear else work.grid.field()
        self._zeta, self._multiplier = self._proposed = (0.0, 0.0)

    @property
    def energy(self) -> float:
        return self._zeta**2 / 2

    @property
    def proposed_energy(self) -> float:
        return self._proposed[0] * self._proposed[0] / 2  # a power would raise on overflow

    def linearise(self, system: StepSystem, w: float) -> None:
        if not isinstance(self._slope, float):
            fields = (self._slope.ravel(), *self._history.last_two())
            self._work.kernels.extrapolate_volume_slope(*fields, 1 + w, w, self._work.constants)
        if self._is_active:
            k, s = 2 * self._compliance**2, 2 * self._compliance * self._zeta
            self._term = system.add(Term(self._slope, k, s, self._multiplier))

    def correct(self, solution: Solution) -> None:
        """For `exact_volume`: change the term's s until V = V0."""
        if not self._is_exact:
            return
        assert solution.response  # the policy has chosen a solver that keeps one
        direction, rates = solution.response(self._term)
        work, new, target, t = self._work, self._history.new, self._work.initial_volume, 0.0
        for _ in range(_NEWTON_STEPS):
            sums = work.kernels.volume_along(new.ravel(), direction.ravel(), t, work.constants)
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

    def propose(self, system: StepSystem, solution: Solution, shares: Shares) -> None:
        if self._is_active:
            multiplier = solution.multipliers[self._term]
            self._proposed = (2 * self._compliance * multiplier - self._zeta, multiplier)

    def accept(self) -> None:
        self._zeta, self._multiplier = self._proposed
