"""When things happen: marks along simulated time, wall time or the step count.

A schedule has no state. It only answers "what is the first mark after this value?", so a resumed run
meets the same marks as one that was never stopped.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal

from distpf.job.sections import ScheduleKeys

# Values closer than this, relatively, are one moment: no step is spent going from one to the other.
SAME_MOMENT = 1e-10


def reached(value: float, mark: float) -> bool:
    return value * (1 + SAME_MOMENT) >= mark


@dataclass(frozen=True)
class Schedule:
    after: Callable[[float], float]  # the first mark that a value has not reached; inf if there is none

    @classmethod
    def every(cls, interval: float) -> Schedule:
        # Multiplied in decimal, as the user wrote it, so that the third mark of 0.1 is 0.3.
        written = Decimal(repr(float(interval)))
        return cls._numbered(lambda k: float(k * written), lambda value: value / interval)

    @classmethod
    def per_decade(cls, count: int, first: float) -> Schedule:
        written = Decimal(repr(float(first)))
        return cls._numbered(
            lambda k: float(written.scaleb(k // count)) * 10 ** (k % count / count),
            lambda value: count * (math.log10(max(value, first)) - math.log10(first)),
        )

    @classmethod
    def at(cls, values: Iterable[float]) -> Schedule:
        marks = [*sorted(map(float, values)), math.inf]
        return cls(lambda value: marks[bisect_right(marks, value * (1 + SAME_MOMENT), hi=len(marks) - 1)])

    @classmethod
    def of(cls, keys: ScheduleKeys, first: float | None = None) -> Schedule:
        """The one that a job's table describes, or one with no marks. `first` stands in for the table's."""
        if keys.every is not None:
            return cls.every(keys.every)
        if keys.per_decade is not None and (first := first or keys.first):
            return cls.per_decade(keys.per_decade, first)
        return cls.at(keys.times or ())

    @classmethod
    def _numbered(cls, mark: Callable[[int], float], number_near: Callable[[float], float]) -> Schedule:
        """Marks computed from their number, not by accumulation, so that they never drift."""

        def after(value: float) -> float:
            number = max(0, math.floor(number_near(value * (1 + SAME_MOMENT))) - 1)
            while reached(value, mark(number)):
                number += 1 + (number >> 50)  # beyond 2⁵⁰, neighbouring marks round to one float
            return mark(number)

        return cls(after)
