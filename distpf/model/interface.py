"""A flat interface at rest, in the continuum and on a grid.

Across it γ1 φ′² = Δf, the height of f above the line through the two phases. So its tension is

    σ = 2 ∫ √(γ1 Δf) dφ
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.model.phases import common_tangent, phases
from distpf.model.profile import Profile

_SAMPLES = 2000
_POSITIONS = np.linspace(-0.6, 0.6, 13)  # in cells: a little over one period of the lattice
_FREE_CELLS = 12  # a wider interface feels no lattice, within round-off
_NEWTON_STEPS = 30


class Interface(NamedTuple):
    phases: tuple[float, float]
    tilt: float  # the slope of f from one phase to the other
    width: float  # the jump in φ over its steepest slope
    tension: float
    bending: float  # γ1 ∫ φ″² dx

    def error_of_tension(self, spacing: float) -> float:
        """As a share, to order h². In the mean, a difference quotient squared is φ′² − h² φ″²/12."""
        return -(spacing**2) * self.bending / (12 * self.tension)


@cache
def interface(field: Profile, holds_volume: bool) -> Interface | None:
    """None unless f has two phases with a barrier between them."""
    found = field.wells if field.gamma2 is not None else phases(field)
    if found and holds_volume and field.gamma2 is None:  # the wells may only be near the phases
        touching = common_tangent(field)
        found = touching if touching and touching[0] < sum(found) / 2 < touching[1] else found
    if not found:
        return None
    (low, high), ends = found, field.potential(found)
    tilt, step = float(ends[1] - ends[0]) / (high - low), (high - low) / _SAMPLES
    phi = low + step * (np.arange(_SAMPLES) + 0.5)
    height = field.potential(phi) - ends[0] - tilt * (phi - low)
    if not (np.isfinite(height).all() and height.max() > 0):
        return None
    phi, slope = phi[height > 0], np.sqrt(height[height > 0] / field.gamma1)
    bend = (field.potential(phi, 1) - tilt) / (2 * field.gamma1)
    return Interface(
        (low, high),
        tilt,
        (high - low) / float(slope.max()),
        2 * field.gamma1 * float(slope.sum()) * step,
        field.gamma1 * float((bend**2 / slope).sum()) * step,
    )


@cache
def pinning_pressure(field: Profile, flat: Interface, spacing: float) -> float:
    """The least force per area that moves it along an axis of the grid; 0 if that cannot be found.

    On a lattice its energy varies as (ΔE/2) cos(2πx/h) with its position x (Peierls and Nabarro), so the
    greatest force is π ΔE/h. The middle cell is held at the value of each position, and the others relax.
    """
    cells = flat.width / spacing
    if cells > _FREE_CELLS:
        return 0.0
    (low, high), middle = flat.phases, math.ceil(4 * cells) + 4
    x = np.arange(-middle, middle + 1) - _POSITIONS[:, None]
    phi = low + (high - low) * (1 + np.tanh(2 * x / cells)) / 2
    phi[:, 0], phi[:, -1] = low, high
    spring = field.gamma1 / spacing**2
    if not _relax(field, flat, phi, spring):
        return 0.0
    height = field.potential(phi) - field.potential(low) - flat.tilt * (phi - low)
    energies = spacing * (height.sum(axis=1) + spring * (np.diff(phi) ** 2).sum(axis=1))
    return math.pi * float(np.ptp(energies)) / spacing


def _relax(field: Profile, flat: Interface, phi: NDArray[np.float64], spring: float) -> bool:
    """Newton's method on each row, with its ends and its middle held. Whether it converged."""
    count = phi.shape[1]
    free = np.setdiff1d(np.arange(1, count - 1), count // 2)
    springs = 2 * spring * (2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1))
    for _ in range(_NEWTON_STEPS):
        force = (field.potential(phi, 1) - flat.tilt + phi @ springs)[:, free]
        hessian = springs[np.ix_(free, free)] + field.potential(phi[:, free], 2)[..., None] * np.eye(
            free.size
        )
        if not (np.isfinite(force).all() and np.isfinite(hessian).all()):
            return False
        try:
            relaxed = np.clip(phi[:, free] - np.linalg.solve(hessian, force[..., None])[..., 0], *flat.phases)
        except np.linalg.LinAlgError:
            return False
        change, phi[:, free] = abs(relaxed - phi[:, free]).max(), relaxed
        if change < 1e-8 * (flat.phases[1] - flat.phases[0]):
            return True
    return False
