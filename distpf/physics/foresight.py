"""How far a step may reach before a formula in t does something that sampling it would miss.

Interval arithmetic bounds every part of each formula over a stretch of time, for all places and for the
fields' whole range. Each part is set against its own range over the run, so a faint pulse counts as much as a
strong one, however narrow it is.
"""

import itertools
import math
from typing import Any

from distpf.job import Job
from distpf.job.compiler import Operation
from distpf.job.groups import groups
from distpf.physics.driving import timed_formulas

Interval = tuple[float, float]

_MOST = 0.25  # of a part's range, in one step
_FAINT = 1e-6
_SURGE = 8.0  # times what it changes in the step's first half
_PIECES = 128  # of the run; over one long interval the bounds would be loose
_INSTANT = 1e-12  # of the run
_ALL = (-math.inf, math.inf)
_DOMAINS = {"sqrt": (0, math.inf), "log": (1e-300, math.inf), "arccosh": (1, math.inf)}
_DOMAINS |= dict.fromkeys(("arcsin", "arccos", "arctanh"), (1e-16 - 1, 1 - 1e-16))


class Foresight:
    def __init__(self, job: Job) -> None:
        self._formulas, self._end = timed_formulas(job), job.time.end
        grid = job.grid
        self._given: dict[str, Any] = {
            name: (low, low + size) for name, low, size in zip("xyz", grid.origin, grid.size, strict=False)
        }
        for group in groups(job):
            self._given |= dict.fromkeys((group.name, *group.members), group.wells)
        self._given["i"] = (1.0, float(max(group.count or 1 for group in groups(job))))
        self._ranges: list[float] = []
        if self._formulas:
            marks = [self._end * piece / _PIECES for piece in range(_PIECES + 1)]
            parts = zip(*(self._parts(*stretch) for stretch in itertools.pairwise(marks)), strict=True)
            self._ranges = [max(high for _, high in part) - min(low for low, _ in part) for part in parts]

    def __bool__(self) -> bool:
        return bool(self._formulas)

    def reach(self, time: float, step: float) -> tuple[float, bool]:
        """The longest step up to this one that misses nothing, and whether it crosses a jump."""
        now, least = self._parts(time, time), _INSTANT * self._end
        if self._is_resolved(now, time, step):
            return step, False
        if not self._is_resolved(now, time, min(least, step)):
            return min(least, step), True
        low, high = min(least, step), step
        while high - low > least and high > 1.001 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self._is_resolved(now, time, middle) else (low, middle)
        return low, False

    def is_missed(self, time: float, step: float) -> bool:
        """Whether something comes and goes within a step, unseen at its middle."""
        moments = zip(*(self._parts(t, t) for t in (time, time + step / 2, time + step)), strict=True)
        seen = [(min(low for low, _ in part), max(high for _, high in part)) for part in moments]
        return any(share > 2 * _MOST for share in self._growth(seen, time, time + step))

    def has_more(self, time: float) -> bool:
        """Whether anything still changes before the end."""
        return any(share > _FAINT for share in self._growth(self._parts(time, time), time, self._end))

    def _is_resolved(self, now: list[Interval], time: float, step: float) -> bool:
        whole = self._growth(now, time, time + step)
        if max(whole, default=0.0) <= _FAINT:
            return True
        half = self._growth(now, time, time + step / 2)
        return all(
            share <= min(_MOST, _SURGE * early + _FAINT) for share, early in zip(whole, half, strict=True)
        )

    def _growth(self, inner: list[Interval], start: float, end: float) -> list[float]:
        """How far each part's bounds over a stretch pass `inner`, as a share of its range."""
        parts = zip(self._parts(start, end), inner, self._ranges, strict=True)
        return [(a - low + high - b) / size for (low, high), (a, b), size in parts if 0 < size < math.inf]

    def _parts(self, start: float, end: float) -> list[Interval]:
        parts: list[Interval] = []

        def apply(op: Operation, operands: list[Any]) -> Interval:
            intervals = [x if isinstance(x, tuple) else (x, x) for x in operands]
            try:
                low, high = _bounds(op, *intervals)
            except (ArithmeticError, ValueError):
                low, high = _ALL
            parts.append((low, high) if low <= high else _ALL)
            return parts[-1]

        for formula in self._formulas:
            formula.fold({**self._given, "t": (start, end)}, apply)
        return parts


def _bounds(op: Operation, x: Interval, y: Interval | None = None) -> Interval:
    """From the values at the ends, and at whatever turning point or pole lies between them."""
    name, function, (low, high) = op.in_numpy, op.on_floats, x
    if y is not None:
        if name == "arctan2" and (low <= 0 <= high and y[0] <= 0):
            return -math.pi, math.pi
        if name == "divide" and y[0] <= 0 <= y[1]:
            return _ALL
        if name == "power" and not (y[0] == y[1] and y[0] % 1 == 0):
            low, high = max(low, 0.0), max(high, 0.0)
        points = [low, high, 0.0] if name == "power" and low < 0 < high else [low, high]
        values = [function(a, b) for a in points for b in y]
        return min(values), max(values)
    least, most = _DOMAINS.get(name, (-700, 700) if name in ("exp", "sinh", "cosh") else _ALL)
    points = [min(max(end, least), most) for end in x]
    if name in ("sin", "cos", "tan"):
        first = math.ceil(low / (math.pi / 2))
        turns = [n for n in range(first, first + 4) if n * math.pi / 2 <= high]
        if name == "tan" and any(n % 2 for n in turns):
            return _ALL
        points += [n * math.pi / 2 for n in turns]
    elif name in ("abs", "cosh") and low < 0 < high:
        points.append(0.0)
    values = [float(function(point)) for point in points]
    return min(values), max(values)
