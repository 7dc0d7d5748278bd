"""Passes over the pairs of grains that share a strip. `bins` has an item for each, strip by strip."""

import math

import numpy as np
from numpy.typing import NDArray

from distpf.compiled import inlined, kernel
from distpf.grid.layout import Field
from distpf.grid.sparse.patches import patch
from distpf.grid.sparse.pattern import GRAIN_BITS, Pattern
from distpf.grid.sparse.strips import Indices, Marks
from distpf.lanes import WIDTH, filled, only, store, total

Bins = NDArray[np.uint16]
_TRACE = 1e-14  # of a grain's square in any entry, so that a sharp boundary has a pair too


class Pairs:
    def __init__(
        self, pattern: Pattern, orientations: Field, owners: Indices, symmetries: Field, bins: int
    ) -> None:
        """`owners` gives each patch its row of the quaternions. A pair's bin is that of sin(angle/2)."""
        self.active, strips = pattern.active, pattern.keys >> GRAIN_BITS
        self.edges = np.append(np.flatnonzero(np.diff(strips)) + 1, len(strips))
        counts = np.diff(self.edges)
        self.bins: Bins = np.empty((counts * (counts - 1) // 2).sum(), np.uint16)
        _find_bins(self.bins, self.edges, orientations, owners, np.ascontiguousarray(symmetries.T), bins)

    def energy(self, force: Field, u: Field, excess: Field) -> float:
        """Σ g uᵢ² uⱼ² over the pairs, and its derivative."""
        return float(_energy(force, u, self.edges, self.bins, excess))

    def mean(self, out: Field, levels: tuple[Field, Field], w: float, values: Field, well: float) -> None:
        """In each entry, the pairs' mean in its cell, weighted by uᵢ² uⱼ² at the extrapolated level."""
        _mean(out, *levels, w, 1 / well, self.active, self.edges, self.bins, values, values.max())


@kernel
def _find_bins(bins: Bins, edges: Indices, q: Field, owners: Indices, symmetries: Field, count: int) -> None:
    pair = 0
    for strip in range(edges.size - 1):
        for i in range(edges[strip], edges[strip + 1]):
            for j in range(edges[strip], i):
                w, x, y, z = _between(q[owners[i]], q[owners[j]])
                most = np.int64(0)  # the bits of a square, which order as it does, and vectorise
                for n in range(symmetries.shape[1]):
                    cosine = (
                        w * symmetries[0, n]
                        + x * symmetries[1, n]
                        + y * symmetries[2, n]
                        + z * symmetries[3, n]
                    )
                    most = max(most, np.float64(cosine * cosine).view(np.int64))
                bins[pair] = int(count * math.sqrt(max(1 - float(np.int64(most).view(np.float64)), 0.0)))
                pair += 1


@inlined
def _between(a: Field, b: Field) -> tuple[float, float, float, float]:
    """The quaternion a⁻¹ b."""
    return (
        a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3],
        a[0] * b[1] - a[1] * b[0] - a[2] * b[3] + a[3] * b[2],
        a[0] * b[2] - a[2] * b[0] - a[3] * b[1] + a[1] * b[3],
        a[0] * b[3] - a[3] * b[0] - a[1] * b[2] + a[2] * b[1],
    )


@kernel
def _energy(force: Field, u: Field, edges: Indices, bins: Bins, excess: Field) -> float:
    energy, pair = 0.0, 0
    store(force, 0, WIDTH, filled(0.0))
    for strip in range(edges.size - 1):
        of_strip = filled(0.0)
        for i in range(edges[strip], edges[strip + 1]):  # the force first holds Σ g uⱼ²
            square, felt = patch(u, i) * patch(u, i), filled(0.0)
            for j in range(edges[strip], i):
                g, pair = excess[bins[pair]], pair + 1
                felt += g * (patch(u, j) * patch(u, j))
                store(force, WIDTH * j, WIDTH, patch(force, j) + g * square)
            store(force, WIDTH * i, WIDTH, felt)
            of_strip += square * felt
        for i in range(edges[strip], edges[strip + 1]):
            store(force, WIDTH * i, WIDTH, 2.0 * patch(u, i) * patch(force, i))
        energy += total(of_strip)
    return energy


@kernel
def _mean(
    out: Field,
    now: Field,
    previous: Field,
    w: float,
    unit: float,
    active: Marks,
    edges: Indices,
    bins: Bins,
    values: Field,
    alone: float,
) -> None:
    pair = 0
    for strip in range(edges.size - 1):
        weights, weighted = filled(_TRACE**3), filled(_TRACE**3 * alone)
        for i in range(edges[strip], edges[strip + 1]):  # `out` first holds the squares
            u = unit * ((1 + w) * patch(now, i) - w * patch(previous, i))
            square = only(active[i], u * u + _TRACE)
            store(out, WIDTH * i, WIDTH, square)
            for j in range(edges[strip], i):
                weight = square * patch(out, j)
                weights, weighted, pair = weights + weight, weighted + values[bins[pair]] * weight, pair + 1
        for i in range(edges[strip], edges[strip + 1]):
            store(out, WIDTH * i, WIDTH, weighted / weights)
