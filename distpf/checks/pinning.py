"""Whether the grid will hold a field's interfaces fast before the run ends.

A domain of radius R pushes with σ (d − 1)/R. Once that is less than the lattice's pinning pressure, no
stretch of interface along an axis can advance, and so no domain can grow at the cost of such a one.
"""

import math

from distpf.checks.resolution import CELLS_ACROSS_INTERFACE, coarsest_spacing
from distpf.grid.cells import space_of
from distpf.job import Job
from distpf.job.initial import Drops, Emulsion, Random
from distpf.model import FieldGroup, model_of
from distpf.model.defaults import mobility_range
from distpf.model.interface import Interface, interface, pinning_pressure
from distpf.model.profile import Profile, profile

_GENEROUS = 4  # on a growth law's rate, for large fractions and the largest of many domains
_FINER = (1.1, 1.25, 1.5, 2, 3)


def pinning_warnings(job: Job, group: FieldGroup) -> list[str]:
    """A thinner interface has a warning of its own. Noise, sources and flows may shake one loose."""
    model, spacing = model_of(job), coarsest_spacing(job)
    if model.is_driven or model.elasticity or not model.stands_alone(group) or not (spacing and group.gamma1):
        return []
    field = profile(job, group)
    if not (flat := interface(field, group.holds_volume)) or flat.width < CELLS_ACROSS_INTERFACE * spacing:
        return []
    bending = flat.tension * (space_of(job.grid).ndim - 1)
    bulk = 0.0 if group.holds_volume else abs(flat.tilt) * (flat.phases[1] - flat.phases[0])
    push = bulk + bending / _largest_radius(job, group, field, flat)
    if not 1e-9 * flat.tension / flat.width < push < (hold := pinning_pressure(field, flat, spacing)):
        return []
    finer = next((n for n in _FINER if pinning_pressure(field, flat, spacing / n) < push / 4), _FINER[-1])
    when = f", once a domain's radius passes about {bending / (hold - bulk):.2g}" if bending else ""
    return [
        f"the grid will pin the interfaces of {group.name}, which are {flat.width / spacing:.2g} cells "
        f"wide{when}; use {finer:g} times the grid.cells along each axis, or a larger gamma1"
    ]


def _largest_radius(job: Job, group: FieldGroup, field: Profile, flat: Interface) -> float:
    """That of a domain as large as the box, unless the start is too fine to coarsen so far in time."""
    grid, start = job.grid, group.initial
    box = min(size for size, cells in zip(grid.size, grid.cells, strict=True) if cells > 1) / 2
    if isinstance(start, Drops):
        first = max(start.radius)
    elif isinstance(start, Emulsion):
        first = start.mean_radius * (1 + 3 * start.spread)
    else:
        first = flat.width if isinstance(start, Random) else math.inf
    flow = _GENEROUS * mobility_range(field)[1] * job.time.end
    if group.equation.is_conserved:  # Lifshitz and Slyozov
        return min(box, (first**3 + flow * flat.tension / (flat.phases[1] - flat.phases[0]) ** 2) ** (1 / 3))
    return min(box, math.sqrt(first**2 + flow * 2 * field.gamma1))  # Allen and Cahn
