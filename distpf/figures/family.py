"""A family as one map: each member has a colour, and where there is none it is white.

Conserved members are fractions, whose colours mix. Others mark grains, which get a dark outline.
"""

from collections.abc import Iterable
from colorsys import hls_to_rgb
from typing import NamedTuple

import numpy as np
from matplotlib.colors import to_rgb

from distpf.figures.grain_map import grain_map
from distpf.job import Job
from distpf.job.analysis import AnalysisSettings
from distpf.measures.dominant import DominantMembers
from distpf.model.subject import Subject, subject

_FEW = ("#4C9BE8", "#F5B83D", "#E0605A", "#52B788", "#A883DB", "#F2A0C8")  # none is grey, as the solid is
_GOLDEN = 0.381966
_DARKEST, _CLOSE = 0.7, 0.3  # a boundary's shade, and the lead below which a cell is on it


class Map(NamedTuple):
    colours: np.ndarray  # red, green and blue along a last axis; NaN in the solid
    owners: np.ndarray  # as measures divide the family: a member's number, or 0; a sparse grain's, or −1
    depth: np.ndarray  # positive where there is an owner


def palette(count: int) -> np.ndarray:
    if count <= len(_FEW):
        return np.array([to_rgb(colour) for colour in _FEW[:count]])
    return np.array([hls_to_rgb((0.58 + _GOLDEN * n) % 1, 0.52 + 0.14 * (n % 3), 0.55) for n in range(count)])


def owner_name(shown: Subject) -> str:
    return f"{'grain' if shown.is_sparse else 'member'} of {shown.name}"


def settings_for(job: Job, shown: Subject) -> AnalysisSettings:
    """Those of [analysis] are for the field that it measures."""
    return job.analysis if job.analysis and subject(job).name == shown.name else AnalysisSettings()


def family_map(job: Job, shown: Subject, members: Iterable[np.ndarray]) -> Map:
    """It holds one member's values at a time."""
    if shown.is_sparse:
        return Map(*grain_map(job, shown, *members))
    low, high = wells = shown.group.wells
    are_fractions = shown.group.equation.is_conserved
    for place, (values, colour) in enumerate(zip(members, palette(len(shown.members)), strict=True)):
        share = ((values - low) / (high - low)).astype(np.float32)
        if place == 0:
            dominant, ink = DominantMembers(share.shape, np.float32), np.zeros((*share.shape, 3), np.float32)
            weights = np.full_like(share, 1e-20)
        dominant.add(share)
        weights += (weight := share.clip(0, None) ** (2 if are_fractions else 6))
        ink += weight[..., None] * (1 - colour).astype(np.float32)
    cover = dominant.total.clip(0, 1)
    colours = 1 - ink * (cover / weights)[..., None]
    if not are_fractions:
        is_close = np.exp(-(((dominant.first - dominant.second) / _CLOSE) ** 2))
        colours *= (1 - _DARKEST * is_close * cover**2)[..., None]
    level = (settings_for(job, shown).level(wells) - low) / (high - low)
    return Map(colours.clip(0, 1), dominant.owners(level), dominant.total - level)
