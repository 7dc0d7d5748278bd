"""The values of φ that coexist: the two points of a common tangent to f."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from distpf.errors import InputError
from distpf.model.profile import Profile

_SAMPLES = 2001
_NEAR = 0.02  # of b − a


@cache
def between_phases(profile: Profile) -> NDArray[np.float64]:
    """Values of φ from one phase to the other.

    These are the wells, unless f is singular there, as Flory-Huggins is at 0 and 1. Then they are the
    points of f's common tangent.
    """
    phi = np.linspace(profile.wells[0], profile.wells[1], _SAMPLES)
    is_smooth = is_smooth_at(profile, phi)
    if is_smooth.all():
        return phi
    if not is_smooth[1:-1].all() and (profile.is_whole or is_smooth.sum() < _SAMPLES / 10):
        raise InputError(
            f"model.potential is undefined at phi = {phi[1:-1][~is_smooth[1:-1]][0]:.4g}, between the wells "
            f"{list(profile.wells)}. Correct the formula, or set model.wells to the values of its two phases"
        )
    phi = phi[1:-1][is_smooth[1:-1]]
    hull = phi[_lower_hull(phi, profile.potential(phi))]
    widest = int(np.argmax(np.diff(hull)))
    if hull[widest + 1] - hull[widest] < 1.5 * (phi[1] - phi[0]):  # convex: there is only one phase
        return phi[_SAMPLES // 20 : -_SAMPLES // 20] if phi.size > _SAMPLES / 5 else phi
    return np.linspace(hull[widest], hull[widest + 1], _SAMPLES)


def is_smooth_at(profile: Profile, phi: NDArray[np.float64]) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        return np.isfinite(profile.potential(phi) + profile.potential(phi, 2))


@cache
def phases(profile: Profile) -> tuple[float, float] | None:
    """The wells, if they are minima of f or share a tangent. Or else the nearest pair that does, if any."""
    a, b = profile.wells
    reach = _NEAR * (b - a)
    with np.errstate(all="ignore"):
        below, above = (profile.potential(np.array([a, b]) + shift, 1) for shift in (-reach, reach))
        tilt = np.diff(profile.potential([a, b]))[0] / (b - a)
    if any(np.all((below < slope) & (slope < above)) for slope in (0.0, tilt)):
        return a, b
    return common_tangent(profile)


def common_tangent(profile: Profile) -> tuple[float, float] | None:
    """Maxwell's construction about the hump of f that is nearest to the wells."""
    phi, slope, curvature = _samples(profile)
    change, bend = np.diff(slope), np.minimum(curvature[1:], curvature[:-1])
    has_cusp = change < -10 * np.abs(bend) * np.diff(phi) - 1e-10 * np.abs(slope[1:])
    concave = (bend < 0) | has_cusp
    convex = (bend >= 0) & ~has_cusp
    if not concave.any():
        return None
    # f′ falls from `top` to `bottom`, and rises on the two branches beside them.
    hump = np.argmin(np.where(concave, np.abs(phi[1:] - sum(profile.wells) / 2), np.inf))
    top, bottom = _stretch(concave, int(hump))
    if top == 0 or bottom == convex.size or not (convex[top - 1] and convex[bottom]):
        return None
    first, last = _stretch(convex, top - 1)[0], _stretch(convex, bottom)[1]

    def touching(tilt: float) -> tuple[float, float]:
        low, high = (
            _root(lambda x: float(profile.potential(x, 1)) - tilt, phi[start], phi[stop])
            for start, stop in ((first, top), (bottom, last))
        )
        return low, high

    def imbalance(tilt: float) -> float:
        low, high = touching(tilt)
        return tilt * (high - low) - float(np.diff(profile.potential([low, high]))[0])

    least, most = max(slope[bottom], slope[first]), min(slope[top], slope[last])
    if not (least < most and imbalance(least) < 0 < imbalance(most)):
        return None
    low, high = touching(_root(imbalance, least, most))
    return _rounded(profile, low, high - low), _rounded(profile, high, high - low)


def _samples(profile: Profile) -> NDArray[np.float64]:
    """φ, f′ and f″ at every scale, and more finely where f is least convex: a narrow hump may hide there."""
    powers = np.geomspace(1e-13, 1e9, 441)
    phi = np.concatenate([-powers, powers, 1 - powers[powers < 1], np.linspace(-3.0007, 3.0011, 1500)])
    table = np.empty((4, 0))
    for _ in range(3):
        table = np.hstack([table, [phi, *(profile.potential(phi, order) for order in (1, 2, 0))]])
        table = table[:, np.argsort(table[0])]
        table[1:, ~np.isfinite(table).all(axis=0)] = np.nan
        least = int(np.argmin(np.nan_to_num(table[2], nan=np.inf)))
        below, above = table[0].take([least - 1, least + 1], mode="clip")
        phi = np.linspace(below, above, 100)[1:-1]
    return table[:3]


def _stretch(holds: NDArray[np.bool_], interval: int) -> tuple[int, int]:
    """The first and last point of the run of intervals, about this one, on which something holds."""
    breaks = np.flatnonzero(~holds)
    return int(breaks[breaks < interval].max(initial=-1)) + 1, int(
        breaks[breaks > interval].min(initial=holds.size)
    )


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    if rising(low) >= 0:
        return float(low)
    return float(
        high
        if rising(high) <= 0
        else brentq(rising, low, high, xtol=1e-300, rtol=1e-14, maxiter=2000, disp=False)
    )


def _rounded(profile: Profile, phi: float, span: float) -> float:
    """As a user would write it, and so the same on any machine; but not onto a singularity."""
    digits = 7 - int(np.floor(np.log10(span)))
    candidates = np.array([round(phi, digits + more) + 0.0 for more in range(9)] + [phi])
    curvature = profile.potential(candidates, 2)
    return float(candidates[np.argmax(np.abs(curvature - curvature[-1]) <= 1e-6 * abs(curvature[-1]))])


def _lower_hull(x: NDArray[np.float64], y: NDArray[np.float64]) -> list[int]:
    def slope(i: int, j: int) -> float:
        return float((y[j] - y[i]) / (x[j] - x[i]))

    hull: list[int] = []
    for i in range(x.size):
        while len(hull) > 1 and slope(hull[-2], hull[-1]) > slope(hull[-1], i):
            hull.pop()
        hull.append(i)
    return hull
