"""Judging a step by its error, and choosing the next.

The local error e is estimated from the third difference of φ, which costs no solve and also sees the
stiff modes that Crank-Nicolson leaves ringing. It is measured against the pattern in φ, not the box:

    error² = ∫e² / ∫(ℓ² |∇φ|² + (10δ)²),    ℓ² = 8γ1/S

Once interfaces have formed, the denominator is about (b − a)² times the volume that they occupy, so
one small drop counts the same in any box. Before that, it follows the size of the fluctuations;
the δ term serves a uniform field.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from distpf.errors import NumericalError
from distpf.grid import Grid
from distpf.physics import defaults
from distpf.physics.potential import mobility

if TYPE_CHECKING:
    from distpf.job import Job

_AIM = 1 / 3  # of the tolerance, so that few steps are rejected
_MOST_GROWTH = 1.5
_MOST_SHRINKING = 0.2
_NEGLIGIBLE = 1e-6  # a pattern this faint, as a share of b − a, no longer limits the step
_SMALLEST_SHARE = 1e-9  # of the first step

_LARGE_ERROR = 10 * defaults.TOLERANCE
_LARGE_ERRORS_FORGIVEN = 10  # a sharp initial field rings for a few steps at any size
_LARGE_GAP = 0.1


class ErrorNorm:
    def __init__(self, job: "Job", grid: Grid) -> None:
        self._length_squared = 8 * job.model.gamma1 / defaults.curvature_scale(job)
        self._floor = (_NEGLIGIBLE * (job.model.wells[1] - job.model.wells[0])) ** 2 * grid.volume
        # A pattern that has all but vanished is no reason to warn of a fixed step.
        self._memory = 0.0 if job.time.step == "auto" else 0.01
        self._peak = 0.0

    def __call__(self, error: float, gradient: float, change: float) -> float:
        """From ∫e², ∫|∇φ|² and ∫δ²."""
        pattern = self._length_squared * abs(gradient) + 100 * change
        self._peak = max(self._peak, self._memory * pattern)
        return math.sqrt(error / (max(pattern, self._peak) + self._floor))


class AutomaticStep:
    is_adaptive = True

    def __init__(self, job: "Job", grid: Grid) -> None:
        self._tolerance = job.time.tolerance or defaults.TOLERANCE
        self._largest = job.time.max_step or job.time.end
        self._first = min(self._tolerance ** (1 / 3) / _fastest_rate(job, grid), self._largest)
        self._step = self._first
        self._last_excess = 0.0

    @property
    def wanted(self) -> float:
        return min(self._step, self._largest)

    def judge(self, dt: float, error: float) -> bool:
        """Whether to keep the step."""
        excess = max(error / (_AIM * self._tolerance), 1e-9)
        if error <= self._tolerance:
            # Averaging two steps' errors keeps the step smooth; each jolt would excite the stiff modes.
            factor = (excess * (self._last_excess or excess)) ** (-1 / 12)
            self._step, self._last_excess = dt * min(factor, _MOST_GROWTH), excess
            return True
        self._step = dt * max(excess ** (-1 / 3), _MOST_SHRINKING)
        if self._step < _SMALLEST_SHARE * self._first:
            raise NumericalError(
                f"no step down to {dt:.3g} gives a finite field within time.tolerance; "
                "check that model.potential and model.mobility are defined wherever phi goes"
            )
        return False

    def review(self, energy: float, gap: float) -> None:
        pass

    def scalars(self) -> dict[str, float]:
        return {"wanted_step": self._step, "last_error": self._last_excess}

    def restore(self, scalars: dict[str, float]) -> None:
        self._step = scalars.get("wanted_step", scalars["last_step"] or self._first)
        self._last_excess = scalars.get("last_error", 0.0)


class FixedStep:
    """Keeps every step, and warns once if they are too large to trust."""

    is_adaptive = False

    def __init__(self, step: float, notify: Callable[[str], None]) -> None:
        self.wanted = step
        self._notify = notify
        self._large_errors = 0
        self._first_energy: float | None = None
        self._has_warned = False

    def judge(self, dt: float, error: float) -> bool:
        self._large_errors += error > _LARGE_ERROR
        if self._large_errors > _LARGE_ERRORS_FORGIVEN:
            self._warn(
                f"the estimated error of a step is {error:.2g}, where {defaults.TOLERANCE:g} is safe", ""
            )
        return True

    def review(self, energy: float, gap: float) -> None:
        """`gap` is the modified energy less the true one."""
        if self._first_energy is None:
            self._first_energy = energy
        # The energy may fall to nothing, so a share of its fall also sets the scale.
        if abs(gap) > _LARGE_GAP * max(abs(energy), 0.2 * abs(self._first_energy - energy)) > 0:
            self._warn(
                f"the modified energy ({energy + gap:.4g}) has left the true one ({energy:.4g})",
                '; scheme.repair = "relax" closes the gap but not the error in phi',
            )

    def scalars(self) -> dict[str, float]:
        return {}

    def restore(self, scalars: dict[str, float]) -> None:
        pass

    def _warn(self, symptom: str, remark: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._notify(
                f"warning: time.step = {self.wanted:g} is too large for a right answer: {symptom}. "
                f'Use time.step = "auto" or a smaller step{remark}'
            )


def _fastest_rate(job: "Job", grid: Grid) -> float:
    """How fast the shortest wave on the grid decays. A sharp or random field is full of it."""
    k2 = sum(4 / h**2 for h, size in zip(grid.spacing, grid.shape, strict=True) if size > 1)
    most = float(np.nanmax([0.0, *mobility(job.model, defaults.between_phases(job.model))]))
    rate = most * 2 * (job.model.gamma1 * k2 + defaults.curvature_scale(job))
    return max(rate * (k2 if job.model.equation == "cahn-hilliard" else 1), 1 / job.time.end)
