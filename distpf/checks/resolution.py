"""Whether the grid can resolve the model."""

import math

from distpf.checks.coexistence import barrier_at_rest
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.defaults import barrier
from distpf.model.phases import between_phases
from distpf.model.profile import Profile, profile

CELLS_ACROSS_INTERFACE = 2.8  # "about three": PFHub 1 and the like are converged enough just below it


def interface_width(field: Profile) -> float:
    """The jump in φ over its steepest slope across a flat interface; infinite if f has no barrier."""
    phi, height = between_phases(field), barrier(field)
    return float(phi[-1] - phi[0]) * math.sqrt(field.gamma1 / height) if height > 0 else math.inf


def width_of(job: Job, group: FieldGroup) -> float:
    """Members that need not sum to one find a lower pass than trading places, so a lone one counts too."""
    if not group.gamma1:
        return math.inf
    if height := barrier_at_rest(job, group):
        return (group.wells[1] - group.wells[0]) * math.sqrt(group.mean_gamma1 / height)
    cuts = (None, 0) if group.count and not (group.sum_to_one or group.is_sparse) else (None,)
    widths = [interface_width(profile(job, group, member)) for member in cuts]
    return max(filter(math.isfinite, widths), default=math.inf)


def thinnest_interface(job: Job) -> float:
    return min(width_of(job, group) for group in model_of(job).groups)


def coarsest_spacing(job: Job) -> float:
    return max((h for h, n in zip(job.grid.spacing, job.grid.cells, strict=True) if n > 1), default=0.0)


def resolution_warnings(job: Job) -> list[str]:
    width, spacing = thinnest_interface(job), coarsest_spacing(job)
    if width >= CELLS_ACROSS_INTERFACE * spacing:
        return []
    return [
        f"an interface is only {width / spacing:.2g} cells wide, and under about 3 it sticks to the grid; "
        f"use {3 * spacing / width:.2g} times the grid.cells along each axis, or a larger gamma1"
    ]
