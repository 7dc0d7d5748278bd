"""How far a step may reach before a formula in t does something that sampling it would miss.

Every part of each formula is bounded over a stretch of time, for the fields' whole range. It is set against
its own range over the run, so a faint pulse counts as much as a strong one, however narrow it is. That is
done for the box as a whole, which finds what comes and goes, and for thin slices of it, which finds what
travels. A formula in i is bounded for each member apart.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distpf.expressions.intervals import HUGE, Interval, bounds_of_parts
from distpf.expressions.tree import NORMAL, SHARPNESS
from distpf.job import Job
from distpf.model import model_of

Bounds = NDArray[np.float64]  # (low or high, part, place); the first places are the whole box, for each i
Places = dict[str, Interval]

_MOST = 0.25  # of a part's range, in one step
_FAINT = 1e-6
_SURGE = 8.0  # times what it changes in the step's first half
_PIECES = 128  # of the run; over one long interval the bounds would be loose
_SLICES = 1024  # at most, along an axis
_SLICES_OF_ALL = 8192  # and for a family's members together
_INSTANT = 1e-12  # of the run
_AHEAD = 16  # steps: looking this far at once spares most of them the work


class Lookahead:
    def __init__(self, job: Job) -> None:
        self._formulas, self._end = model_of(job).timed_formulas, job.time.end
        self.clear_until = 0.0  # no step that ends by then misses anything
        used = {name for formula in self._formulas for name in formula.used}
        self._members = max(group.count or 1 for group in model_of(job).groups) if "i" in used else 1
        self._fields: Places = {**dict.fromkeys(NORMAL.values(), (-1.0, 1.0)), SHARPNESS: (0.0, 1.0)}
        for group in model_of(job).groups:
            self._fields |= dict.fromkeys((group.name, *group.members), (group.wells[0], group.wells[1]))
        if self._formulas:
            self._slices, self._neighbourhoods = (
                _for_each_member(_slices(job, used, margin, self._members), self._members)
                for margin in (0, 1)
            )
            box = {name: (low.min(), high.max()) for name, (low, high) in self._slices.items()}
            marks = np.linspace(0, self._end, _PIECES + 1)
            low, high = self._parts(marks[:-1], marks[1:], box)
            ranges = (high.max(axis=1) - low.min(axis=1))[:, np.newaxis]
            self._ranges = np.where((ranges > 0) & (ranges < HUGE / 10), ranges, math.inf)

    def __bool__(self) -> bool:
        return bool(self._formulas)

    def reach(self, time: float, step: float) -> tuple[float, bool]:
        """The longest step up to this one that misses nothing, and whether it crosses a jump."""
        if self._is_clear(time, step):
            return step, False
        now, least = self._now(time), min(_INSTANT * self._end, step)
        if self._is_resolved(now, time, step):
            return step, False
        if not self._is_resolved(now, time, least):
            return least, True
        low, high = least, step
        while high - low > least and high > 1.1 * low:
            middle = max(math.sqrt(low * high), high / 2 * (high > step / 4))  # it is seldom far off
            low, high = (middle, high) if self._is_resolved(now, time, middle) else (low, middle)
        return low, False

    def is_missed(self, time: float, step: float) -> bool:
        """Whether something comes and goes within a step, unseen at its middle."""
        if self._is_clear(time, step):
            return False
        lows, highs = zip(*map(self._now, (time, time + step / 2, time + step)), strict=True)
        seen = np.array([np.min(lows, axis=0), np.max(highs, axis=0)])
        return bool(self._growth(seen, time, step).max(initial=0.0) > 2 * _MOST)

    def has_more(self, time: float) -> bool:
        """Whether anything still changes before the end."""
        return bool(self._growth(self._now(time), time, self._end - time).max(initial=0.0) > _FAINT)

    def _is_clear(self, time: float, step: float) -> bool:
        if time + step > self.clear_until and self._is_resolved(self._now(time), time, _AHEAD * step):
            self.clear_until = min(time + _AHEAD * step, self._end)  # a later end has other ranges
        return time + step <= self.clear_until

    def _is_resolved(self, now: Bounds, time: float, step: float) -> bool:
        whole = self._growth(now, time, step)
        in_box = np.s_[:, : self._members]
        if not whole[in_box].max(initial=0.0) > _FAINT or whole.max() > _MOST:
            return bool(whole.max(initial=0.0) <= _MOST)
        return bool((whole[in_box] <= _SURGE * self._growth(now, time, step / 2)[in_box] + _FAINT).all())

    def _now(self, time: float) -> Bounds:
        """What is already next to a slice is no news there, so that a sharp edge may move on by one."""
        return self._parts(time, time, self._neighbourhoods)

    def _growth(self, inner: Bounds, time: float, step: float) -> NDArray[np.float64]:
        """How far each part's bounds over a step pass `inner`, as a share of its range."""
        low, high = self._parts(time, time + step, self._slices)
        return np.asarray((np.maximum(inner[0] - low, 0) + np.maximum(high - inner[1], 0)) / self._ranges)

    def _parts(self, start: Any, end: Any, places: Places) -> Bounds:
        ranges = {**self._fields, **places, "t": (start, end)}
        parts = [(start, end), *(part for each in self._formulas for part in bounds_of_parts(each, ranges))]
        found = np.empty((2, len(parts), max(np.size(low) for low, _ in (*parts, *places.values()))))
        for place, part in enumerate(parts):
            found[0, place], found[1, place] = part
        return found


def _for_each_member(places: Places, members: int) -> Places:
    """Every place with every value of i, which varies fastest."""
    count = max((np.size(low) for low, _ in places.values()), default=1)
    numbers = np.tile(np.arange(1.0, members + 1), count)
    repeated = {name: (low.repeat(members), high.repeat(members)) for name, (low, high) in places.items()}
    return {**repeated, "i": (numbers, numbers)}


def _slices(job: Job, used: set[str], margin: int, members: int) -> Places:
    """The box, and its slices across each axis in use.

    With several, also the slices' edges, for what is oblique.
    """
    grid = job.grid
    axes = {
        name: (low, low + size, n)
        for name, low, size, n in zip("xyz", grid.origin, grid.size, grid.cells, strict=False)
        if name in used
    }
    box = {name: (low, high) for name, (low, high, _) in axes.items()}
    others = [
        box,
        *({name: (ends[end],) * 2 for name, ends in box.items()} for end in (0, 1) if len(axes) > 1),
    ]
    families: list[Places] = [box]
    most = min(_SLICES, _SLICES_OF_ALL // members)
    for name, (low, high, cells) in axes.items():
        edges, width = np.linspace(low, high, min(cells, most) + 1, retstep=True)
        across = np.maximum(edges[:-1] - margin * width, low), np.minimum(edges[1:] + margin * width, high)
        families += [{**rest, name: across} for rest in others]
    sizes = [max((np.size(low) for low, _ in family.values()), default=1) for family in families]

    def joined(name: str, end: int) -> NDArray[np.float64]:
        return np.concatenate(
            [np.broadcast_to(f[name][end], n) for f, n in zip(families, sizes, strict=True)]
        )

    return {name: (joined(name, 0), joined(name, 1)) for name in axes}
