"""What automatic and fixed steps share: the estimates of the error, the audit, and the look ahead."""

import math
from collections import Counter

import numpy as np

from distpf.grid.state import State
from distpf.model import defaults
from distpf.stepping.control.audit import Audit, Finding
from distpf.stepping.control.criteria import Errors, Yardstick, errors_of
from distpf.stepping.control.defect import Defect
from distpf.stepping.control.lookahead import Lookahead
from distpf.stepping.measurement import Reading
from distpf.terms.part import Step
from distpf.workspace.shared import Workspace

_SPEED_AIM = 0.01  # at the default tolerance


class Controller(State):
    def __init__(self, work: Workspace, defect: Defect) -> None:
        self._work, self._job = work, work.job
        self._tolerance = work.job.time.tolerance or defaults.TOLERANCE
        self._speed_aim = _SPEED_AIM * (self._tolerance / defaults.TOLERANCE) ** (2 / 3)
        self._yardsticks, self._audit = (
            [Yardstick(work.job, group, work.grid.volume) for group in work.groups],
            Audit(work, defect, self._speed_aim),
        )
        self._lookahead = Lookahead(work.job)
        self.is_resting, self.wanted = False, math.nan
        self.limits: Counter[str] = Counter()  # how many steps each cause has limited

    @property
    def reaches(self) -> list[float]:
        """Each group's Δt G for the next step, on the shortest wave."""
        return [self.wanted * flow for flow in self._flows]

    def start(self, time: float, first: Reading, mobilities: list[float]) -> None:
        self._note_flows(mobilities)
        for yardstick, own in zip(self._yardsticks, first.groups, strict=True):
            yardstick.start(own)

    def may_be_steady(self, time: float) -> bool:
        return not (self._lookahead and self._lookahead.has_more(time))

    def _errors(self, step: Step, new: Reading, rise: float) -> Errors:
        self._note_flows(
            [step.systems[group.rows.start].operator.mobility_range[1] for group in self._work.groups]
        )
        return errors_of(self._yardsticks, step, new, rise)

    def _audited(self, step: Step, new: Reading) -> Finding:
        each = [
            (yardstick.scale, yardstick.size(own))
            for yardstick, own in zip(self._yardsticks, new.groups, strict=True)
            for _ in yardstick.group.rows
        ]
        return self._audit(step, *np.transpose(each))

    def _note_flows(self, mobilities: list[float]) -> None:
        groups = zip(self._work.groups, mobilities, strict=True)
        self._flows = [mobility * (self._work.k2 if group.conserved else 1) for group, mobility in groups]

    def _accept(self, new: Reading) -> None:
        for yardstick, own in zip(self._yardsticks, new.groups, strict=True):
            yardstick.accept(own)
