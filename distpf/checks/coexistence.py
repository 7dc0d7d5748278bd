"""The barrier of an interface at rest, where a temperature or a solute decides which phase grows.

Such a partner has no gradient energy, and takes the values at which the two phases coexist. A cut that holds
it anywhere else is tilted by the driving force, which may be many times the barrier.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.profile import cut_with_partner, usual_value

Array = NDArray[np.float64]
_ALONG, _PARTNER_VALUES, _BISECTIONS = 41, 2001, 50


def barrier_at_rest(job: Job, group: FieldGroup) -> float | None:
    """None unless the field has just one such partner, and that can bring its wells level."""
    model = model_of(job)
    partners = [
        other
        for other in model.groups
        if other.equation.moves and not other.gamma1 and model.potential.used & {other.name, *other.members}
    ]
    if group.count or model.stands_alone(group) or len(partners) != 1 or partners[0].count:
        return None
    (partner,), phi = partners, np.linspace(group.wells[0], group.wells[1], _ALONG)
    f = partial(cut_with_partner(job, group, partner), phi)
    if not partner.equation.is_pushed:
        usual = usual_value(job, partner)
        level = _levelled(f, usual, abs(usual) or partner.wells[1] - partner.wells[0])
    elif partner.equation.is_conserved:
        level = _levelled_by_exchange(f, partner.wells)
    else:
        return None
    return None if level is None or not (height := float(level.max() - level[0])) > 0 else height


def _levelled_by_exchange(f: Callable[[Array], Array], wells: tuple[float, ...]) -> Array | None:
    """The grand potential: at each φ, the solute takes the value that makes f − μc least."""
    span = wells[1] - wells[0]
    c = np.linspace(wells[0] - span / 2, wells[1] + span / 2, _PARTNER_VALUES)[:, None]
    energy = np.nan_to_num(f(c), nan=np.inf)
    if not (known := energy[np.isfinite(energy)]).size:
        return None
    return _levelled(lambda mu: (energy - mu * c).min(axis=0), 0.0, float(np.ptp(known)) / span)


def _levelled(along: Callable[..., Array], guess: float, scale: float) -> Array | None:
    """`along(value)` at the value nearest to `guess` that makes its two ends equal."""

    def side(value: float) -> float:
        energy = along(value)
        return float(np.sign(energy[-1] - energy[0]))

    with np.errstate(invalid="ignore"):
        if (first := side(guess)) == 0:
            return along(guess)
        trials = (guess + sign * scale * 2.0**power for power in range(-10, 5) for sign in (1, -1))
        if (far := next((value for value in trials if side(value) == -first), None)) is None:
            return None
        for _ in range(_BISECTIONS):
            middle = (guess + far) / 2
            guess, far = (middle, far) if side(middle) == first else (guess, middle)
        return along(guess)
