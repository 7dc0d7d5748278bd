"""Whether to keep a step, and how long to make the next."""

import math
from typing import ClassVar

from distpf.errors import NumericalError
from distpf.grid.layout import Piece
from distpf.grid.state import Read, State
from distpf.model import defaults, model_of
from distpf.notices import Notify
from distpf.schemes.accuracy import E_FOLDS, Errors, accuracies_of, raises_energy, worst
from distpf.schemes.alarms import CrawlAlarm, LargeStepAlarm
from distpf.schemes.lookahead import Lookahead
from distpf.schemes.measurement import Level
from distpf.schemes.part import Step
from distpf.schemes.workspace import Workspace

_AIM = 1 / 3  # of the tolerance, so that few steps are rejected
_SPEED_AIM = 0.01  # at the default tolerance
_DRIFT_AIM = 0.002  # likewise; a steady drift has no error to limit the step, but may trip a switch
_MOST_GROWTH = 1.5
_MOST_SHRINKING = 0.2
_SMALLEST_SHARE = 1e-9  # of a step that resolves every wave


class _Control(State):
    def __init__(self, work: Workspace) -> None:
        self._work, self._job, grid = work, work.job, work.job.grid
        self._accuracies = accuracies_of(work)
        self._lookahead = Lookahead(work.job)
        self._k2 = sum(4 / h**2 for h, cells in zip(grid.spacing, grid.cells, strict=True) if cells > 1)
        self.is_resting, self.wanted = False, math.nan

    @property
    def reaches(self) -> list[float]:
        """Each kind's Δt G for the next step, on the shortest wave."""
        return [self.wanted * flow for flow in self._flows]

    def may_be_steady(self, time: float) -> bool:
        return not (self._lookahead and self._lookahead.has_more(time))

    def _errors(self, step: Step, new: Level, rise: float) -> Errors:
        self._note_flows(
            [step.systems[kind.rows.start].operator.mobility_range[1] for kind in self._work.kinds]
        )
        return worst([accuracy.of(step, new, rise) for accuracy in self._accuracies])

    def _note_flows(self, mobilities: list[float]) -> None:
        kinds = zip(self._work.kinds, mobilities, strict=True)
        self._flows = [mobility * (self._k2 if kind.conserved else 1) for kind, mobility in kinds]

    def _accept(self) -> None:
        for accuracy in self._accuracies:
            accuracy.accept()


