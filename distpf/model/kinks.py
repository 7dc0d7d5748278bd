"""Where a potential or its slope jumps. The schemes take both to be continuous."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from distpf.model.profile import Profile

_SAMPLES = 1000
_SUSPECTS = 8


class Kink(NamedTuple):
    phi: float
    is_trap: bool  # f′ jumps up, so cells come to rest on it and jitter there


@cache
def kinks(profile: Profile) -> tuple[Kink, ...]:
    """Those between the wells, or up to half that distance beyond them."""
    return tuple(Kink(phi, size > 0) for phi, size in _breaks(profile, 1))


@cache
def jumps(profile: Profile) -> tuple[float, ...]:
    """Where f itself jumps, as it does if the branches of a choice do not meet."""
    return tuple(phi for phi, _ in _breaks(profile, 0))


def _breaks(profile: Profile, order: int) -> Iterator[tuple[float, float]]:
    """Where this derivative of f jumps, and by how much."""
    if profile.gamma2 is not None:
        return
    a, b = profile.wells
    phi = a + (b - a) * np.linspace(-0.50137, 1.50271, _SAMPLES)  # no round number is among these
    surprise = _surprise(profile, phi, order)
    least = 1e-4 * np.abs(profile.potential(np.linspace(a, b, 12)[1:-1], 1)).max() * (b - a) ** (1 - order)
    for cell in sorted(np.argsort(-np.abs(surprise))[:_SUSPECTS]):
        if not abs(surprise[cell]) > least / 100:
            continue
        ends, sizes = phi[cell : cell + 2], []
        for _ in range(6):  # a jump stays as its interval shrinks; a steep slope fades, and a pole grows
            points = np.linspace(ends[0], ends[1], 20)
            local = _surprise(profile, points, order)
            worst = int(np.argmax(np.abs(local)))
            ends = points[worst : worst + 2]
            sizes.append(float(local[worst]))
        if abs(sizes[-1]) > least and abs(sizes[-1] - sizes[-3]) < 0.01 * abs(sizes[-1]):
            yield a + (b - a) * round((float(ends[0]) - a) / (b - a), 8) + 0.0, sizes[-1]


def _surprise(profile: Profile, phi: np.ndarray, order: int) -> np.ndarray:
    """The change of a derivative across each interval that the next does not explain; 0 if undefined."""
    value, slope = profile.potential(phi, order), profile.potential(phi, order + 1)
    with np.errstate(all="ignore"):
        surprise = np.diff(value) - np.diff(phi) * (slope[1:] + slope[:-1]) / 2
    return np.nan_to_num(surprise, posinf=0.0, neginf=0.0)
