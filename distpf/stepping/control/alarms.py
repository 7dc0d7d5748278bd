"""Saying so when a run cannot be right, or will not end. All ranks see the same sums, and so agree."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import ClassVar

from distpf.errors import NumericalError
from distpf.grid.state import Read, State
from distpf.job import Job
from distpf.model import defaults, model_of
from distpf.model.kinks import kinks
from distpf.model.profile import Profile
from distpf.notices import Notify, warning
from distpf.stepping.control.criteria import Errors

_LARGE_ERROR = 10 * defaults.TOLERANCE
_FORGIVEN = 10  # steps; a sharp initial field rings for a few at any size
_LARGE_LAG = 0.1  # of the way that the pattern has come
_LARGE_SPURT = 0.05  # of its size: while a pattern grows, each lag is a share of its amplitude
_LARGE_EXCESS = 5.0  # times the aim in speed, in two audits running
_AUDITS_APART = 1.3  # a ratio of their steps
_LARGE_GAP = 0.1
_BLOWN_UP = 10.0  # times the energy at stake
_SMALLER = 'Use time.step = "auto" or a smaller step'
_TALLIES = (
    "first_energy",
    "steps",
    "large_errors",
    "way",
    "early_lag",
    "lag",
    "spurt",
    "dissipation",
    "work",
    "next_audit",
    "last_finding",
)

_WINDOW = 1000  # steps
_PATIENCE = 20  # windows, where nothing is amiss but a slow motion: most of these soon end
_ENDLESS, _LONG = 100, 20  # windows to go; the second, if a source is the cause


class LargeStepAlarm(State):
    NUMBERS: ClassVar = {f"tally_{name}": f"_{name}" for name in _TALLIES}

    def __init__(self, job: Job, notify: Notify) -> None:
        self._step, self._notify = job.time.step, notify
        self._is_noisy = model_of(job).is_noisy  # which rules out an automatic step
        self._barrier = defaults.barrier_energy(job)
        self._first_energy = self._work = self._steps = self._large_errors = 0.0
        self._way = 0.0  # that the pattern has come, in units of its size
        self._early_lag = self._lag = 0.0  # how far it is off: from the steps that are forgiven, and the rest
        self._spurt = self._dissipation = 0.0  # the lag since the pattern last slowed down; its last pace
        self._next_audit, self._last_finding = 2.0 * _FORGIVEN, 0.0
        self._has_warned = False

    @property
    def wants_audit(self) -> bool:
        return self._steps >= self._next_audit and not self._has_warned

    def start(self, energy: float) -> None:
        self._first_energy = energy

    def watch(self, errors: Errors) -> None:
        if math.isinf(errors.field):
            other = "less noise" if self._is_noisy else '"auto"'
            raise NumericalError(
                "the field or its energy became NaN or infinite; use a smaller time.step, or "
                f"{other}, and check that model.potential is defined wherever phi goes"
            )
        self._steps += 1
        self._large_errors += errors.field > _LARGE_ERROR
        self._way += errors.move
        if self._steps <= _FORGIVEN:
            self._early_lag += errors.balance * errors.move
        else:
            self._lag += errors.balance * errors.move
        if self._large_errors > _FORGIVEN:
            self.warn(
                f"the estimated error of a step is {errors.field:.2g}, where {defaults.TOLERANCE:g} is safe"
            )
        is_growing = errors.dissipation > self._dissipation > 0 or self._spurt > _LARGE_SPURT
        self._spurt = self._spurt + errors.balance * errors.move if is_growing else 0.0
        self._dissipation = errors.dissipation
        if self._steps > 10 * _FORGIVEN:  # a plainer symptom would have come by now
            self._judge_spurt()
        self._judge_lag(self._lag)

    def hear(self, excess: float) -> None:
        """What an audit has found."""
        if min(excess, self._last_finding) > _LARGE_EXCESS:
            self.warn("a part of the pattern moves at the wrong speed")
        self._next_audit, self._last_finding = _AUDITS_APART * self._steps, excess

    def review(self, energy: float, gap: float, work: float) -> None:
        """`gap` is the modified energy less the true one."""
        first, self._work = self._first_energy, self._work + abs(work)
        if energy - first > _BLOWN_UP * (abs(first) + self._barrier + self._work):
            other = "less noise" if self._is_noisy else 'time.step = "auto"'
            raise NumericalError(
                f"the field has blown up: its energy is {energy:.4g}, and began at {first:.4g}. "
                f"Use {other}, or a step far below {self._step:g}"
            )
        if (
            abs(gap)
            > _LARGE_GAP * defaults.energy_scale(energy, first, self._barrier) + _LARGE_GAP * self._work
            > 0
        ):
            self.warn(
                f"the modified energy ({energy + gap:.4g}) has left the true one ({energy:.4g})",
                f'{_SMALLER}; scheme.repair = "relax" closes the gap but not the error in phi',
            )

    def conclude(self) -> None:
        """A run that ends so soon has not outlived the error of its first steps."""
        if self._steps <= 2 * _FORGIVEN:
            self._judge_lag(self._early_lag / 2 + self._lag)
        self._judge_spurt()

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        self._first_energy, self._steps = scalars["report_energy"], 2 * _FORGIVEN  # for an older checkpoint
        super().restore(scalars, read)

    def _judge_spurt(self) -> None:
        if self._spurt > _LARGE_SPURT:
            self.warn("a growing pattern has fallen behind")

    def _judge_lag(self, lag: float) -> None:
        if lag > _LARGE_LAG * max(self._way, 0.5):
            self.warn("the pattern moves at the wrong speed")

    def warn(self, symptom: str, advice: str = _SMALLER) -> None:
        if not self._has_warned:
            self._has_warned = True
            self._notify(
                warning(f"time.step = {self._step:g} is too large for a right answer: {symptom}. {advice}")
            )


@dataclass
class _Window:
    steps: int = 0
    duration: float = 0.0
    dissipation: float = 0.0
    way: float = 0.0
    curvature: float = 0.0  # the largest
    limits: Counter[str] = field(default_factory=Counter)


class CrawlAlarm(State):
    """A run crawls if the end is far, the pattern hardly moves, and neither its pace nor the step changes."""

    NUMBERS: ClassVar = {"time_stepped": "_time"}

    def __init__(self, job: Job, fields: list[Profile], notify: Notify) -> None:
        self._job, self._fields, self._notify = job, fields, notify
        self._time = 0.0
        self._windows = 0
        self._last, self._present = _Window(), _Window()
        self._has_warned = False

    def watch(self, dt: float, errors: Errors, curvatures: list[float], limit: str) -> None:
        window = self._present
        self._time += dt
        window.steps += 1
        window.limits[limit] += 1
        window.duration += dt
        window.dissipation += errors.dissipation
        window.way += errors.move
        window.curvature = max(window.curvature, *curvatures)
        if window.steps < _WINDOW:
            return
        self._windows += 1
        ((limit, _),) = window.limits.most_common(1)
        if not self._has_warned and (cause := self._cause(limit, curvatures)):
            self._warn(cause)
        self._last, self._present = window, _Window()

    def _cause(self, limit: str, curvatures: list[float]) -> str | None:
        """Of a crawl, if this is one."""
        last, window, time = self._last, self._present, self._job.time
        windows_left = (time.end - self._time) / window.duration
        if limit in _CHOSEN or not window.duration < 1.2 * last.duration:
            return None
        if window.way > 30 * _WINDOW * (time.tolerance or defaults.TOLERANCE):
            return None
        if limit == "source":
            return _STIFF_SOURCE if windows_left > _LONG else None
        if windows_left < _ENDLESS or window.curvature < 0.99 * last.curvature:  # it is leaving a steep place
            return None
        fault = next(filter(None, map(self._fault, self._fields, curvatures)), None)
        if fault and self._keeps_pace(within=2):
            return fault
        return _SLOW_MOTION if self._windows >= _PATIENCE and self._keeps_pace(within=1.1) else None

    def _keeps_pace(self, within: float) -> bool:
        """Otherwise the field is settling, or an event is coming."""
        return self._last.dissipation / within < self._present.dissipation < self._last.dissipation * within

    def _fault(self, field: Profile, curvature: float) -> str | None:
        job = self._job
        if found := kinks(field):
            return f"model.potential has a kink at phi = {found[0].phi:.4g}. Round it off"
        if (steepness := curvature / (2 * defaults.typical_curvature(field))) > 100:
            return (
                f"the field reaches where model.potential is {steepness:.2g} times as steep as its barrier "
                "suggests. Soften the potential there, or keep the field away, as with a smoother start"
            )
        if job.scheme.stabilizer is not None and not curvature / 2 <= job.scheme.stabilizer <= 10 * curvature:
            return f"this field wants a scheme.stabilizer near {0.625 * curvature:.2g}. Leave that key out"
        return None

    def _warn(self, cause: str) -> None:
        self._has_warned = True
        step = self._present.duration / _WINDOW
        self._notify(
            warning(
                f"the run is crawling: at t = {self._time:.4g} its step is {step:.2g}, and the end is "
                f"{(self._job.time.end - self._time) / step:.2g} such steps away. The likely cause: {cause}"
            )
        )


_CHOSEN = ("growth", "max_step", "output")  # these limits are the user's, or pass by themselves
_STIFF_SOURCE = (
    "a stiff source, which is stepped explicitly and keeps the step under the time in which it relaxes. "
    "Lower its rate to a hundred times that of the motion that matters, or put it in the potential"
)
_SLOW_MOTION = (
    "a very slow motion, such as a drop's drift, which longer steps would get wrong. "
    "Set time.steady if it does not matter"
)
