"""Voronoi grains, dealt to a family's members.

Every rank works out all the grains, from the seed and the box alone.
"""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.initial.colouring import colour_grains
from distpf.initial.voronoi import Voronoi, drawn_points, tree_of
from distpf.job.initial import Grains
from distpf.job.sections import GridSettings


def grain_members(grid: GridSettings, grains: Grains, members: int) -> Callable[[Box], np.ndarray]:
    """A function from a tile to the member, counted from 0, that each cell is in."""
    assert grains.count
    nearest = Voronoi(grid, grains.count, grains.seed, cells.whole(grid))
    size, periodic = tuple(nearest.lengths.tolist()), tuple(nearest.periodic.tolist())
    _, colours = coloured_grains(size, periodic, grains.count, grains.seed, members)
    return lambda tile: colours[nearest(tile)]


@lru_cache(maxsize=4)
def coloured_grains(
    size: tuple[float, ...], periodic: tuple[bool, ...], count: int, seed: int, colours: int
) -> tuple[KDTree, np.ndarray]:
    """The grains' centres, measured from the box's corner, and a colour for each."""
    lengths = np.array(size)
    tree = tree_of(np.concatenate(list(drawn_points(lengths, count, seed))), lengths, periodic)
    if count <= colours:
        return tree, np.arange(count)
    return tree, colour_grains(_neighbours(tree, lengths, periodic), tree, colours)


def _neighbours(tree: KDTree, lengths: np.ndarray, periodic: tuple[bool, ...]) -> sparse.csr_array:
    """Which grains share a face: Delaunay's edges, with the centres repeated or mirrored past each side."""
    points, owners = tree.data, np.arange(tree.n)
    margin = 2 * _largest_gap(tree, lengths) if tree.n > 30 else math.inf
    for axis, (length, wraps) in enumerate(zip(lengths, periodic, strict=True)):
        x = points[:, axis]
        copies = np.concatenate([x, x - length, x + length] if wraps else [x, -x, 2 * length - x])
        points, owners = np.tile(points, (3, 1)), np.tile(owners, 3)
        points[:, axis] = copies
        near = (copies > -margin) & (copies < length + margin)
        points, owners = points[near], owners[near]
    if len(lengths) == 1:
        order = np.argsort(points[:, 0])
        simplices = np.column_stack([order[:-1], order[1:]])
    else:
        simplices = Delaunay(points / lengths.max(), qhull_options="QJ Qbb").simplices
    ends = np.concatenate([simplices[:, pair] for pair in itertools.permutations(range(len(lengths) + 1), 2)])
    a, b = owners[ends[ends[:, 0] < tree.n]].T  # the grains themselves come first
    a, b = a[a != b], b[a != b]
    edges = sparse.csr_array((np.ones(a.size), (a, b)), shape=(tree.n, tree.n))
    return sparse.csr_array((edges + edges.T).sign())


def _largest_gap(tree: KDTree, lengths: np.ndarray) -> float:
    """At least the distance from any point of the box to its grain's centre."""
    counts = np.ones(len(lengths), dtype=int)
    while counts.prod() < 8 * tree.n:
        counts[np.argmax(lengths / counts)] *= 2
    probes = (np.indices(tuple(counts)).reshape(len(lengths), -1).T + 0.5) * lengths / counts
    return float(tree.query(probes)[0].max() + np.linalg.norm(lengths / counts) / 2)
