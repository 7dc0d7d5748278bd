"""Which grains of a map touch, and over what area.

A patch of unit area and normal n becomes a staircase of area Σ |nₐ|, so each cell face is divided by that.
The normal is the gradient of a smoothed function that is 1 in one of the face's two grains, −1 in the other,
and 0 in any third. Weights of |nₐ|, as in interface.py, would give 3% too much on a map with no diffuse edge.
"""

import math
from collections.abc import Sequence

import numpy as np

from distpf.compiled import kernel
from distpf.measures.ledger import Columns, by_key, joined
from distpf.storage.tiling import slabs

SOLID, MATRIX = -2, -1  # beside the numbers of grains
MARGIN = 2  # cells that the normal needs around a block

_NUMBER_BITS = 31
_QUANTA = 2**20  # in the largest cell face: whole numbers add up alike on any number of ranks
# The weights of a smoothed value and of its slope, along a face's axis and across it.
_ALONG = np.array([[1, 3, 3, 1], [-2, -2, 2, 2]]) / 8
_ACROSS = np.array([[1, 4, 6, 4, 1], [-2, -4, 0, 4, 2]]) / 16
_FLAT = np.array([[1.0], [0.0]])


def pair_of(keys: np.ndarray) -> Columns:
    """The lower, which may be SOLID or MATRIX, and the higher, which is a grain."""
    return keys >> _NUMBER_BITS, keys & (2**_NUMBER_BITS - 1)


def area_quantum(spacing: Sequence[float], margins: Sequence[int]) -> float:
    finest = min((h for h, margin in zip(spacing, margins, strict=True) if margin), default=1.0)
    return math.prod(spacing) / finest / _QUANTA


def contacts(padded: np.ndarray, margins: Sequence[int], spacing: Sequence[float]) -> Columns:
    """A key for each pair that meets at an upper face of the block's cells, and its area in quanta."""
    block = tuple(slice(margin, size - margin) for margin, size in zip(margins, padded.shape, strict=True))
    strides = np.array([math.prod(padded.shape[axis + 1 :]) for axis in range(3)])
    axes = [axis for axis in range(3) if margins[axis]]
    stencils = [_stencil(axis, axes, strides, spacing) for axis in axes]
    found: list[Columns] = [(np.empty(0, np.int64),) * 2]
    for _, slab in slabs(block):
        ends = np.array([(part.start, part.stop) for part in slab])
        keys, areas = np.empty((2, len(axes) * np.diff(ends).prod()), np.int64)
        count = 0
        for axis, (offsets, weights) in zip(axes, stencils, strict=True):
            face = math.prod(spacing) / spacing[axis] / area_quantum(spacing, margins)
            count = _list_faces(
                padded.ravel(), ends, strides, strides[axis], offsets, weights, face, keys, areas, count
            )
        found.append(by_key((keys[:count], areas[:count])))
    return joined(found)


def _stencil(axis: int, axes: list[int], strides: np.ndarray, spacing: Sequence[float]) -> Columns:
    """The cells around the face above a cell, as steps in the flat array, and their weights in a gradient."""
    tables = [_ALONG if a == axis else _ACROSS if a in axes else _FLAT for a in range(3)]
    steps = [(np.arange(n := t.shape[1]) - (n - 1) // 2) * s for t, s in zip(tables, strides, strict=True)]
    weights = [
        np.einsum("k,j,i->kji", *(table[int(a == along)] for a, table in enumerate(tables))).ravel()
        / spacing[along]
        for along in range(3)
    ]
    return np.add.outer(np.add.outer(*steps[:2]), steps[2]).ravel(), np.array(weights)


@kernel
def _list_faces(
    grain: np.ndarray,
    ends: np.ndarray,
    strides: np.ndarray,
    across: int,
    offsets: np.ndarray,
    weights: np.ndarray,
    face: float,
    keys: np.ndarray,
    areas: np.ndarray,
    count: int,
) -> int:
    for k in range(ends[0, 0], ends[0, 1]):
        for j in range(ends[1, 0], ends[1, 1]):
            row = k * strides[0] + j * strides[1]
            for cell in range(row + ends[2, 0], row + ends[2, 1]):
                here, there = grain[cell], grain[cell + across]
                if here == there or max(here, there) < 0:
                    continue
                gz = gy = gx = 0.0
                for n in range(offsets.size):
                    other = grain[cell + offsets[n]]
                    sign = int(other == there) - int(other == here)
                    gz += sign * weights[0, n]
                    gy += sign * weights[1, n]
                    gx += sign * weights[2, n]
                length = math.sqrt(gz * gz + gy * gy + gx * gx)
                share = length / (abs(gz) + abs(gy) + abs(gx)) if length > 0 else 1.0
                keys[count] = np.int64(min(here, there)) * 2**_NUMBER_BITS + max(here, there)
                areas[count] = int(face * share + 0.5)
                count += 1
    return count
