"""The 3, 5 and 7-point stencil:  (∇·m∇u)ᵢ = Σ over faces  weight × mean of m × (neighbour − uᵢ).

Boundaries live in the weights: a no-flux wall has weight 0, and so has a face of a solid cell. Kernels take
the stencil a row at a time into a buffer that stays in cache, and do their own arithmetic on that.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from distpf.compiled import INLINED, inlined, kernel
from distpf.grid.halo import Ghosted, beside
from distpf.grid.layout import NO_FLUX, Field, Layout
from distpf.lanes import WIDTH, Lanes, Pair, filled, load, load_from, only, store, total

Coefficient = float | Field
# Along z, y and x, each as (side, cell). A shape adds its open faces, and has kernels of its own.
Weights = tuple[Field, Field, Field] | tuple[Field, Field, Field, NDArray[np.uint8]]


class Mesh:
    """A layout with the widths of its cells. These are equal, except at block ends on coarse levels."""

    def __init__(self, layout: Layout, widths: list[Field], inside: Ghosted | None = None) -> None:
        self.layout, self.widths, self.inside = layout, widths, inside
        self._box, self._open = layout.box, None if inside is None else _open_faces(inside, layout.ndim)
        self._inner = [self._axis_weights(axis) for axis in range(3)]
        self._no_flux, self._no_flux_reach = self._local(self._inner), self._reach(NO_FLUX)

    @classmethod
    def uniform(cls, layout: Layout, spacing: tuple[float, ...], inside: Ghosted | None = None) -> "Mesh":
        return cls(layout, [np.full(size, h) for size, h in zip(layout.shape, spacing, strict=True)], inside)

    def weights(self, slip: tuple[float, ...] = NO_FLUX) -> Weights:
        """This rank's weights, with each wall's ghost value a distance `slip` beyond the wall."""
        return self._no_flux if slip == NO_FLUX else self._local(self._with_walls(slip))

    def reach(self, slip: tuple[float, ...] = NO_FLUX) -> list[float]:
        """For each axis, half of Gershgorin's bound on the spectrum of −Δ: 2/h² on a plain grid."""
        return self._no_flux_reach if slip == NO_FLUX else self._reach(slip)

    def _reach(self, slip: tuple[float, ...]) -> list[float]:
        return [
            float((walled + inner).sum(axis=0).max()) / 2
            for walled, inner in zip(self._with_walls(slip), self._inner, strict=True)
        ]

    def _axis_weights(self, axis: int) -> Field:
        width = self.widths[axis]
        weights = 2 / (width * np.stack([width + np.roll(width, 1), width + np.roll(width, -1)]))
        if not self.layout.periodic[axis] or width.size == 1:
            weights[0, 0] = weights[1, -1] = 0.0
        return weights

    def _with_walls(self, slip: tuple[float, ...]) -> list[Field]:
        walled = [weights.copy() for weights in self._inner]
        for wall, length in enumerate(slip):
            axis, side = divmod(wall, 2)
            width = self.widths[axis][-side]
            walled[axis][side, -side] += 1 / (width * (width / 2 + length))
        return walled

    def _local(self, weights: list[Field]) -> Weights:
        z, y, x = (np.ascontiguousarray(w[:, cells]) for w, cells in zip(weights, self._box, strict=True))
        return (z, y, x) if self._open is None else (z, y, x, self._open)


