"""Voronoi grains, dealt to a family's members so that neighbours differ and like grains lie far apart.

Every rank works out all the grains, from the seed and the box alone.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree

from distpf.grid import cells
from distpf.grid.cells import Box
from distpf.job.initial import Grains
from distpf.job.limits import MAX_FIELDS
from distpf.job.sections import GridSettings
from distpf.job.values import BadKey

_REPAIR_MOVES = 10_000
_SPREADING_SWEEPS = 6


def grain_members(grid: GridSettings, grains: Grains, members: int) -> Callable[[Box], np.ndarray]:
    """A function from a tile to the member, counted from 0, that each cell is in."""
    axes = [axis for axis, n in enumerate(grid.cells) if n > 1] or [0]
    size = tuple(grid.size[axis] for axis in axes)
    periodic = tuple(grid.boundary[axis] == "periodic" for axis in axes)
    tree, colours = coloured_grains(size, periodic, grains.count, grains.seed, members)

    def member_at(tile: Box) -> np.ndarray:
        indices = np.ogrid[tile][::-1]
        along = [(indices[axis] + 0.5) * grid.spacing[axis] for axis in axes]
        points = np.stack([np.broadcast_to(x, cells.box_shape(tile)) for x in along], axis=-1)
        return colours[tree.query(points)[1]]

    return member_at


@lru_cache(maxsize=4)
def coloured_grains(
    size: tuple[float, ...], periodic: tuple[bool, ...], count: int, seed: int, colours: int
) -> tuple[KDTree, np.ndarray]:
    """The grains' centres, measured from the box's corner, and a colour for each."""
    lengths = np.array(size)
    draws = np.random.Philox(key=seed).random_raw((count, len(size)))
    points = (draws >> np.uint64(12)) * math.ldexp(1, -52) * lengths
    tree = KDTree(points, boxsize=np.where(periodic, lengths, 3 * lengths))  # too long to wrap round
    if count <= colours:
        return tree, np.arange(count)
    touching = _neighbours(tree, lengths, periodic)
    found = _colour(touching, colours)
    if found is None:
        needed = int(_greedy(touching, MAX_FIELDS).max()) + 1
        while needed - 1 > colours and _colour(touching, needed - 1) is not None:
            needed -= 1
        raise BadKey(
            "count",
            f"is {colours}, and no way was found to put all neighbours among these {count:,} grains in "
            f"different members. Set it to {needed} or more.",
        )
    return tree, _spread(found, touching, tree, colours)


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


def _row(matrix: sparse.csr_array, grain: int) -> np.ndarray:
    return matrix.indices[matrix.indptr[grain] : matrix.indptr[grain + 1]]


def _greedy(touching: sparse.csr_array, colours: int) -> np.ndarray:
    """Brélaz's order: next the grain that sees the most colours. It takes the one that it sees least."""
    rows = [_row(touching, grain).tolist() for grain in range(touching.shape[0])]
    seen = [[0] * colours for _ in rows]
    found = [-1] * len(rows)
    queue = sorted((0, -len(row), grain) for grain, row in enumerate(rows))
    while queue:
        grain = heapq.heappop(queue)[2]
        if found[grain] >= 0:
            continue
        colour = found[grain] = seen[grain].index(min(seen[grain]))
        for other in rows[grain]:
            seen[other][colour] += 1
            if found[other] < 0 and seen[other][colour] == 1:
                heapq.heappush(queue, (seen[other].count(0) - colours, -len(rows[other]), other))
    return np.array(found)


def _colour(touching: sparse.csr_array, colours: int) -> np.ndarray | None:
    """Colours that differ between neighbours, if a tabu search from the greedy ones finds them."""
    found = _greedy(touching, colours)
    grains = np.arange(found.size)
    seen = touching @ np.eye(colours)[found]
    clashing = set(np.flatnonzero(seen[grains, found]).tolist())
    barred_until = np.zeros(seen.shape)
    chance = np.random.Generator(np.random.Philox(key=0))
    if len(clashing) > _REPAIR_MOVES // 10:
        return None
    for move in range(_REPAIR_MOVES):
        if not clashing:
            return found
        at = np.array(sorted(clashing))
        change = seen[at] - seen[at, found[at], None] + chance.random((at.size, colours))
        change[barred_until[at] > move] += 1e3
        change[np.arange(at.size), found[at]] = np.inf
        index, colour = divmod(int(change.argmin()), colours)
        grain, others = at[index], _row(touching, at[index])
        barred_until[grain, found[grain]] = move + 0.6 * at.size + 2 + 20 * chance.random()
        seen[others, found[grain]] -= 1
        seen[others, colour] += 1
        found[grain] = colour
        affected = np.append(others, grain)
        clashing.difference_update(affected.tolist())
        clashing.update(affected[seen[affected, found[affected]] > 0].tolist())
    return None


def _spread(found: np.ndarray, touching: sparse.csr_array, tree: KDTree, colours: int) -> np.ndarray:
    """Let grains of one colour repel each other; most of all if a single grain lies between them."""
    distance, nearest = (x[:, 1:] for x in tree.query(tree.data, k=min(3 * colours + 1, tree.n, 100)))
    push = (np.median(distance) / distance) ** 4
    rows = np.repeat(np.arange(tree.n), nearest.shape[1])
    weights = sparse.csr_array((push.ravel(), (rows, nearest.ravel())), shape=touching.shape)
    second = sparse.csr_array(touching @ touching)
    second.setdiag(0)
    weights = sparse.csr_array(weights + weights.T + 100 * second)
    for _ in range(_SPREADING_SWEEPS):
        before = found.copy()
        for grain in range(tree.n):
            row = slice(weights.indptr[grain], weights.indptr[grain + 1])
            cost = np.bincount(found[weights.indices[row]], weights.data[row], colours)
            cost[found[_row(touching, grain)]] = np.inf
            found[grain] = cost.argmin()
        if np.array_equal(before, found):
            break
    return found
