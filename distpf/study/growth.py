"""Growth laws L = A (t + t0)ⁿ, fitted to the mean of ln L over seeds.

The offset t0 stands for the length that the pattern had when coarsening began; a plain log-log
slope, which leaves it out, comes out too low. The errors of one run are correlated over long times,
so the residuals say nothing about the error of n. Its interval comes from the seeds, by jackknife.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

Measures = Mapping[str, np.ndarray]
Window = tuple[float, float]
Interval = tuple[float, float] | None  # None with one seed

LENGTHS = ("interface_length_scale", "correlation_length")
RADIUS, COUNT = "mean_droplet_radius", "droplet_count"
SIDES = "mean_grain_sides"  # which only a sparse family has
CONFIDENCE = 0.95
NO_WINDOW = "no scaling window"

_LEAST_CHANGE = 0.3
_MOST_NEGATIVE_OFFSET = 0.75  # over the window's start
_LEAST_POINTS = 5  # for three parameters


class Clusters(NamedTuple):
    """What they are called, and their columns in measures.csv."""

    noun: str
    radius: str
    count: str  # type: ignore[assignment]
    fraction: str


DROPLETS = Clusters("droplets", RADIUS, COUNT, "droplet_fraction")
GRAINS = Clusters("grains", "mean_grain_radius", "grain_count", "grain_fraction")


class NoFit(Exception):
    """The data hold no growth law; the message says why."""


@dataclass(frozen=True)
class GrowthLaw:
    exponent: float
    amplitude: float
    offset: float
    window: Window
    interval: Interval  # of the exponent
    doubts: tuple[str, ...] = ()  # why it cannot be trusted

    def __call__(self, time: np.ndarray) -> np.ndarray:
        return self.amplitude * (time + self.offset) ** self.exponent


def fit_growth(seeds: Sequence[Measures], name: str, window: Window) -> GrowthLaw:
    """Fit the column `name` over the part of `window` that every seed covers."""
    times = common_times(seeds, *window)
    logs = log_values(seeds, name, times)
    if not np.isfinite(logs).all():
        raise NoFit(f"{name} is undefined in part of the window, where one phase is left")

    mean = logs.mean(axis=0)
    exponent, amplitude, offset = _fit(times, mean)
    if offset > times[-1]:
        raise NoFit(f"{name} does not follow a power law in the window")
    interval = jackknife(lambda log: _fit(times, log)[0], logs)

    doubts = []
    if (change := np.expm1(np.ptp(mean))) < _LEAST_CHANGE:
        doubts.append(f"it changes by only {change:.0%} in the window")
    if offset < -_MOST_NEGATIVE_OFFSET * times[0]:
        doubts.append(
            "it levels off faster than a power law, as when the grid pins interfaces or the box is full"
        )
    elif offset > times[-1] / 3:
        doubts.append("t0 is as long as much of the window, so the transient decides n; run for longer")
    if interval and interval[1] - exponent > abs(exponent) / 2:
        doubts.append("the seeds scatter by over half of n; add seeds, or use a larger box")
    return GrowthLaw(
        exponent, amplitude, offset, (float(times[0]), float(times[-1])), interval, tuple(doubts)
    )


def jackknife(estimate: Callable[[np.ndarray], float], samples: np.ndarray) -> Interval:
    """The confidence interval of an estimate from the mean of the rows."""
    if (count := len(samples)) == 1:
        return None
    without_each = [estimate((samples.sum(axis=0) - sample) / (count - 1)) for sample in samples]
    margin = stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(without_each) * np.sqrt(count - 1)
    centre = estimate(samples.mean(axis=0))
    return float(centre - margin), float(centre + margin)


def common_times(seeds: Sequence[Measures], start: float, end: float) -> np.ndarray:
    """The first seed's times within reach of all: with automatic steps each has times of its own."""
    later = [seed["time"][seed["time"] > 0] for seed in seeds]
    times = np.empty(0)
    if all(len(own) for own in later):
        start, end = max(start, *(own[0] for own in later)), min(end, *(own[-1] for own in later))
        times = later[0][(later[0] >= start) & (later[0] <= end)]
    if len(times) < _LEAST_POINTS:
        raise NoFit(f"{NO_WINDOW}: a fit needs {_LEAST_POINTS} measured times, and there are {len(times)}")
    return times


def log_values(seeds: Sequence[Measures], name: str, times: np.ndarray) -> np.ndarray:
    """A row for each seed, with NaN where there is nothing to measure."""
    rows = []
    for seed in seeds:
        later = seed["time"] > 0
        values = np.where(seed[name] > 0, seed[name], np.nan)[later]
        rows.append(np.interp(np.log(times), np.log(seed["time"][later]), np.log(values)))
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
