"""The memory of a sparse family, which is greatest when the first grains have grown their tails."""

import math
from contextlib import suppress

import numpy as np

from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.grid import cells
from distpf.initial.grain_numbers import grain_numbers
from distpf.job import Job
from distpf.model import FieldGroup
from distpf.model.tails import tails
from distpf.solvers.planning.rates import SINGLE, tolerance

_OF_A_CELL = 56  # bytes: the stencil's weights, the start's numbers, and a snapshot's blocks as they form
_UNKNOWN_SIDE = 10.0  # cells


def bytes_a_cell(job: Job, group: FieldGroup) -> float:
    return _OF_A_CELL + values_a_cell(job, group) * bytes_a_value(job, group)


def bytes_a_value(job: Job, group: FieldGroup) -> float:
    """For each of a patch's eight, whether it is an entry or not. A renewal holds two patterns at once."""
    levels, force, room, audit, pattern = 32, 8, 8 + 8 * (tolerance(job) <= SINGLE), 12, 9 + job.grid.ndim
    mobilities = 8 * (isinstance(group.mobility, Formula) + bool(group.boundaries))
    boundaries = 32 if group.boundaries and group.boundaries.energy != 1 else 0  # the force at four levels
    return levels + force + room + audit + pattern + mobilities + boundaries


def values_a_cell(job: Job, group: FieldGroup) -> float:
    """A grain is taken for a cube, which its tails make wider, and whole patches longer."""
    own, spacings = (
        tails(job, group),
        [h for h, n in zip(job.grid.spacing, job.grid.cells, strict=True) if n > 1],
    )
    side, reach = _side(job, group, spacings), own.usual_length * math.log(group.wells[1] / own.threshold)
    widths = [side + 2 * reach + 1.5 * own.rings * h for h in spacings]
    entries = math.prod(width / side for width in widths)
    patches = 1 + 8 * job.grid.spacing[0] / widths[0] if job.grid.cells[0] > 1 else 8
    return min(entries * patches, getattr(group.initial, "count", None) or math.inf)


def _side(job: Job, group: FieldGroup, spacings: list[float]) -> float:
    if count := getattr(group.initial, "count", None):
        return float((math.prod(spacings) * math.prod(job.grid.cells) / count) ** (1 / max(len(spacings), 1)))
    with suppress(InputError):  # the map may come from Python, or be gone since the run began
        blocks = [grain_numbers(job, group, box) for box in cells.sample(job.grid, in_blocks=True)]
        faces = sum(np.count_nonzero(np.diff(block, axis=axis)) for block in blocks for axis in range(3))
        return float(np.mean(spacings) * 1.25 * len(spacings) * sum(map(np.size, blocks)) / max(faces, 1))
    return _UNKNOWN_SIDE * max(spacings, default=1.0)
