"""The wall energy that gives a contact angle θ inside the upper phase: −cos θ × w(φ) for each unit of area.

With W the excess of f over its common tangent, w′ = 2 √(γ1 W). So w rises from one phase to the other by the
surface tension, which is Young's law, and it leaves the phases themselves as they are.
"""

import numpy as np
from numpy.typing import NDArray

from distpf.errors import InputError
from distpf.model.defaults import barrier
from distpf.model.phases import between_phases, common_tangent
from distpf.model.profile import Profile

_INTERVALS = 4096


def wall_table(profile: Profile, key: str) -> tuple[float, float, NDArray[np.float64]]:
    """The lower phase, the spacing, and w and w′ at even steps to the upper one.

    Beyond them w′ goes straight on.
    """
    if not barrier(profile) > 0:
        raise InputError(
            f"{key}: the potential has no two phases for a wall to choose between. Remove the angle"
        )
    a, b = between_phases(profile)[[0, -1]]
    if profile.gamma2 is None:
        a, b = common_tangent(profile) or (a, b)
    phi, spacing = np.linspace(a, b, _INTERVALS + 1, retstep=True)
    f = profile.potential(phi)
    slope = 2 * np.sqrt(profile.gamma1 * np.maximum(f - np.interp(phi, phi[[0, -1]], f[[0, -1]]), 0.0))
    energy = np.concatenate([[0.0], np.cumsum(slope[1:] + slope[:-1]) * spacing / 2])
    return float(a), float(spacing), np.stack([energy, slope])
