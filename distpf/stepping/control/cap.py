"""The longest step that the audits allow, and when the next audit is due.

The error that an audit finds follows the step only with a delay. So it never rejects a step, and the cap
moves by a little at a time, and then waits for the error to settle.
"""

from typing import ClassVar

from distpf.grid.state import State
from distpf.stepping.control.audit import Finding

_MOST_CUT, _MOST_RISE = 0.5, 2.0  # at one audit
_STEADY = 1.2  # a cap that changes by less is left for twice as long
_BINDING = 0.9  # of the cap
_SOONEST = 3  # steps
_STEPS_A_PROBE = 15  # at most; so where audits find nothing amiss, they take a tenth of the time


class Cap(State):
    NUMBERS: ClassVar = {
        "audit_cap": "step",
        **{f"audit_{name}": f"_{name}" for name in ("longest", "steps", "capped", "gap", "patience")},
    }

    def __init__(self) -> None:
        self.start(0.0)

    def start(self, step: float) -> None:
        self.step = step
        self._longest = self._steps = self._capped = 0.0  # since the last audit
        self._patience = float(_SOONEST)  # the steps at the cap that call for an audit
        self._gap = float(_STEPS_A_PROBE)  # and the steps of any length

    def is_due(self, dt: float) -> bool:
        """Counts a step that has been kept."""
        self._longest = max(self._longest, dt)
        self._steps += 1
        self._capped += dt > _BINDING * self.step
        return self._capped >= self._patience or self._steps >= self._gap

    def follow(self, finding: Finding, resolving: float) -> None:
        """The error goes as Δt², and is laid to the longest step since the last audit."""
        factor = max(max(finding.excess, finding.lateness, 1e-9) ** -0.5, _MOST_CUT)
        step = max(min(factor * self._longest, max(self.step, _MOST_RISE * self._longest)), resolving)
        soonest = max(_SOONEST, finding.probes, 2 * finding.delay)
        longest_gap = max(min(_STEPS_A_PROBE * finding.probes, finding.horizon), soonest)
        if max(step / self.step, self.step / step) < _STEADY:
            self._patience = min(2 * self._patience, longest_gap)
        else:
            self._patience = soonest
        self.step, self._gap = step, max(min(2 * self._gap, longest_gap), self._patience)
        self._longest = self._steps = self._capped = 0.0
