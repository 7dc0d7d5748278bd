"""Whether to keep a step, and how long to make the next."""

import math
from collections.abc import Callable
from typing import ClassVar

from distpf.errors import NumericalError
from distpf.grid.state import State
from distpf.job import Job
from distpf.physics import defaults
from distpf.schemes.accuracy import Accuracy, Errors
from distpf.schemes.alarms import CrawlAlarm, LargeStepAlarm
from distpf.schemes.measurement import Extremes, Integrals
from distpf.solvers.system import Operator

_AIM = 1 / 3  # of the tolerance, so that few steps are rejected
_SPEED_AIM = 0.01  # at the default tolerance
_E_FOLDS = 10  # that a wave may grow through; each adds the error of its rate to its amplitude
_MOST_GROWTH = 1.5
_MOST_SHRINKING = 0.2
_SMALLEST_SHARE = 1e-9  # of a step that resolves every wave


class AutomaticStep(State):
    """A field at rest is stepped without extrapolation, which would amplify noise as the step grows."""

    NUMBERS: ClassVar = {"wanted_step": "_step", "last_error": "_last_excess", "resting": "is_resting"}

    def __init__(self, job: Job, notify: Callable[[str], None]) -> None:
        self.is_resting, self._last_excess = False, 0.0
        self._job = job
        self._tolerance = job.time.tolerance or defaults.TOLERANCE
        self._speed_aim = _SPEED_AIM * (self._tolerance / defaults.TOLERANCE) ** (2 / 3)
        self._largest = job.time.max_step or job.time.end
        self._k2 = sum(
            4 / h**2 for h, cells in zip(job.grid.spacing, job.grid.cells, strict=True) if cells > 1
        )
        self._least_curvature = 2 * max(defaults.typical_curvature(job), job.scheme.stabilizer or 0.0)
        self._accuracy, self._alarm = self.inner = Accuracy(job), CrawlAlarm(job, notify)

    @property
    def wanted(self) -> float:
        return min(self._step, self._largest)

    @property
    def reach(self) -> float:
        """Δt G for the next step, on the shortest wave."""
        return self.wanted * self._flow

    def start(self, energy: float, mobility: float, curvature: float) -> None:
        """Resolve the fastest mode at first: Crank-Nicolson damps it only as the step grows through it."""
        model = self._job.model
        spring = model.eta * math.prod(self._job.grid.size) / (model.wells[1] - model.wells[0]) ** 2
        self._step = self._resolving(mobility, curvature, mobility * spring * (model.constraint == "penalty"))

    def judge(self, step: Operator, new: Integrals, extremes: Extremes, rise: float, is_direct: bool) -> bool:
        """Whether to keep the step."""
        errors = self._accuracy.of(step, new, extremes, rise, is_direct)
        if is_good := self._adapt(
            step.dt, errors, self._resolving(step.mobility_range[1], extremes.curvature)
        ):
            self._accuracy.accept(errors)
            self._alarm.watch(
                step.dt, errors, extremes.curvature, self.is_resting or self._step >= self._largest
            )
        return is_good

    def review(self, energy: float, gap: float) -> None:
        pass

    def conclude(self) -> None:
        pass

    def _adapt(self, dt: float, errors: Errors, resolving: float) -> bool:
        if self.is_resting and errors.is_still:
            self.is_resting = not errors.is_stirred
            self._step = dt * _MOST_GROWTH if self.is_resting else min(resolving, dt / 2)
            self._last_excess = 0.0
            return self.is_resting

        # Each error as a multiple of its aim, raised to the power that makes it grow as Δt³.
        added_up = errors.speed * (_E_FOLDS if errors.is_growing else 1)
        speed = min(max(added_up, errors.unseen_speed) / self._speed_aim, 1e9) ** 1.5
        misplaced = errors.speed * errors.move / self._tolerance if errors.move else 0.0
        speed = max(speed, misplaced, 2 / _AIM if errors.raises_energy else 0.0)
        # What is left of it at a step that resolves every wave comes of a kink, and no step would mend it.
        excess = max(errors.field / (_AIM * self._tolerance), min(speed, min(dt / resolving, 1e9) ** 3), 1e-9)
        if excess * _AIM <= 1:
            # Averaging two steps' errors keeps the step smooth; each jolt would excite the stiff modes.
            factor = (excess * (self._last_excess or excess)) ** (-1 / 12)
            self._step, self._last_excess = dt * min(factor, _MOST_GROWTH), excess
            self.is_resting = errors.is_still and dt > resolving
            return True
        self._step, self.is_resting = dt * max(excess ** (-1 / 3), _MOST_SHRINKING), False
        if self._step < _SMALLEST_SHARE * resolving:
            raise NumericalError(
                f"no step down to {dt:.3g} gives a finite field within time.tolerance; "
                "check that model.potential and model.mobility are defined wherever phi goes"
            )
        return False

    def _resolving(self, mobility: float, curvature: float, other_rate: float = 0.0) -> float:
        """The step that resolves the decay of the shortest wave, where the field makes that fastest."""
        model = self._job.model
        self._flow = mobility * (self._k2 if model.equation == "cahn-hilliard" else 1)
        rate = self._flow * (2 * model.gamma1 * self._k2 + max(curvature, self._least_curvature))
        return float(
            min(self._tolerance ** (1 / 3) / max(rate, other_rate, 1 / self._job.time.end), self._largest)
        )


class FixedStep(State):
    """Keeps every step that has not blown up, and warns if they are too large to trust."""

    is_resting, reach = False, math.inf

    def __init__(self, job: Job, notify: Callable[[str], None]) -> None:
        self.wanted = float(job.time.step)
        self._accuracy, self._alarm = self.inner = Accuracy(job), LargeStepAlarm(job, notify)
        self.review, self.conclude = self._alarm.review, self._alarm.conclude

    def start(self, energy: float, mobility: float, curvature: float) -> None:
        self._alarm.start(energy)

    def judge(self, step: Operator, new: Integrals, extremes: Extremes, rise: float, is_direct: bool) -> bool:
        self._alarm.watch(errors := self._accuracy.of(step, new, extremes, rise, is_direct))
        self._accuracy.accept(errors)
        return True
