"""Ostwald ripening: the rate constant K of ⟨R⟩ᵖ = ⟨R⟩₀ᵖ + K t, and the distribution of R/⟨R⟩."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from distpf.study.growth import RADIUS, Interval, Measures, NoFit, Window, common_times, jackknife, log_values
from distpf.study.theory import RipeningTheory


class ScaledSizes(NamedTuple):
    """Radii over the mean of their own run and time, and how many droplets have each."""

    scaled: np.ndarray
    counts: np.ndarray
    window: Window


@dataclass(frozen=True)
class Ripening:
    theory: RipeningTheory
    rate: float
    intercept: float
    interval: Interval  # of the rate
    window: Window
    fraction: float  # of the box, that the droplets fill at the end of the window
    sizes: ScaledSizes | None  # None if only the tables were kept
    doubts: tuple[str, ...]

    @property
    def power(self) -> int:
        return self.theory.power

    @property
    def distance(self) -> float | None:
        density = self.theory.density
        return kolmogorov_distance(self.sizes, density) if self.sizes and density else None

    def __call__(self, time: np.ndarray) -> np.ndarray:
        return self.intercept + self.rate * time


def fit_rate(
    seeds: Sequence[Measures], power: int, window: Window, radius: str = RADIUS
) -> tuple[float, float, Interval, Window]:
    """K, the intercept, K's interval and the window used. Errors are relative, and decades count alike."""
    times = common_times(seeds, *window)
    powers = np.exp(power * log_values(seeds, radius, times))
    if not np.isfinite(powers).all():
        raise NoFit("no droplet is left in part of the window")

    def line(mean: np.ndarray) -> np.ndarray:
        return np.polyfit(times, mean, 1, w=np.sqrt(np.gradient(np.log(times))) / mean)

    rate, intercept = map(float, line(powers.mean(axis=0)))
    return rate, intercept, jackknife(lambda mean: line(mean)[0], powers), (float(times[0]), float(times[-1]))


def late_part(window: Window) -> Window:
    """The later half, on a logarithmic axis: the distribution settles more slowly than its mean."""
    return float(np.sqrt(window[0]) * np.sqrt(window[1])), window[1]


def pooled(samples: Iterable[np.ndarray], window: Window) -> ScaledSizes | None:
    """Each sample has the radii of one run at one time, and their counts."""
    parts = [(radii / np.average(radii, weights=counts), counts) for radii, counts in samples if radii.size]
    if not parts:
        return None
    scaled, counts = np.hstack(parts)
    order = np.argsort(scaled)
    return ScaledSizes(scaled[order], counts[order], window)


def kolmogorov_distance(sizes: ScaledSizes, density: Callable[[np.ndarray], np.ndarray]) -> float:
    """The largest difference between the measured and the theoretical share of droplets under any size."""
    u = np.linspace(0, 2.25, 4501)
    expected = np.interp(sizes.scaled, u, cumulative_trapezoid(density(u), u, initial=0))
    found = np.cumsum([0, *sizes.counts]) / sizes.counts.sum()
    return float(max((found[1:] - expected).max(), (expected - found[:-1]).max()))