def _open_faces(inside: Ghosted, ndim: int) -> NDArray[np.uint8]:
    """A byte for each eight cells of a row and each of their sides."""
    nz, ny, nx = inside[0].shape
    faces = np.zeros((nz, ny, -(-nx // WIDTH), 6), np.uint8)
    for wall in range(6 - 2 * ndim, 6):
        is_open = np.logical_and(inside[0], beside(inside, *divmod(wall, 2)))
        faces[..., wall] = np.packbits(is_open, axis=2, bitorder="little")
    return faces


def at(coefficient: Coefficient, k: int, j: int, i: int) -> float:
    """A constant, or a field's value in a cell. Kernels are compiled apart for the two cases."""
    return coefficient if isinstance(coefficient, float) else coefficient[k, j, i]


@overload(at, jit_options=INLINED)
def _at(coefficient: Any, k: Any, j: Any, i: Any) -> Any:
    def constant(coefficient: Any, k: Any, j: Any, i: Any) -> Any:
        return coefficient

    def field(coefficient: Any, k: Any, j: Any, i: Any) -> Any:
        return coefficient[k, j, i]

    return field if isinstance(coefficient, types.Array) else constant


def lanes_of(values: Any, offset: int, count: int) -> Lanes:
    """Of a `Coefficient`, or of a field and a constant to add to it."""
    raise NotImplementedError


@overload(lanes_of, jit_options=INLINED, strict=False)
def _lanes_in_kernels(values: Any, offset: Any, count: Any) -> Any:
    if isinstance(values, types.Array):
        return lambda values, offset, count: load(values, offset, count)
    if isinstance(values, types.BaseTuple):
        return lambda values, offset, count: load(values[0], offset, count) + values[1]
    return lambda values, offset, count: filled(values)


@inlined
def _around(u: Ghosted, k: int, j: int, i: int, count: int, is_at_end: bool) -> tuple[Lanes, ...]:
    """The neighbours of eight cells from (k, j, i) on, at places 2 × axis + side; and last the cells."""
    values, z, y, x = u
    nz, ny, nx = values.shape
    row, ghost = k * ny + j, nx - 1 - i
    here = row * nx + i
    if is_at_end:
        west = load_from(values, here - 1, i == 0, count) + load(x, row, i == 0)
        east = load(values, here + 1, ghost) + load_from(x, nz * ny + row - ghost, ghost, ghost + 1)
    else:
        west, east = load(values, here - 1, WIDTH), load(values, here + 1, WIDTH)
    south = load(values, here - nx, count) if j > 0 else load(y, k * nx + i, count)
    north = load(values, here + nx, count) if j < ny - 1 else load(y, (nz + k) * nx + i, count)
    below = above = centre = load(values, here, count)
    if z.size:
        below = load(values, here - ny * nx, count) if k > 0 else load(z, j * nx + i, count)
        above = load(values, here + ny * nx, count) if k < nz - 1 else load(z, (ny + j) * nx + i, count)
    return below, above, south, north, west, east, centre


def _if_open(flux: Lanes, weights: Weights, k: int, j: int, i: int, wall: int) -> Lanes:
    raise NotImplementedError


@overload(_if_open, jit_options=INLINED, strict=False)
def _if_open_in_kernels(flux: Any, weights: Any, k: Any, j: Any, i: Any, wall: Any) -> Any:
    if len(weights) == 3:
        return lambda flux, weights, k, j, i, wall: flux
    return lambda flux, weights, k, j, i, wall: only(
        weights[3][k, j, np.uint64(i // WIDTH), np.uint64(wall)], flux
    )


@inlined
def _divergence(
    u: Ghosted, m: Ghosted | None, weights: Weights, k: int, j: int, i: int, count: int, is_at_end: bool
) -> Lanes:
    """∇·m∇u in eight cells. None stands for m = 1."""
    wz, wy, wx = weights[0], weights[1], weights[2]
    us = _around(u, k, j, i, count, is_at_end)
    ms = us if m is None else _around(m, k, j, i, count, is_at_end)

    def flux(wall: int) -> Lanes:
        mobility = filled(1.0) if m is None else 0.5 * (ms[6] + ms[wall])
        return _if_open((us[wall] - us[6]) * mobility, weights, k, j, i, wall)

    net = load(wx, i, count) * flux(4) + load(wx, wx.shape[1] + i, count) * flux(5)
    net += wy[0, j] * flux(2) + wy[1, j] * flux(3)
    return net + wz[0, k] * flux(0) + wz[1, k] * flux(1) if u[1].size else net


@inlined
def stencil_row(
    out: Field,
    c: float,
    u: Ghosted,
    m: Ghosted | None,
    weights: Weights,
    d: Coefficient,
    scale: float,
    source: Coefficient,
    k: int,
    j: int,
    first: Coefficient = 0.0,
    second: Coefficient = 0.0,
) -> Pair:
    """out = d u − c ∇·m∇u + scale × source along row (k, j). Returns its products with two more fields."""
    _, ny, nx = u[0].shape

    def cells(i: int, count: int, is_at_end: bool, sums: Pair) -> Pair:
        cell = (k * ny + j) * nx + i
        value = lanes_of(d, cell, count) * load(u[0], cell, count) + scale * lanes_of(source, cell, count)
        value -= c * _divergence(u, m, weights, k, j, i, count, is_at_end)
        store(out, i, count, value)
        return sums[0] + value * lanes_of(first, cell, count), sums[1] + value * lanes_of(second, cell, count)

    last = (nx - 1) // WIDTH * WIDTH
    sums = cells(0, nx, True, (filled(0.0), filled(0.0)))
    for i in range(WIDTH, last, WIDTH):
        sums = cells(i, WIDTH, False, sums)
    return cells(last, nx - last, True, sums) if last else sums


@kernel
def stencil_sum(
    out: Field,
    c: float,
    u: Ghosted,
    m: Ghosted | None,
    weights: Weights,
    d: Coefficient,
    scale: float,
    source: Coefficient,
) -> None:
    """out = d u − c ∇·m∇u + scale × source."""
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            stencil_row(out[k, j], c, u, m, weights, d, scale, source, k, j)


@kernel
def stencil_products(
    out: Field,
    c: float,
    u: Ghosted,
    m: Ghosted | None,
    weights: Weights,
    d: Coefficient,
    scale: float,
    source: Coefficient,
    first: Field,
    second: Coefficient | tuple[Field, float],
) -> tuple[float, float]:
    """The same, and this block's Σ out × first and Σ out × second. To keep no more, give `out` one row."""
    with_first = with_second = filled(0.0)
    for k in range(first.shape[0]):
        for j in range(first.shape[1]):
            row = out[min(k, out.shape[0] - 1), min(j, out.shape[1] - 1)]
            sums = stencil_row(row, c, u, m, weights, d, scale, source, k, j, first, second)
            with_first, with_second = with_first + sums[0], with_second + sums[1]
    return total(with_first), total(with_second)
