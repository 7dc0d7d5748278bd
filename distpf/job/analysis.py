"""The [analysis] table: when to take measures during a run, and what counts as a droplet."""

import math
from typing import Annotated, Any

from distpf.job.sections import ScheduleKeys
from distpf.job.values import Real, one_of


class AnalysisSettings(ScheduleKeys):
    threshold: Real | None = None
    droplet_phase: Annotated[str, one_of("upper", "lower")] = "upper"

    @classmethod
    def complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        return table if "every" in table or "times" in table else {"per_decade": 10, **table}

    def first_time(self, end: float) -> float:
        """By default a power of ten, so that a run that is extended keeps to the same times."""
        return self.first or 10.0 ** (math.ceil(math.log10(end)) - 4)
