"""How a grain fades away inside another, and so where a sparse family may leave it out."""

import math
from typing import NamedTuple

import numpy as np

from distpf.job import Job
from distpf.model.boundaries import pair_laws
from distpf.model.defaults import TOLERANCE
from distpf.model.description import FieldGroup
from distpf.model.grain_pair import grain_pair

COLUMNS = ("entries_per_cell", "dropped_energy")  # of series.csv
_THRESHOLD, _MOST_THRESHOLD = 6e-4, 1e-2  # of the upper well; the first at the default tolerance


class Tails(NamedTuple):
    threshold: float
    usual_length: float  # over which a tail falls by the factor e
    rings: int  # of cells that are kept around those above the threshold


def tails(job: Job, group: FieldGroup) -> Tails:
    """A tail ends about one length beyond the threshold, however many cells that is."""
    share = min(_THRESHOLD * ((job.time.tolerance or TOLERANCE) / TOLERANCE) ** 1.5, _MOST_THRESHOLD)
    pair = grain_pair(job, group)
    excess = pair_laws(job, group).excess if group.boundaries else np.zeros(1)
    lengths = np.sqrt(2 * group.gamma1 / (pair.tail_curvature + 2 * excess * pair.well**2))
    finest = min(
        h if cells > 1 else math.inf for h, cells in zip(job.grid.spacing, job.grid.cells, strict=True)
    )
    return Tails(share * pair.well, float(np.median(lengths)), max(round(lengths.max() / finest), 1))
