"""Where a potential's slope jumps. The schemes take f′ to be continuous."""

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
    if profile.gamma2 is not None:
        return ()
    a, b = profile.wells
    phi = a + (b - a) * np.linspace(-0.50137, 1.50271, _SAMPLES)  # no round number is among these
    surprise = _surprise(profile, phi)
    least = 1e-4 * np.abs(profile.potential(np.linspace(a, b, 12)[1:-1], 1)).max()
    found = []
    for cell in sorted(np.argsort(-np.abs(surprise))[:_SUSPECTS]):
        ends, jumps = phi[cell : cell + 2], []
        for _ in range(6):  # a jump stays as its interval shrinks; a steep slope fades, and a pole grows
            points = np.linspace(ends[0], ends[1], 20)
            local = _surprise(profile, points)
            worst = int(np.argmax(np.abs(local)))
            ends = points[worst : worst + 2]
            jumps.append(local[worst])
        if abs(jumps[-1]) > least and abs(jumps[-1] - jumps[-3]) < 0.01 * abs(jumps[-1]):
            found.append(
                Kink(a + (b - a) * round((float(ends[0]) - a) / (b - a), 8) + 0.0, bool(jumps[-1] > 0))
            )
    return tuple(found)


def _surprise(profile: Profile, phi: np.ndarray) -> np.ndarray:
    """The change of f′ across each interval that f″ does not account for; 0 where f is undefined."""
    slope, curvature = profile.potential(phi, 1), profile.potential(phi, 2)
    with np.errstate(all="ignore"):
        surprise = np.diff(slope) - np.diff(phi) * (curvature[1:] + curvature[:-1]) / 2
    return np.nan_to_num(surprise, posinf=0.0, neginf=0.0)
