"""Rules that bring an auxiliary back towards its defining value Q after a step."""

import math

from distpf.job.sections import SchemeSettings
from distpf.stepping.auxiliary import EQ, Auxiliary, Gap

_RELAX_SHARE = 0.99  # of a step's fall in energy; the rest keeps it falling despite round-off


def repair(auxiliary: Auxiliary, settings: SchemeSettings, dt: float, energy_fall: float) -> None:
    if settings.repair == "reset":
        auxiliary.keep_of_gap(0.0)
    elif settings.repair == "relax":
        auxiliary.keep_of_gap(least_share(auxiliary.gap(), _RELAX_SHARE * max(energy_fall, 0.0)))
    elif settings.repair == "damp" and auxiliary.gap().absolute > settings.repair_threshold:
        assert isinstance(auxiliary, EQ)
        decay = settings.repair_alpha * dt
        auxiliary.keep_of_last_gap(-(2 - decay) / (2 + decay))


def least_share(gap: Gap, budget: float) -> float:
    """The least ξ in [0, 1] for which moving to Q + ξ e raises the energy by no more than `budget`."""
    # The rise is square ξ² + 2 cross ξ − (square + 2 cross), which vanishes at ξ = 1.
    excess = -gap.square - 2 * gap.cross - budget
    if excess <= 0:
        return 0.0
    return min(1.0, excess / (math.sqrt(max(gap.cross**2 - gap.square * excess, 0.0)) - gap.cross))
