"""Whether to keep a step, and how long to make the next. docs/method.md, "Choosing the step", explains it."""

import math
from typing import ClassVar

from distpf.errors import NumericalError
from distpf.grid.layout import Piece
from distpf.grid.state import Read
from distpf.model import defaults, model_of
from distpf.notices import Notify
from distpf.stepping.control.alarms import CrawlAlarm
from distpf.stepping.control.audit import E_FOLDS
from distpf.stepping.control.cap import Cap
from distpf.stepping.control.controller import Controller
from distpf.stepping.control.criteria import Errors
from distpf.stepping.control.defect import Defect
from distpf.stepping.measurement import Reading
from distpf.terms.part import Step
from distpf.workspace.shared import Workspace

_AIM = 1 / 3  # of the tolerance, so that few steps are rejected
_DRIFT_AIM = 0.002  # at the default tolerance. A steady drift has no error, but may trip a switch.
_STIFFNESS_AIM = 0.3
_MOST_GROWTH = 1.5
_MOST_SHRINKING = 0.2
_SMALLEST_SHARE = 1e-9  # of a step that resolves every wave


class AutomaticStep(Controller):
    """A field at rest is stepped without extrapolation, which would amplify noise as the step grows."""

    NUMBERS: ClassVar = {
        "wanted_step": "_step",
        "last_error": "_last_excess",
        "resting": "is_resting",
        "now": "_time",
        "felt_step": "_felt",
    }

    def __init__(self, work: Workspace, defect: Defect, notify: Notify) -> None:
        super().__init__(work, defect)
        job, self._last_excess, self._time, self._felt = work.job, 0.0, 0.0, 0.0
        self._drift_aim = _DRIFT_AIM * (self._tolerance / defaults.TOLERANCE) ** (1 / 3)
        self._largest, self._is_driven = job.time.max_step or job.time.end, model_of(job).is_driven
        self._least_curvatures = [2 * max(group.scale, job.scheme.stabilizer or 0.0) for group in work.groups]
        self._cap, self._cause = Cap(), "growth"
        self._alarm = CrawlAlarm(job, [group.profile for group in work.groups], notify)
        self.inner = (*self._yardsticks, self._cap, self._alarm)

    def start(self, time: float, first: Reading, mobilities: list[float]) -> None:
        """Resolve the fastest mode at first: Crank-Nicolson damps it only as the step grows through it."""
        super().start(time, first, mobilities)
        springs = [
            mobility * group.settings.eta * math.prod(self._job.grid.size) / group.profile.span**2
            for group, mobility in zip(self._work.groups, mobilities, strict=True)
            if group.settings.constraint == "penalty"
        ]
        self._time = time
        self._start_afresh(self._resolving(first, *springs))
        self._look_ahead()

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        super().save(scalars, pieces)
        scalars["clear_until"] = self._lookahead.clear_until

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        super().restore(scalars, read)
        self._lookahead.clear_until = scalars.get("clear_until", 0.0)
        self._cap.step = self._cap.step or self._step  # an older checkpoint has none
        self._look_ahead()

    def judge(self, step: Step, new: Reading, rise: float) -> bool:
        """Whether to keep the step."""
        errors, resolving = self._errors(step, new, rise), self._resolving(new)
        limit = self._limit if step.dt > 0.75 * self.wanted else "output"
        self._has_jumped = is_good = self._is_at_jump and math.isfinite(errors.field)
        if self._has_jumped:  # what went before says nothing now
            self._start_afresh(resolving)
        elif self.is_resting and errors.is_still:
            is_good = self._rest(step.dt, errors, resolving)
        elif (is_good := self._adapt(step.dt, errors, resolving)) and self._cap.is_due(step.dt):
            self._cap.follow(self._audited(step, new), resolving)
        if is_good:
            self._accept(new)
            self.limits[limit] += 1
            self._alarm.watch(step.dt, errors, [own.curvature for own in new.groups], limit)
        self._time = step.time + step.dt * is_good
        self._look_ahead()
        return is_good

    def review(self, step: Step, energy: float, gap: float, work: float) -> None:
        if self._has_jumped:
            self._work.history.forget()

    def conclude(self) -> None:
        pass

    def _start_afresh(self, step: float) -> None:
        self._step, self._cause, self._last_excess, self.is_resting = step, "growth", 0.0, False
        self._felt = 0.0
        self._cap.start(step / self._tolerance ** (1 / 3))

    def _look_ahead(self) -> None:
        bounds = {self._cause: self._step, "max_step": self._largest}
        bounds["audit"] = math.inf if self.is_resting else self._cap.step
        self._limit = min(bounds, key=bounds.__getitem__)
        self.wanted, self._is_at_jump = bounds[self._limit], False
        if self._lookahead:
            reach, self._is_at_jump = self._lookahead.reach(self._time, self.wanted)
            self.wanted, self._limit = reach, "schedule" if reach < self.wanted else self._limit

    def _rest(self, dt: float, errors: Errors, resolving: float) -> bool:
        if errors.is_stirred:
            self._start_afresh(min(resolving, dt / 2))
        else:
            self._follow(dt, {"source": _stiffness(errors)})
        return self.is_resting

    def _excesses(self, dt: float, errors: Errors, felt: float, resolving: float) -> dict[str, float]:
        """Each criterion's error over its aim, raised to the power that makes it grow as Δt³."""
        speed = errors.balance * (dt / felt) ** 2  # once it has settled at this step
        late = min(speed * (E_FOLDS if errors.is_growing else 1) / self._speed_aim, 1e9) ** 1.5
        # What is left of the last three at a step that resolves every wave comes of a kink. No step mends it.
        at_most = min(dt / resolving, 1e9) ** 3
        return {
            "field": errors.field / (_AIM * self._tolerance),
            "source": max(errors.source / (_AIM * self._tolerance), _stiffness(errors)),
            "balance": min(max(late, speed * errors.move / self._tolerance), at_most),
            "drift": min(min(errors.drift / self._drift_aim, 1e9) ** 3, at_most),
            "energy": min(2 / _AIM, at_most) if errors.is_uphill and not self._is_driven else 0.0,
        }

    def _follow(self, dt: float, excesses: dict[str, float]) -> None:
        """Averaging two steps' errors keeps the step smooth; each jolt would excite the stiff modes."""
        cause = max(excesses, key=excesses.__getitem__)
        excess = max(excesses[cause], 1e-9)
        factor = (excess * (self._last_excess or excess)) ** (-1 / 12)
        self._step, self._last_excess = dt * min(factor, _MOST_GROWTH), excess
        self._cause = cause if factor < _MOST_GROWTH else "growth"

    def _adapt(self, dt: float, errors: Errors, resolving: float) -> bool:
        # The balance shows the error of the steps that went before, over the time of its delay.
        felt = math.sqrt((dt**2 + errors.delay * (self._felt or dt) ** 2) / (1 + errors.delay))
        excesses = self._excesses(dt, errors, felt, resolving)
        if (excess := max(excesses.values())) * _AIM <= 1:
            self._follow(dt, excesses)
            self._felt, self.is_resting = felt, errors.is_still and dt > resolving
            return True
        self._cause = max(excesses, key=excesses.__getitem__)
        self._step, self.is_resting = dt * max(excess ** (-1 / 3), _MOST_SHRINKING), False
        if self._step < _SMALLEST_SHARE * resolving:
            raise NumericalError(
                f"no step down to {dt:.3g} gives a finite field within time.tolerance; "
                "check that model.potential and the other formulas are defined wherever the field goes"
            )
        return False

    def _resolving(self, level: Reading, *other_rates: float) -> float:
        """The step that resolves the decay of the shortest wave, where the fields make that fastest."""
        groups = zip(self._work.groups, level.groups, self._flows, self._least_curvatures, strict=True)
        rates = [
            flow * (2 * group.settings.implicit_gamma1 * self._work.k2 + max(own.curvature, least))
            for group, own, flow, least in groups
        ]
        return min(
            self._tolerance ** (1 / 3) / max(*rates, *other_rates, 1 / self._job.time.end), self._largest
        )


def _stiffness(errors: Errors) -> float:
    """It never rejects a step, since a source that is switched on misses all of its δ at any."""
    return min((errors.stiffness / _STIFFNESS_AIM) ** 3, 1 / _AIM)
