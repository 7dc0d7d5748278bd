"""A step of the length that the user has given."""

import math

from distpf.notices import Notify
from distpf.stepping.control.alarms import LargeStepAlarm
from distpf.stepping.control.controller import Controller
from distpf.stepping.control.criteria import Errors
from distpf.stepping.control.defect import Defect
from distpf.stepping.control.variance import VarianceWatch
from distpf.stepping.measurement import Reading
from distpf.terms.part import Step
from distpf.workspace.shared import Workspace


class FixedStep(Controller):
    """Keeps every step that has not blown up, and warns if they are too large to trust."""

    def __init__(self, work: Workspace, defect: Defect, notify: Notify) -> None:
        super().__init__(work, defect)
        self.wanted, self._is_noisy = float(work.job.time.step), work.model.is_noisy
        self._alarm = LargeStepAlarm(work.job, notify)
        self._variances = [
            VarianceWatch(work, k, self._alarm.warn) for k in work.groups if k.settings.temperature
        ]
        self.inner, self.conclude = (*self._yardsticks, *self._variances, self._alarm), self._alarm.conclude

    def start(self, time: float, first: Reading, mobilities: list[float]) -> None:
        super().start(time, first, mobilities)
        self._alarm.start(first.energy)

    def judge(self, step: Step, new: Reading, rise: float) -> bool:
        errors = self._errors(step, new, rise)
        # Noise would pass for error. `doubts` has judged that step beforehand.
        self._alarm.watch(Errors(0.0) if self._is_noisy and math.isfinite(errors.field) else errors)
        for variance in self._variances:
            variance.watch(step, new)
        if not self._is_noisy and self._alarm.wants_audit and self._work.history.step_before:
            self._alarm.hear(self._audited(step, new).excess)
        if self._lookahead and self._lookahead.is_missed(step.time, step.dt):
            self._alarm.warn(f"a formula in t has a pulse within the step from t = {step.time:g}")
        self._accept(new)
        return True

    def review(self, step: Step, energy: float, gap: float, work: float) -> None:
        self._alarm.review(energy, 0.0 if self._is_noisy else gap, work - min(gap, 0.0) * self._is_noisy)
