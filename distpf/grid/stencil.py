"""The 3, 5 and 7-point stencil:  (∇·m∇u)ᵢ = Σ over faces  weight × mean of m × (neighbour − uᵢ).

Boundaries live in the weights: a no-flux wall has weight 0. Kernels take the stencil a row at a time
into a buffer that stays in cache, and do their own arithmetic on that.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

from distpf.compiled import INLINED, inlined, kernel
from distpf.grid.halo import Ghosted
from distpf.grid.layout import NO_FLUX, Field, Layout

Coefficient = float | Field
# Along z, y and x, each as (side, cell); then how many cells after a row's first have equal x weights.
Weights = tuple[Field, Field, Field, int]


class Mesh:
    """A layout with the widths of its cells. These are equal, except at block ends on coarse levels."""

    def __init__(self, layout: Layout, widths: list[Field]) -> None:
        self.layout = layout
        self.widths = widths
        self._box = layout.box
        self._inner = [self._axis_weights(axis) for axis in range(3)]
        self._no_flux = self._local(self._inner)

    @classmethod
    def uniform(cls, layout: Layout, spacing: tuple[float, ...]) -> "Mesh":
        return cls(layout, [np.full(size, h) for size, h in zip(layout.shape, spacing, strict=True)])

    def weights(self, slip: tuple[float, ...] = NO_FLUX) -> Weights:
        """This rank's weights, with each wall's ghost value a distance `slip` beyond the wall."""
        return self._no_flux if slip == NO_FLUX else self._local(self._with_walls(slip))

    def reach(self, slip: tuple[float, ...] = NO_FLUX) -> list[float]:
        """For each axis, half of Gershgorin's bound on the spectrum of −Δ: 2/h² on a plain grid."""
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
        for weights, width, length in zip(walled, self.widths, slip, strict=True):
            for side in (0, 1):
                weights[side, -side] += 1 / (width[-side] * (width[-side] / 2 + length))
        return walled

    def _local(self, weights: list[Field]) -> Weights:
        z, y, x = (np.ascontiguousarray(w[:, cells]) for w, cells in zip(weights, self._box, strict=True))
        even = np.all(x[:, 1:-1] == x[1, 0], axis=0)
        return z, y, x, int(np.cumprod(even).sum())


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


@inlined
def _unsigned(index: int) -> Any:
    """A signed index may wrap round, which turns vector loads into gathers."""
    return np.uintp(index)


@inlined
def _along_x(u: Ghosted, k: int, j: int, i: int) -> tuple[float, float]:
    values, _, _, faces = u
    last = values.shape[2] - 1
    left = values[k, j, i - 1] if i > 0 else faces[0, k, j]
    return left, values[k, j, i + 1] if i < last else faces[1, k, j]


@inlined
def _along_y(u: Ghosted, k: int, j: int) -> tuple[Field, Field]:
    values, _, faces, _ = u
    last = values.shape[1] - 1
    return values[k, j - 1] if j > 0 else faces[0, k], values[k, j + 1] if j < last else faces[1, k]


@inlined
def _along_z(u: Ghosted, k: int, j: int) -> tuple[Field, Field]:
    values, faces, _, _ = u
    last = values.shape[0] - 1
    return values[k - 1, j] if k > 0 else faces[0, j], values[k + 1, j] if k < last else faces[1, j]


