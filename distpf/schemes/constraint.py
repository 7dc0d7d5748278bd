"""Holding the volume: μ̃ gains a × h̄′, where

    penalty    (2/η) a = (h̄′, δ) + 2ζⁿ/√η,    ζⁿ⁺¹ = 2a/√η − ζⁿ,    ζ standing for √η (V − V0)
    Lagrange         0 = (h̄′, δ)

Written with 2/η, the penalty passes smoothly into the multiplier as η grows.
"""

import math
from typing import TYPE_CHECKING

from distpf.errors import NumericalError
from distpf.grid.layout import Field
from distpf.grid.stencil import Coefficient
from distpf.schemes.workspace import Workspace
from distpf.solvers.system import Term

if TYPE_CHECKING:
    from distpf.job.sections import ModelSettings

_NEWTON_STEPS = 30
_NEWTON_RTOL = 1e-10  # of the miss before the last correction, which squares it


class Constraint:
    def __init__(self, model: "ModelSettings", work: Workspace) -> None:
        self._grid, self._history, self._kernels = work.grid, work.history, work.kernels
        self._constants = work.constants  # the volume needs neither S nor C0
        self._is_active = model.constraint != "none"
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

    def terms(self, w: float) -> list[Term]:
        if not self._is_active:
            return []
        if not isinstance(self._slope, float):
            fields = (self._slope, self._history.now, self._history.previous)
            self._kernels.extrapolate_volume_slope(*(f.ravel() for f in fields), 1 + w, w, self._constants)
        return [
            Term(self._slope, 2 * self._compliance**2, 2 * self._compliance * self._zeta, self._multiplier)
        ]

    def propose(self, multipliers: Field) -> None:
        if self._is_active:
            multiplier = float(multipliers[-1])
            self._proposed = (2 * self._compliance * multiplier - self._zeta, multiplier)

    def accept(self) -> None:
        self._zeta, self._multiplier = self._proposed

    def restore_volume(self, target: float, direction: Field) -> float:
        """Move the new φ along `direction`, which is used up, until V = target. Returns how far."""
        new, t = self._history.new, 0.0
        for _ in range(_NEWTON_STEPS):
            sums = self._kernels.volume_along(new.ravel(), direction.ravel(), t, self._constants)
            volume, rate = (self._grid.sum(sums) * self._grid.cell_volume).tolist()
            t += (target - volume) / rate if rate else 0.0
            if abs(volume - target) <= _NEWTON_RTOL * abs(target):
                direction *= t
                new += direction
                return t
        raise NumericalError(
            "scheme.exact_volume found no state of the right volume; use a smaller time.step"
        )

    def scalars(self) -> dict[str, float]:
        return {"zeta": self._zeta, "multiplier": self._multiplier}

    def restore(self, scalars: dict[str, float]) -> None:
        self._zeta, self._multiplier = scalars["zeta"], scalars["multiplier"]
