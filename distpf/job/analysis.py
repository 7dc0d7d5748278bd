"""The [analysis] table: what to measure during a run and when, and what counts as a droplet."""

import math
from typing import Annotated, Any

from distpf.job.sections import ScheduleKeys
from distpf.job.values import Real, Text, one_of

_TIE = 0.02  # of the wells' distance: the seeds of an equal mixture must all choose alike


class AnalysisSettings(ScheduleKeys):
    field: Text | None = None
    threshold: Real | None = None
    droplet_phase: Annotated[str, one_of("minority", "upper", "lower")] = "minority"

    @classmethod
    def complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        return table if "every" in table or "times" in table else {"per_decade": 10, **table}

    def droplets_in(self, wells: tuple[float, ...], mean: float) -> tuple[float, bool]:
        """For a field with this mean: the value at the interface, and whether the droplets are above it."""
        low, high = wells
        above = {"upper": True, "lower": False, "minority": mean <= (low + high) / 2 + _TIE * (high - low)}
        return self.level(wells), bool(above[self.droplet_phase])

    def level(self, wells: tuple[float, ...]) -> float:
        return (wells[0] + wells[1]) / 2 if self.threshold is None else self.threshold

    def first_time(self, end: float) -> float:
        """By default a power of ten, so that a run that is extended keeps to the same times."""
        return self.first or 10.0 ** (math.ceil(math.log10(end)) - 4)
