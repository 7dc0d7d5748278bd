"""A colour, or member of a family, for each grain: neighbours differ, and like grains lie far apart."""

import heapq

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from distpf.job.limits import MAX_FIELDS
from distpf.job.values import BadKey

_REPAIR_MOVES = 10_000
_SPREADING_SWEEPS = 6
_MOST_NEIGHBOURS = 200  # one with more is a matrix, and the grains in it are not near each other


def colour_grains(touching: sparse.csr_array, tree: KDTree, colours: int) -> np.ndarray:
    """A colour for each grain, from 0. If they are too few, the refusal says how many will do."""
    if tree.n <= colours:
        return np.arange(tree.n)
    if (found := _colour(touching, colours)) is not None:
        return _spread(found, touching, tree, colours)
    found = _greedy(touching, MAX_FIELDS)
    if (found[touching.nonzero()[0]] == found[touching.nonzero()[1]]).any():
        fix = f"Even {MAX_FIELDS}, the limit, are too few. Give each connected grain a number of its own."
    else:
        needed = int(found.max()) + 1
        while needed - 1 > colours and _colour(touching, needed - 1) is not None:
            needed -= 1
        fix = f"Set it to {needed} or more."
    raise BadKey(
        "count",
        f"is {colours}, and no way was found to put all neighbours among these {tree.n:,} grains in "
        f"different members. {fix}",
    )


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
    between = np.flatnonzero(np.diff(touching.indptr) <= _MOST_NEIGHBOURS)
    second = sparse.csr_array(touching[:, between] @ touching[between])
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
