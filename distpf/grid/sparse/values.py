"""Passes over a row of patches that need no stencil."""

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.grid.layout import Field
from distpf.grid.sparse.patches import patch
from distpf.grid.sparse.pattern import GRAIN_BITS, Pattern, Table
from distpf.grid.sparse.strips import Indices, Marks
from distpf.lanes import WIDTH, exceeding, only, store


@kernel
def mark_above(marks: Marks, u: Field, level: float) -> None:
    """Where |u| is."""
    for p in range(marks.size):
        marks[p] = exceeding(patch(u, p) * patch(u, p), level * level)


@kernel
def any_above(marks: Marks, u: Field, level: float) -> bool:
    """Whether |u| is, in a marked entry."""
    for p in range(marks.size):  # noqa: SIM110
        if marks[p] & exceeding(patch(u, p) * patch(u, p), level * level):
            return True
    return False


@kernel
def move(u: Field, sources: Table, active: Marks) -> None:
    """Give each patch the values of its source, in place. The sources rise, but for those that are 0."""
    for p in range(sources.size):
        if sources[p] >= p:
            _take(u, p, sources, active)
    for p in range(sources.size - 1, 0, -1):
        if sources[p] < p:
            _take(u, p, sources, active)


@inlined
def _take(u: Field, p: int, sources: Table, active: Marks) -> None:
    store(u, WIDTH * p, WIDTH, only(active[p], patch(u, sources[p])))


def leading_grains(pattern: Pattern, u: Field, least: float) -> Field:
    """In each cell the number of the largest, or −1 if they add up to no more than `least`."""
    numbers = pattern.strips.laid_out(np.float64(-1.0))
    _lead(numbers, pattern.keys, u, least)
    return np.ascontiguousarray(pattern.strips.block_of(numbers))


def square_sums(pattern: Pattern, u: Field) -> Field:
    sums = pattern.strips.laid_out(np.float64(0.0))
    _add_squares(sums, pattern.keys, u)
    return np.ascontiguousarray(pattern.strips.block_of(sums))


@kernel
def _lead(numbers: Field, keys: Indices, u: Field, least: float) -> None:
    first = 1
    for end in range(2, keys.size + 1):
        strip = keys[first] >> GRAIN_BITS
        if end < keys.size and keys[end] >> GRAIN_BITS == strip:
            continue
        for lane in range(WIDTH):
            leader, added = first, 0.0
            for p in range(first, end):
                leader = p if u[WIDTH * p + lane] > u[WIDTH * leader + lane] else leader
                added += u[WIDTH * p + lane]
            if added > least:
                numbers[strip, lane] = keys[leader] & (1 << GRAIN_BITS) - 1
        first = end


@kernel
def _add_squares(sums: Field, keys: Indices, u: Field) -> None:
    for p in range(keys.size):
        strip = keys[p] >> GRAIN_BITS
        store(sums, WIDTH * strip, WIDTH, patch(sums, strip) + patch(u, p) * patch(u, p))
