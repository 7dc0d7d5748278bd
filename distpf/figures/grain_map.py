"""A sparse family as a map: each grain has a colour that it keeps, and the boundaries are dark."""

from collections.abc import Sequence
from colorsys import hls_to_rgb
from functools import cache
from typing import Any

import numpy as np

from distpf.errors import InputError
from distpf.figures.pole_colours import pole_colours
from distpf.initial.orientations import orientations_of
from distpf.job import Job
from distpf.model import model_of
from distpf.model.crystal import symmetry_of
from distpf.model.subject import Subject

_COLOURS = 1021  # a prime, so that numbers in steps of ten or of 256 still differ
_DARKEST, _FULL_DIP = (
    0.65,
    0.46,
)  # a boundary's shade, and the fall of the sum of squares at which it has that
_MOST_OUTLINED = 0.5  # of the pixels: outlines that cover more would hide the colours
_MOST_ACROSS = 60  # grains that can be told apart in a picture
_INSET_CELLS, _LEAST_ACROSS = 160, 5


def is_by_orientation(colour: str, jobs: Sequence[Job]) -> bool:
    if colour not in ("number", "orientation"):
        raise InputError(f'colour must be "number" or "orientation", not {colour!r}')
    if colour == "orientation" and not any(model_of(job).grains for job in jobs):
        raise InputError('only a family with count = "grains" has orientations; leave the colour out')
    return colour == "orientation"


def grain_map(
    job: Job, shown: Subject, numbers: np.ndarray, squares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """As a `Map`."""
    owners = np.where(numbers >= 0, numbers, -1).astype(np.int32)
    order = (squares / shown.group.wells[1] ** 2).astype(np.float32)
    shade = ((1 - order) / _FULL_DIP).clip(0, 1) ** 4
    is_edge = _edges(owners) & (owners >= 0)
    if is_edge.mean() > _MOST_OUTLINED:
        shade[...] = 0
    elif is_edge.any() and shade[is_edge].mean() < 0.3:  # a sharp start, or a thinning that misses the dips
        shade[...] = is_edge
    colours = grain_colours(job, shown, owners) * (1 - _DARKEST * shade * (owners >= 0))[..., None]
    depth = np.maximum(abs(np.sqrt(order) - 0.5), 0.02)
    return colours, owners, np.where(owners >= 0, depth, -depth)


def grain_colours(job: Job, shown: Subject, numbers: np.ndarray) -> np.ndarray:
    """Along a new last axis. Where there is no grain it is white."""
    colours = np.ones((*numbers.shape, 3), np.float32)
    grains = numbers[numbers >= 0].astype(np.int32)
    if shown.by_orientation:
        distinct = np.unique(grains)
        own = pole_colours(orientations_of(job, shown.group)(distinct), symmetry_of(shown.group))
        colours[numbers >= 0] = own.astype(np.float32)[np.searchsorted(distinct, grains)]
    else:
        colours[numbers >= 0] = _palette()[grains % _COLOURS]
    return colours


def closer_look(
    index: tuple[Any, ...], owners: np.ndarray, cells: Sequence[int], axes: tuple[int, ...]
) -> tuple[Any, ...] | None:
    """If the map that `index` gave has too many grains to see, the index of a few near its lower left.

    Its size changes seldom, so that from one time to the next the grains are seen to grow.
    """
    is_grain = owners >= 0
    distinct = np.unique(owners[is_grain]).size
    if distinct <= _MOST_ACROSS**2:
        return None
    width = np.sqrt(np.prod([cells[axis] for axis in axes]) * is_grain.mean() / distinct)
    side = min(_INSET_CELLS, max(cells[axis] for axis in axes) // 4)
    while side < _LEAST_ACROSS * width:
        side *= 2
    places = np.argwhere(is_grain)
    middle = places[np.argmin(((places / owners.shape - 0.2) ** 2).sum(axis=1))]
    window = list(index)
    for axis, place in zip(axes, middle[::-1], strict=True):
        thinned, length = index[-1 - axis], min(side, cells[axis])
        start = int(np.clip(thinned.start + place * thinned.step - length // 2, 0, cells[axis] - length))
        window[-1 - axis] = slice(start, start + length, 1 + length // 512)
    return tuple(window)


def _edges(owners: np.ndarray) -> np.ndarray:
    """The cells on one side of each boundary."""
    is_edge = np.zeros(owners.shape, bool)
    for axis in range(owners.ndim):
        layers = np.moveaxis(owners, axis, 0)
        np.moveaxis(is_edge, axis, 0)[:-1] |= layers[1:] != layers[:-1]
    return is_edge


@cache
def _palette() -> np.ndarray:
    """Steps of irrational size, so that grains with near numbers are far apart in colour."""
    hue, light, full = (np.arange(_COLOURS) * step % 1 for step in (0.381966, 0.754878, 0.569840))
    return np.array(list(map(hls_to_rgb, hue, 0.45 + 0.35 * light, 0.45 + 0.3 * full)), np.float32)
