"""What the theory of coarsening says of a job. Densities are of u = R/⟨R⟩, in the dilute limit."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np

from distpf.job import Job

_MEAN_OVER_CRITICAL_RADIUS = {2: 1.0, 3: 8 / 9}  # under Wagner's law


class RipeningTheory(NamedTuple):
    name: str
    power: int  # of ⟨R⟩, that grows linearly
    rate: float | None
    density: Callable[[np.ndarray], np.ndarray] | None


def dimensions(job: Job) -> int:
    return sum(cells > 1 for cells in job.grid.cells)


def growth_exponent(job: Job) -> Fraction | None:
    """Of any length. A mobility that varies may confine diffusion to interfaces, and a tilt drives them."""
    model = job.model
    if dimensions(job) < 2:
        return None
    if model.equation == "cahn-hilliard":
        return None if isinstance(model.mobility, str) else Fraction(1, 3)
    return None if model.constraint == "none" and model.potential else Fraction(1, 2)


def ripening_theory(job: Job) -> RipeningTheory | None:
    """None if nothing keeps the droplets' volume, so that they do not ripen."""
    model, d = job.model, job.grid.ndim
    is_round = dimensions(job) == d > 1
    constant = None if isinstance(model.mobility, str) else model.mobility
    if model.equation == "cahn-hilliard":
        return RipeningTheory("Lifshitz-Slyozov", 3, None, lsw if d == 3 and is_round and constant else None)
    if model.constraint == "none":
        return None
    if not is_round:
        return RipeningTheory("Wagner", 2, None, None)
    # dR/dt = 2Mγ1 (d − 1)(1/Rc − 1/R), under which Rc² grows at half that coefficient.
    rate = constant and constant * model.gamma1 * (d - 1) * _MEAN_OVER_CRITICAL_RADIUS[d] ** 2
    return RipeningTheory("Wagner", 2, rate, partial(wagner, d=d))


def lsw(scaled: np.ndarray) -> np.ndarray:
    """Diffusion limits the growth, in 3D."""
    u = np.where(scaled < 1.5, scaled, 0.0)
    gap = 3 - 2 * u
    return 4 / 9 * u**2 * (3 / (3 + u)) ** (7 / 3) * (3 / gap) ** (11 / 3) * np.exp(-2 * u / gap)


def wagner(scaled: np.ndarray, d: int) -> np.ndarray:
    """The interface limits the growth."""
    mean = _MEAN_OVER_CRITICAL_RADIUS[d]
    v = np.where(mean * scaled < 2, mean * scaled, 0.0)
    return mean * d * 2**d * v * (2 - v) ** (-2 - d) * np.exp(-d * v / (2 - v))
