"""The coherent spinodal and the soft directions, as `stability` and `check` tell of them."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import optimize

from distpf.checks.coherency import Coherency, lattice_directions
from distpf.checks.dispersion import Dispersion
from distpf.errors import InputError
from distpf.job import Job
from distpf.model import model_of
from distpf.model.profile import profile

_SAMPLES = 65
_INSET = 1e-6  # of a span, since f may be singular in the wells


def coherence(job: Job, dispersion: Dispersion, time: float = 0.0) -> dict[str, Any]:
    """For JSON. With one field, it has the two spinodals."""
    found = {
        "soft_directions": [one[: job.grid.ndim].tolist() for one in dispersion.soft_directions],
        "curvature": model_of(job).naming.either(dispersion.elastic.item(0), dispersion.elastic.tolist()),
    }
    with suppress(InputError):  # the stiffness may fail where the field never goes
        found |= spinodals(job, time, *dispersion.soft_directions[:1])
    return found


def spinodals(job: Job, time: float, *more_directions: np.ndarray) -> dict[str, list[float] | None]:
    """The least and the greatest unstable value between the wells, without elasticity and with it."""
    model, field = model_of(job), profile(job)
    if len(model.members) > 1 or not model.elasticity or model.potential.used & set("xyz"):
        return {}
    elasticity, (a, b) = model.elasticity, field.wells
    directions = [*lattice_directions(elasticity.long_axes or (0,)), *more_directions]
    potential = field.potential._replace(fixed=(*field.potential.fixed, ("t", time)))

    def chemical(phi: float) -> float:
        return float(potential(phi, 2))

    def coherent(phi: float) -> float:
        coherency = Coherency(elasticity, {model.members[0]: phi}, time)
        return chemical(phi) + min(coherency.along(one).item() for one in directions)

    phi = a + (b - a) * np.linspace(_INSET, 1 - _INSET, _SAMPLES)
    return {"chemical_spinodal": _negative(chemical, phi), "coherent_spinodal": _negative(coherent, phi)}


def fix_of_a_stable_start(job: Job, least: float, greatest: float) -> str | None:
    """What to do about a start with these values, if it lies outside the coherent spinodal."""
    with suppress(InputError):
        if found := spinodals(job, 0.0):
            low, high = found["coherent_spinodal"] or (math.inf, math.inf)
            if greatest < low or high < least:
                return f"{_both(found)}; start {'inside it, or ' * math.isfinite(low)}from drops"
    return None


def in_words(found: dict[str, Any]) -> list[str]:
    vectors = (" ".join(f"{round(x, 3) + 0.0:g}" for x in one) for one in found["soft_directions"])
    listed = ", ".join(f"[{vector}]" for vector in vectors)
    softest = f"the softest waves run along {listed}" if listed else "no direction is softer than another"
    lines = [f"with elasticity, {softest}"]
    return [*lines, _both(found)] if "coherent_spinodal" in found else lines


def _both(found: dict[str, Any]) -> str:
    ranges = (found[f"{kind}_spinodal"] for kind in ("coherent", "chemical"))
    coherent, chemical = (f"from {ends[0]:.5g} to {ends[1]:.5g}" if ends else "empty" for ends in ranges)
    return f"the coherent spinodal is {coherent}, and without elasticity it would be {chemical}"


def _negative(function: Callable[[float], float], points: np.ndarray) -> list[float] | None:
    values = np.array([function(x) for x in points])
    if not (inside := np.flatnonzero(values < 0)).size:
        return None

    def edge(place: int, beyond: int) -> float:
        if not (0 <= beyond < len(points) and values[beyond] >= 0):
            return float(points[place])
        return float(optimize.brentq(function, points[place], points[beyond], xtol=1e-12 * np.ptp(points)))

    return [edge(inside[0], inside[0] - 1), edge(inside[-1], inside[-1] + 1)]
