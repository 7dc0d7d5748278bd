"""What follows from f along one field. `bulk(φ)` gives f, f′ and f″."""

import numpy as np
from scipy.interpolate import CubicSpline


def coexisting(bulk, wells):
    """The points of the common tangent about f's hump: tilt f by its chord, and slide down both sides."""
    span, samples = wells[1] - wells[0], np.linspace(*wells, 1001)
    hump = samples[np.nanargmin(bulk(samples)[2] + 0 * samples)]

    def bottom(direction, tilt):
        near, far = hump, hump + 4 * direction * span
        for _ in range(6):
            way = np.linspace(near, far, 1001)
            is_rising = direction * (bulk(way)[1] - tilt) > 0
            is_past = is_rising | np.isnan(bulk(way)[0])
            beyond = 1 + np.argmax(is_past[1:] & ~is_rising[:-1])
            near, far = way[beyond - 1], way[beyond]
        return near

    tilt = bulk(hump)[1]
    for _ in range(8):
        a, b = bottom(-1, tilt), bottom(1, tilt)
        tilt = (bulk(b)[0] - bulk(a)[0]) / (b - a)
    return a, b


def are_phases(bulk, wells):
    """Whether both lie within 2% of a minimum of f, or of f less its chord."""
    wells, span = np.array(wells), wells[1] - wells[0]
    below, above = (bulk(wells + shift * span)[1] for shift in (-0.02, 0.02))
    chord = np.diff(bulk(wells)[0] + 0 * wells) / span
    return any(np.all((below < tilt) & (tilt < above)) for tilt in (0, chord))


class WallEnergy:
    """w, with w′ = 2√(γ1 W) between the phases. Beyond them w′ goes straight on."""

    def __init__(self, bulk, wells, gamma1):
        self._phases = coexisting(bulk, wells)
        phi = np.linspace(*self._phases, 1001)
        f = bulk(phi)[0]
        excess = np.maximum(f - np.linspace(f[0], f[-1], phi.size), 0)
        self._slope = CubicSpline(phi, 2 * np.sqrt(gamma1 * excess))
        self._energy = self._slope.antiderivative()

    def __call__(self, phi):
        """w and w′."""
        nearest = np.clip(phi.real, *self._phases)
        slope, bend, beyond = self._slope(nearest), self._slope(nearest, 1), phi - nearest
        return self._energy(nearest) + beyond * (slope + beyond * bend / 2), slope + beyond * bend
