"""The true area of a shape's surface, from its staircase of closed faces.

The faces across an axis add up to the surface's shadow along it, |nᵢ| times its area. Weighted by |nᵢ| again,
those across all axes add up to the area itself.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from distpf.grid.layout import Box, Field

Indices = NDArray[np.intp]

MARGIN = 7  # cells of the level set that are needed around a block
_BLUR = 1.5  # in cells, to give a mask a normal


def true_surface(level: Field, core: Box, spacing: tuple[float, ...], is_mask: bool) -> tuple[Indices, Field]:
    """The cells of the `core` that touch the solid, as flat indices in it; and their area per cell volume."""
    from scipy import ndimage

    inside, axes = level > 0, [axis for axis in range(3) if level.shape[axis] > 1]
    if is_mask:
        blur = [_BLUR * (axis in axes) for axis in range(3)]
        level = ndimage.gaussian_filter(inside, blur, output=np.float32, truncate=(MARGIN - 2) / _BLUR)
    cells, areas = [np.empty(0, np.intp)], [np.empty(0)]
    for axis, way in itertools.product(axes, (-1, 1)):
        closed, others = inside & ~np.roll(inside, -way, axis), [other for other in axes if other != axis]
        where = np.nonzero(closed[core])
        at = np.ravel_multi_index(
            [index + part.start for index, part in zip(where, core, strict=True)], level.shape
        )
        beyond = at + way * level.strides[axis] // level.itemsize
        share = _normal_share(level, (at, beyond), axis, {along: spacing[along] for along in axes})
        cells.append(np.ravel_multi_index(where, closed[core].shape))
        areas.append(np.where(_in_flat_patch(closed, others).ravel()[at], 1.0, share) / spacing[axis])
    touching, place = np.unique(np.concatenate(cells), return_inverse=True)
    return touching, np.bincount(place, np.concatenate(areas)).astype(np.float64)


def _normal_share(
    level: Field, sides: tuple[Indices, Indices], axis: int, spacing: dict[int, float]
) -> Field:
    """|nᵢ| on the faces between these cells, from the central differences in both."""
    values, slopes = level.ravel(), {}
    for along, h in spacing.items():
        step = level.strides[along] // level.itemsize
        slopes[along] = (
            sum(values[cells + step] - values[cells - step].astype(np.float64) for cells in sides) / h
        )
    size = np.hypot.reduce(np.abs(list(slopes.values())))
    return np.divide(np.abs(slopes[axis]), size, out=np.ones_like(size), where=size > 0)


def _in_flat_patch(faces: NDArray[np.bool_], axes: list[int]) -> NDArray[np.bool_]:
    """Of seven faces each way. These count in full, which keeps a rectangle's corners sharp."""
    for combine, sign in ((np.logical_and, 1), (np.logical_or, -1)):
        for axis, shift in itertools.product(axes, (1, 2, 3)):
            faces = combine(faces, np.roll(faces, sign * shift, axis))
    return faces
