"""Growth laws L = A (t + t0)ⁿ, fitted to the mean of ln L over seeds.

The offset t0 stands for the length that the pattern had when coarsening began; a plain log-log
slope, which leaves it out, comes out too low. The errors of one run are correlated over long times,
so the residuals say nothing about the error of n. Its interval comes from the seeds, by jackknife.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

Measures = Mapping[str, np.ndarray]
Window = tuple[float, float]

LENGTHS = ("interface_length_scale", "correlation_length")
CONFIDENCE = 0.95

_GROWTH_AFTER_SEPARATION = 1.5  # by then the spinodal pattern is forgotten
_BOX_IN_CORRELATION_LENGTHS = 15  # about five domains to a side
_LEAST_SPAN = 5  # of the automatic window, as a ratio of times
_LEAST_POINTS = 5  # for three parameters


class NoFit(Exception):
    """The data hold no growth law; the message says why."""


@dataclass(frozen=True)
class GrowthLaw:
    exponent: float
    amplitude: float
    offset: float
    window: Window
    interval: tuple[float, float] | None  # of the exponent; None with one seed

    def __call__(self, time: np.ndarray) -> np.ndarray:
        return self.amplitude * (time + self.offset) ** self.exponent


def scaling_window(seeds: Sequence[Measures], box: float) -> Window:
    """The times between the early transient and saturation in a box whose shortest side is `box`."""
    times = _common_times(seeds, 0.0, np.inf)
    variance = np.mean([np.interp(times, seed["time"], seed["variance"]) for seed in seeds], axis=0)
    length, correlation = (_log_lengths(seeds, name, times).mean(axis=0) for name in LENGTHS)

    # Strong noise has a large variance too, until it fades. So the phases are the last spell of it.
    distinct = variance >= variance.max() / 2
    separated = np.flatnonzero(np.diff(distinct, prepend=False) & distinct)[-1]
    length[~distinct] = np.nan
    finest = np.fmin.accumulate(length[separated:])  # new droplets may still be adding interface
    grown = length[separated:] >= finest + np.log(_GROWTH_AFTER_SEPARATION)
    if not grown.any():
        raise NoFit(
            f"no scaling window: the domains have not grown {_GROWTH_AFTER_SEPARATION:g} times since "
            "the phases separated; run for longer"
        )
    first = separated + np.argmax(grown)

    roomy = (correlation <= np.log(box / _BOX_IN_CORRELATION_LENGTHS)) & np.isfinite(length)
    saturates = not roomy[first:].all()
    last = first + np.argmin(roomy[first:]) - 1 if saturates else len(times) - 1
    if last < first or times[last] < _LEAST_SPAN * times[first]:
        cause = (
            f"the domains feel the box from t = {times[last + 1]:.3g}; use a larger box"
            if saturates
            else f"the measures end at t = {times[last]:.3g}; run for longer"
        )
        raise NoFit(f"no scaling window: the transient lasts until t = {times[first]:.3g} and {cause}")
    return float(times[first]), float(times[last])


def fit_growth(seeds: Sequence[Measures], name: str, window: Window) -> GrowthLaw:
    """Fit the column `name` over the part of `window` that every seed covers."""
    times = _common_times(seeds, *window)
    logs = _log_lengths(seeds, name, times)
    if not np.isfinite(logs).all():
        raise NoFit(f"{name} is undefined in part of the window, where one phase is left")

    exponent, amplitude, offset = _fit(times, logs.mean(axis=0))
    if offset > times[-1]:
        raise NoFit("the length does not follow a power law in the window")

    count, interval = len(seeds), None
    if count > 1:
        without_each = [_fit(times, (logs.sum(axis=0) - log) / (count - 1))[0] for log in logs]
        error = np.std(without_each) * np.sqrt(count - 1)
        margin = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error)
        interval = (exponent - margin, exponent + margin)
    return GrowthLaw(exponent, amplitude, offset, (float(times[0]), float(times[-1])), interval)


def _common_times(seeds: Sequence[Measures], start: float, end: float) -> np.ndarray:
    """The first seed's times within reach of all: with automatic steps each has times of its own."""
    later = [seed["time"][seed["time"] > 0] for seed in seeds]
    times = np.empty(0)
    if all(len(own) for own in later):
        start, end = max(start, *(own[0] for own in later)), min(end, *(own[-1] for own in later))
        times = later[0][(later[0] >= start) & (later[0] <= end)]
    if len(times) < _LEAST_POINTS:
        raise NoFit(
            f"no scaling window: a fit needs {_LEAST_POINTS} measured times, and there are {len(times)}"
        )
    return times


def _log_lengths(seeds: Sequence[Measures], name: str, times: np.ndarray) -> np.ndarray:
    rows = []
    for seed in seeds:
        later = seed["time"] > 0
        rows.append(np.interp(np.log(times), np.log(seed["time"][later]), np.log(seed[name][later])))
    return np.array(rows)


def _fit(times: np.ndarray, log_length: np.ndarray) -> tuple[float, float, float]:
    """(n, A, t0) by least squares. For a given t0 the fit is linear, so only t0 is searched for."""
    weights = np.gradient(np.log(times))  # every decade counts alike, whatever the schedule
    mean_log_length = np.average(log_length, weights=weights)
    y = log_length - mean_log_length

    def line(log_age: float) -> tuple[float, float, float]:
        """Misfit, slope and intercept, if t + t0 = exp(log_age) at the start of the window."""
        x = np.log(times - times[0] + np.exp(log_age))
        centre = weights @ x / weights.sum()
        x -= centre
        slope = (weights * x) @ y / ((weights * x) @ x)
        return weights @ (y - slope * x) ** 2, slope, mean_log_length - slope * centre

    best = minimize_scalar(
        lambda log_age: line(log_age)[0],
        bounds=(np.log(times[0] / 20), np.log(times[-1] * 4)),
        method="bounded",
        options={"xatol": 1e-9},
    ).x
    _, slope, intercept = line(best)
    return float(slope), float(np.exp(intercept)), float(np.exp(best) - times[0])
