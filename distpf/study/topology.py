"""The sides of a sparse family's grains, and von Neumann's law that in 2D dA/dt = slope × (sides − 6)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from distpf.grid.cells import space_of
from distpf.model.subject import subject
from distpf.storage.grains import GrainTable
from distpf.study.growth import GRAINS, SIDES, Interval, NoFit, Window, jackknife
from distpf.study.members import StudyRun
from distpf.study.theory import von_neumann_slope

_MOST_SIDES = 64  # a grain with more is a matrix that others lie in
_LEAST_GRAINS = 10
_LEAST_SURVIVING = 0.5  # from one measure to the next; if fewer do, sides have changed unseen


class VonNeumann(NamedTuple):
    """The arrays have an entry for each number of sides. A grain counts once between each two measures."""

    sides: np.ndarray
    grains: np.ndarray
    rate: np.ndarray  # their mean dA/dt
    scatter: np.ndarray  # and its standard deviation
    slope: float
    intercept: float
    interval: Interval  # of the slope
    theory: float | None


def mean_sides(members: Sequence[StudyRun], window: Window) -> float | None:
    sides, counts = (
        np.concatenate([member.measures[name][member.rows_within(window)] for member in members])
        for name in (SIDES, GRAINS.count)
    )
    known = np.isfinite(sides)
    return float(np.average(sides[known], weights=counts[known])) if known.any() else None


def sides_shares(members: Sequence[StudyRun], window: Window) -> np.ndarray:
    """Of the grains with 0, 1, … sides. They are all 0 if every grain is cut."""
    total = np.zeros(1)
    for member in members:
        for row in member.rows_within(window):
            counts = member.distributions(row).sides_share * member.measures[GRAINS.count][row]
            total = np.pad(total, (0, max(counts.size - total.size, 0)))
            total[: counts.size] += counts
    return total / (total.sum() or 1.0)


def fit_von_neumann(members: Sequence[StudyRun], window: Window) -> VonNeumann:
    """By least squares over all uncut grains that have as many sides at one measure as at the next."""
    job = members[0].run.job
    if not subject(job).is_sparse or space_of(job.grid).ndim != 2:
        raise NoFit('von Neumann\'s law is fitted in 2D, to a family with count = "grains"')
    moments = np.array([_moments(member, window) for member in members])
    if any(own[0].sum() < _LEAST_GRAINS or np.count_nonzero(own[0]) < 2 for own in moments):
        raise NoFit(
            "too few grains keep their sides from one late measure to the next for von Neumann's law; "
            "measure more often, or start from more grains"
        )

    def line(mean: np.ndarray) -> np.ndarray:
        counts, totals = mean[:2, sides := np.flatnonzero(mean[0] > 0)]
        return np.polyfit(sides, totals / counts, 1, w=np.sqrt(counts))

    pooled = moments.sum(axis=0)
    counts, totals, squares = pooled[:, sides := np.flatnonzero(pooled[0])]
    scatter = np.sqrt(np.maximum(squares / counts - (totals / counts) ** 2, 0))
    slope, intercept = map(float, line(pooled))
    interval = jackknife(lambda mean: line(mean)[0], moments)
    return VonNeumann(
        sides,
        counts.astype(int),
        totals / counts,
        scatter,
        slope,
        intercept,
        interval,
        von_neumann_slope(job),
    )


def _moments(member: StudyRun, window: Window) -> np.ndarray:
    """For each number of sides: the grains, and the sums of their dA/dt and of its square."""
    moments, times = np.zeros((3, _MOST_SIDES + 1)), member.measures["time"]
    thickness = space_of(member.run.job.grid).thickness
    tables = ((times[row], _table(member, row)) for row in member.rows_within(window))
    for (start, before), (end, after) in pairwise(tables):
        _, old, new = np.intersect1d(before.number, after.number, assume_unique=True, return_indices=True)
        if old.size >= _LEAST_SURVIVING * before.number.size:
            sides, is_cut = before.neighbours[old], before.is_cut[old] | after.is_cut[new]
            kept = (sides == after.neighbours[new]) & (sides <= _MOST_SIDES) & ~is_cut
            rates = (after.cells[new] - before.cells[old]) * after.cell_volume / thickness / (end - start)
            moments += [np.bincount(sides[kept], rates[kept] ** power, _MOST_SIDES + 1) for power in range(3)]
    return moments


def _table(member: StudyRun, row: int) -> GrainTable:
    if table := member.grains(row):
        return table
    raise NoFit(
        f"von Neumann's law needs the tables of grains, and {member.name} has not stored them; "
        "--snapshots measures them anew, if it is run without mpiexec"
    )
