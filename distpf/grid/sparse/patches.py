"""The entries that there are at present, and the stencil on them. Their values are flat rows of patches."""

from typing import NamedTuple

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.grid.sparse.border import Border
from distpf.grid.sparse.pattern import GRAIN_BITS, NOTHING, Pattern, Table
from distpf.grid.sparse.strips import Indices, Marks, Strips
from distpf.lanes import WIDTH, Lanes, ahead, behind, filled, load, total


class Stencil(NamedTuple):
    keys: Indices
    active: Marks
    neighbours: Table
    weights: tuple[float, ...]  # along x, y and z
    reach: Field


class Patches:
    """Every method is collective."""

    def __init__(self, grid: Grid) -> None:
        self.strips = Strips(grid)
        self.border = Border(grid, self.strips)
        self.adopt(Pattern(self.strips, NOTHING, []))

    def adopt(self, pattern: Pattern) -> None:
        self.pattern, strips = pattern, self.strips
        self.border.link(pattern)
        self.stencil = Stencil(pattern.keys, pattern.active, pattern.neighbours, strips.weights, strips.reach)

    def around(self, marks: Marks, rings: int) -> Pattern:
        """The entries that are at most so many faces away from a marked one."""
        pattern = self.pattern
        for _ in range(rings):
            pattern = pattern.grown(marks, self.border.touched(pattern, marks))
            marks = pattern.active
        return pattern

    def squared_gradient(self, u: Field) -> float:
        """This rank's share of Σ |∇u|²."""
        return -float(_with_laplacian(u, self.border.ghosts(u), self.stencil))


@inlined
def patch(u: Field, p: int) -> Lanes:
    return load(u, WIDTH * np.int64(p), WIDTH)


@inlined
def adjacent(u: Field, s: Stencil, p: int) -> Lanes:
    """The part of Δu that comes from the entries of this block. A cell that is no entry gets any value."""
    own, near = patch(u, p), s.neighbours
    net = s.weights[0] * (behind(patch(u, near[p, 0]), own) + ahead(own, patch(u, near[p, 1])))
    for axis in range(1, len(s.weights)):
        net += s.weights[axis] * (patch(u, near[p, 2 * axis]) + patch(u, near[p, 2 * axis + 1]))
    return net - patch(s.reach, s.keys[p] >> GRAIN_BITS) * own


@inlined
def beyond(ghosts: Field, s: Stencil, p: int) -> Lanes:
    """The rest."""
    return patch(ghosts, s.neighbours[p, 2 * len(s.weights)])


@kernel
def _with_laplacian(u: Field, ghosts: Field, s: Stencil) -> float:
    product = 0.0
    for first in range(0, s.keys.size, 256):  # summed by blocks, it is good to a few ulps on any grid
        part = filled(0.0)
        for p in range(first, min(first + 256, s.keys.size)):
            part += patch(u, p) * (adjacent(u, s, p) + beyond(ghosts, s, p))
        product += total(part)
    return product