@inlined
def helmholtz_row(
    out: Field,
    c: float,
    u: Ghosted,
    weights: Weights,
    d: Coefficient,
    scale: float,
    source: Coefficient,
    k: int,
    j: int,
) -> None:
    """out = d u − c Δu + scale × source along row (k, j). In one loop, the fields' loads overlap."""
    wz, wy, wx, even = weights
    row = u[0][k, j]
    n = row.size
    south, north = _along_y(u, k, j)
    ws, wn, w = wy[0, j], wy[1, j], wx[1, 0]
    for cell in range(even):
        west, i, east = _unsigned(cell), _unsigned(cell + 1), _unsigned(cell + 2)
        v = row[i]
        laplacian = w * ((row[west] - v) + (row[east] - v)) + ws * (south[i] - v) + wn * (north[i] - v)
        out[i] = at(d, k, j, i) * v - c * laplacian + scale * at(source, k, j, i)
    for rest in range(even, n):  # the cells that touch a ghost or a wider cell
        i = rest if rest > even else 0
        v = row[i]
        left, right = _along_x(u, k, j, i)
        laplacian = wx[0, i] * (left - v) + wx[1, i] * (right - v) + ws * (south[i] - v) + wn * (north[i] - v)
        out[i] = at(d, k, j, i) * v - c * laplacian + scale * at(source, k, j, i)
    if u[1].size:
        below, above = _along_z(u, k, j)
        wb, wa = c * wz[0, k], c * wz[1, k]
        for i in range(n):
            out[i] -= wb * (below[i] - row[i]) + wa * (above[i] - row[i])


@inlined
def laplacian_row(out: Field, u: Ghosted, weights: Weights, k: int, j: int) -> None:
    """out = Δu along row (k, j)."""
    helmholtz_row(out, -1.0, u, weights, 0.0, 0.0, 0.0, k, j)


@inlined
def _add_fluxes(out: Field, row: Field, m: Field, beside: Field, m_beside: Field, weight: float) -> None:
    for i in range(out.size):
        out[i] += 0.5 * weight * (m[i] + m_beside[i]) * (beside[i] - row[i])


@inlined
def divergence_row(out: Field, u: Ghosted, m: Ghosted | None, weights: Weights, k: int, j: int) -> None:
    """out = ∇·m∇u along row (k, j); None stands for m = 1."""
    if m is None:
        laplacian_row(out, u, weights, k, j)
        return
    wz, wy, wx, even = weights
    row, mr = u[0][k, j], m[0][k, j]
    n = row.size
    w = 0.5 * wx[1, 0]
    for west in range(even):
        i = west + 1
        out[i] = w * ((mr[west] + mr[i]) * (row[west] - row[i]) + (mr[i + 1] + mr[i]) * (row[i + 1] - row[i]))
    for rest in range(even, n):
        i = rest if rest > even else 0
        (left, right), (ml, mu) = _along_x(u, k, j, i), _along_x(m, k, j, i)
        out[i] = 0.5 * (
            wx[0, i] * (ml + mr[i]) * (left - row[i]) + wx[1, i] * (mu + mr[i]) * (right - row[i])
        )
    for side in (0, 1):
        _add_fluxes(out, row, mr, _along_y(u, k, j)[side], _along_y(m, k, j)[side], wy[side, j])
        if u[1].size:
            _add_fluxes(out, row, mr, _along_z(u, k, j)[side], _along_z(m, k, j)[side], wz[side, k])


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
    buffer: Field,
) -> None:
    """out = d u − c ∇·m∇u + scale × source. The buffer holds a row."""
    values = u[0]
    nz, ny, nx = values.shape
    for k in range(nz):
        for j in range(ny):
            if m is None:
                helmholtz_row(out[k, j], c, u, weights, d, scale, source, k, j)
                continue
            divergence_row(buffer, u, m, weights, k, j)
            for i in range(nx):
                out[k, j, i] = at(d, k, j, i) * values[k, j, i] - c * buffer[i] + scale * at(source, k, j, i)


@kernel
def dirichlet_sum(u: Ghosted, m: Ghosted | None, weights: Weights, buffer: Field) -> float:
    """This block's share of −Σ u ∇·m∇u, which over the whole grid is Σ m |∇u|²."""
    values = u[0]
    nz, ny, nx = values.shape
    total = 0.0
    for k in range(nz):
        for j in range(ny):
            divergence_row(buffer, u, m, weights, k, j)
            for i in range(nx):
                total -= values[k, j, i] * buffer[i]
    return total