class AutomaticStep(_Control):
    """A field at rest is stepped without extrapolation, which would amplify noise as the step grows."""

    NUMBERS: ClassVar = {
        "wanted_step": "_step",
        "last_error": "_last_excess",
        "resting": "is_resting",
        "now": "_time",
    }

    def __init__(self, work: Workspace, notify: Notify) -> None:
        super().__init__(work)
        job, self._last_excess, self._time = work.job, 0.0, 0.0
        self._tolerance = job.time.tolerance or defaults.TOLERANCE
        self._speed_aim = _SPEED_AIM * (self._tolerance / defaults.TOLERANCE) ** (2 / 3)
        self._drift_aim = _DRIFT_AIM * (self._tolerance / defaults.TOLERANCE) ** (1 / 3)
        self._largest, self._is_driven = job.time.max_step or job.time.end, model_of(job).is_driven
        self._least_curvatures = [
            2 * max(each.scale, job.scheme.stabilizer or 0.0) for each in self._accuracies
        ]
        self._alarm = CrawlAlarm(job, [kind.profile for kind in work.kinds], notify)
        self.inner = (*self._accuracies, self._alarm)

    def start(self, time: float, first: Level, mobilities: list[float]) -> None:
        """Resolve the fastest mode at first: Crank-Nicolson damps it only as the step grows through it."""
        self._note_flows(mobilities)
        springs = [
            mobility * kind.group.eta * math.prod(self._job.grid.size) / kind.profile.span**2
            for kind, mobility in zip(self._work.kinds, mobilities, strict=True)
            if kind.group.constraint == "penalty"
        ]
        self._time, self._step = time, self._resolving(first, *springs)
        self._look_ahead()

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        super().save(scalars, pieces)
        scalars["clear_until"] = self._lookahead.clear_until

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        super().restore(scalars, read)
        self._lookahead.clear_until = scalars.get("clear_until", 0.0)
        self._look_ahead()

    def judge(self, step: Step, new: Level, rise: float) -> bool:
        """Whether to keep the step."""
        errors, resolving = self._errors(step, new, rise), self._resolving(new)
        self._has_jumped = self._is_at_jump and math.isfinite(errors.field)
        if self._has_jumped:  # what went before says nothing now, so start afresh
            is_good, self._step, self._last_excess, self.is_resting = True, resolving, 0.0, False
        else:
            is_uphill = not self._is_driven and raises_energy(self._accuracies, new, rise)
            is_good = self._adapt(step.dt, errors, is_uphill, resolving)
        if is_good:
            self._accept()
            curvatures = [own.curvature for own in new.kinds]
            self._alarm.watch(step.dt, errors, curvatures, self.is_resting or self._step >= self._largest)
        self._time = step.time + step.dt * is_good
        self._look_ahead()
        return is_good

    def review(self, step: Step, energy: float, gap: float, work: float) -> None:
        if self._has_jumped:
            self._work.history.forget()

    def conclude(self) -> None:
        pass

    def _look_ahead(self) -> None:
        self.wanted, self._is_at_jump = min(self._step, self._largest), False
        if self._lookahead:
            self.wanted, self._is_at_jump = self._lookahead.reach(self._time, self.wanted)

    def _adapt(self, dt: float, errors: Errors, is_uphill: bool, resolving: float) -> bool:
        if self.is_resting and errors.is_still:
            self.is_resting = not errors.is_stirred
            self._step = dt * _MOST_GROWTH if self.is_resting else min(resolving, dt / 2)
            self._last_excess = 0.0
            return self.is_resting

        # Each error as a multiple of its aim, raised to the power that makes it grow as Δt³.
        added_up = errors.speed * (E_FOLDS if errors.is_growing else 1)
        speed = min(max(added_up, errors.unseen_speed) / self._speed_aim, 1e9) ** 1.5
        misplaced = errors.speed * errors.move / self._tolerance if errors.move else 0.0
        drift = min(errors.drift / self._drift_aim, 1e9) ** 3
        speed = max(speed, misplaced, drift, 2 / _AIM if is_uphill else 0.0)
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
                "check that model.potential and the other formulas are defined wherever the field goes"
            )
        return False

    def _resolving(self, level: Level, *other_rates: float) -> float:
        """The step that resolves the decay of the shortest wave, where the fields make that fastest."""
        kinds = zip(self._work.kinds, level.kinds, self._flows, self._least_curvatures, strict=True)
        rates = [
            flow * (2 * kind.group.gamma1 * self._k2 + max(own.curvature, least))
            for kind, own, flow, least in kinds
        ]
        return min(
            self._tolerance ** (1 / 3) / max(*rates, *other_rates, 1 / self._job.time.end), self._largest
        )


class FixedStep(_Control):
    """Keeps every step that has not blown up, and warns if they are too large to trust."""

    def __init__(self, work: Workspace, notify: Notify) -> None:
        super().__init__(work)
        self.wanted, self._is_noisy = float(work.job.time.step), work.model.temperature > 0
        self._alarm = LargeStepAlarm(work.job, notify)
        self.inner, self.conclude = (*self._accuracies, self._alarm), self._alarm.conclude

    def start(self, time: float, first: Level, mobilities: list[float]) -> None:
        self._note_flows(mobilities)
        self._alarm.start(first.energy)

    def judge(self, step: Step, new: Level, rise: float) -> bool:
        errors = self._errors(step, new, rise)
        # Noise would pass for error. `doubts` has judged that step beforehand.
        self._alarm.watch(Errors(0.0, 0.0) if self._is_noisy and math.isfinite(errors.field) else errors)
        if self._lookahead and self._lookahead.is_missed(step.time, step.dt):
            self._alarm.warn(f"a formula in t has a pulse within the step from t = {step.time:g}")
        self._accept()
        return True

    def review(self, step: Step, energy: float, gap: float, work: float) -> None:
        self._alarm.review(energy, 0.0 if self._is_noisy else gap, work - min(gap, 0.0) * self._is_noisy)
