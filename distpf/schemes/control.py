"""Whether to keep a step, and how long to make the next."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from distpf.errors import NumericalError
from distpf.physics import defaults
from distpf.schemes.accuracy import Errors
from distpf.schemes.alarms import CrawlAlarm, LargeStepAlarm

if TYPE_CHECKING:
    from distpf.job import Job

_AIM = 1 / 3  # of the tolerance, so that few steps are rejected
_SPEED_AIM = 0.01  # at the default tolerance
_MOST_GROWTH = 1.5
_MOST_SHRINKING = 0.2
_SMALLEST_SHARE = 1e-9  # of a step that resolves every wave


class Stiffness(NamedTuple):
    """Of the shortest wave on the grid, where the field makes it fastest."""

    flow: float  # G
    curvature: float  # f″
    rate: float  # of its decay

    @classmethod
    def of(cls, job: "Job", scale: float, mobility: float, curvature: float) -> "Stiffness":
        k2 = sum(4 / h**2 for h, cells in zip(job.grid.spacing, job.grid.cells, strict=True) if cells > 1)
        flow = mobility * (k2 if job.model.equation == "cahn-hilliard" else 1)
        rate = flow * (
            2 * job.model.gamma1 * k2 + max(curvature, 2 * scale, 2 * (job.scheme.stabilizer or 0.0))
        )
        return cls(flow, curvature, max(rate, 1 / job.time.end))


class AutomaticStep:
    """A field at rest is stepped without extrapolation, which would amplify noise as the step grows."""

    def __init__(self, job: "Job", notify: Callable[[str], None]) -> None:
        self.is_resting = False
        self._job = job
        self._tolerance = job.time.tolerance or defaults.TOLERANCE
        self._speed_aim = _SPEED_AIM * (self._tolerance / defaults.TOLERANCE) ** (2 / 3)
        self._largest = job.time.max_step or job.time.end
        self._alarm = CrawlAlarm(job, notify)
        self._last_excess = 0.0

    @property
    def wanted(self) -> float:
        return min(self._step, self._largest)

    def start(self, energy: float, stiffness: Stiffness, mobility: float) -> None:
        """Resolve the fastest mode at first: Crank-Nicolson damps it only as the step grows through it."""
        model, rate = self._job.model, stiffness.rate
        if model.constraint == "penalty":
            spring = model.eta * math.prod(self._job.grid.size) / (model.wells[1] - model.wells[0]) ** 2
            rate = max(rate, mobility * spring)
        self._step = self._resolving(rate)

    def judge(self, dt: float, errors: Errors, stiffness: Stiffness) -> bool:
        """Whether to keep the step."""
        resolving = self._resolving(stiffness.rate)
        if self.is_resting and errors.is_still:
            self.is_resting = not errors.is_stirred
            self._step = dt * _MOST_GROWTH if self.is_resting else min(resolving, dt / 2)
            self._last_excess = 0.0
            if self.is_resting:
                self._alarm.watch(dt, errors, stiffness.curvature, is_capped=True)
            return self.is_resting

        # Each error as a multiple of its aim, raised to the power that makes it grow as Δt³.
        speed = min(max(errors.speed, errors.unseen_speed) / self._speed_aim, 1e9) ** 1.5
        misplaced = errors.speed * errors.move / self._tolerance if errors.move else 0.0
        speed = max(speed, misplaced, 2 / _AIM if errors.raises_energy else 0.0)
        # What is left of it at a step that resolves every wave comes of a kink, and no step would mend it.
        excess = max(errors.field / (_AIM * self._tolerance), min(speed, min(dt / resolving, 1e9) ** 3), 1e-9)
        if excess * _AIM <= 1:
            # Averaging two steps' errors keeps the step smooth; each jolt would excite the stiff modes.
            factor = (excess * (self._last_excess or excess)) ** (-1 / 12)
            self._step, self._last_excess = dt * min(factor, _MOST_GROWTH), excess
            self.is_resting = errors.is_still and dt > resolving
            self._alarm.watch(dt, errors, stiffness.curvature, is_capped=self._step >= self._largest)
            return True
        self._step, self.is_resting = dt * max(excess ** (-1 / 3), _MOST_SHRINKING), False
        if self._step < _SMALLEST_SHARE * resolving:
            raise NumericalError(
                f"no step down to {dt:.3g} gives a finite field within time.tolerance; "
                "check that model.potential and model.mobility are defined wherever phi goes"
            )
        return False

    def review(self, energy: float, gap: float) -> None:
        pass

    def conclude(self) -> None:
        pass

    def scalars(self) -> dict[str, float]:
        own = {"wanted_step": self._step, "last_error": self._last_excess, "resting": self.is_resting}
        return own | self._alarm.scalars()

    def restore(self, scalars: dict[str, float]) -> None:
        self._step, self._last_excess = scalars["wanted_step"], scalars["last_error"]
        self.is_resting = bool(scalars.get("resting"))
        self._alarm.restore(scalars)

    def _resolving(self, rate: float) -> float:
        return float(min(self._tolerance ** (1 / 3) / rate, self._largest))


class FixedStep:
    """Keeps every step that has not blown up, and warns if they are too large to trust."""

    is_resting = False

    def __init__(self, job: "Job", notify: Callable[[str], None]) -> None:
        self.wanted = float(job.time.step)
        self._alarm = alarm = LargeStepAlarm(job, notify)
        self.review, self.conclude = alarm.review, alarm.conclude
        self.scalars, self.restore = alarm.scalars, alarm.restore

    def start(self, energy: float, stiffness: Stiffness, mobility: float) -> None:
        self._alarm.start(energy)

    def judge(self, dt: float, errors: Errors, stiffness: Stiffness) -> bool:
        self._alarm.watch(errors)
        return True
