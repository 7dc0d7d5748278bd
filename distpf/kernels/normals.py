"""The passes for formulas in the normal. They read one member's padded block, a row at a time.

An absent axis is one whose neighbours lie 0 cells away, so the same loops serve every dimension.
"""

import math
from typing import Any

from distpf.compiled import Kernel, inlined, kernel
from distpf.expressions import Formula
from distpf.expressions.algebra import simplified
from distpf.expressions.angles import with_roots, without_angles
from distpf.grid.layout import Field
from distpf.kernels.cellwise import BLOCK, Cellwise, Constants, compiled
from distpf.kernels.passes import kernel_for
from distpf.model import Model
from distpf.model.anisotropy import with_slopes

Vector = tuple[float, float, float]  # x first

_UNDERFLOW = 1e-280  # of |∇φ|²


def gradient_force(model: Model, anisotropy: Formula, group: int, ndim: int) -> Kernel:
    """The derivative of  Σ over corners (γ1 a² − `at_corners`) |g|²  +  Σ over faces `on_faces` g².

    g is the gradient there. The sum is of degree 2 in φ, so it is (φ − `base`, force)/2, which is returned.
    """
    trees = list(map(with_roots, with_slopes(anisotropy.tree, anisotropy.parameters)))
    functions = compiled(model, {group: trees}, is_directed=True)
    a, by_nx, by_ny, by_nz = functions.functions[group]
    dy, dz = int(ndim > 1), int(ndim > 2)

    @inlined
    def flux_at(g: Vector, gamma1: float, at_corners: float, number: float, c: Constants) -> Vector:
        """The derivative of a corner's energy by g. Only the part of a's slope across n turns the normal."""
        n, length = _direction(g)
        at = (0.0, number, None, 0, c, n)  # a reads no field
        value, sx, sy, sz = a(*at), by_nx(*at), by_ny(*at), by_nz(*at)
        stretch, turn = 2 * (gamma1 * value * value - at_corners) * length, 2 * gamma1 * value * length
        along = stretch - turn * (sx * n[0] + sy * n[1] + sz * n[2])
        return along * n[0] + turn * sx, along * n[1] + turn * sy, along * n[2] + turn * sz

    def find_force(
        force: Field,
        phi: Field,
        walls: Any,
        flux: Field,
        spacing: Vector,
        weights: Vector,
        base: float,
        number: float,
        c: Constants,
    ) -> float:
        (nz, ny, nx), (gamma1, at_corners, on_faces) = force.shape, weights
        rx, ry, rz = 1 / spacing[0], 1 / spacing[1], 1 / spacing[2]
        qx, qy, qz, share, energy = flux[0], flux[1], flux[2], 0.5 ** (dy + dz), 0.0
        for k in range(nz + dz):
            for j in range(ny + dy):  # a row of corners, between four rows of cells
                p, q, r, s = phi[k, j], phi[k, j + dy], phi[k + dz, j], phi[k + dz, j + dy]
                for i in range(nx + 1):
                    gx = (p[i + 1] - p[i]) + (q[i + 1] - q[i]) + (r[i + 1] - r[i]) + (s[i + 1] - s[i])
                    gy = _rise(p, q, i) + _rise(r, s, i) if dy else 0.0
                    gz = _rise(p, r, i) + _rise(q, s, i) if dz else 0.0
                    g = gx * (rx / 4), gy * (ry / 4), gz * (rz / 4)
                    qx[i], qy[i], qz[i] = flux_at(g, gamma1, at_corners, number, c)
                # On a wall a corner counts half, and has each cell twice: only the flux across it is lost.
                qx[0], qx[nx] = 0.0 if walls[2, 0] else qx[0], 0.0 if walls[2, 1] else qx[nx]
                wx = share * rx
                wy = 0.0 if (j == 0 and walls[1, 0]) or (j == ny and walls[1, 1]) else share * ry
                wz = 0.0 if (k == 0 and walls[0, 0]) or (k == nz and walls[0, 1]) else share * rz
                if k < nz and j < ny:  # no corner has reached this row of cells yet
                    _laplacian(force[k, j], phi, k + dz, j + dy, dz, dy, -2 * on_faces, (rx, ry, rz))
                for kk in range(max(k - dz, 0), min(k + 1, nz)):
                    for jj in range(max(j - dy, 0), min(j + 1, ny)):
                        row, uy, uz = force[kk, jj], wy if jj == j else -wy, wz if kk == k else -wz
                        for i in range(nx):
                            row[i] += wx * (qx[i] - qx[i + 1])
                            row[i] += uy * (qy[i] + qy[i + 1]) if dy else 0.0
                            row[i] += uz * (qz[i] + qz[i + 1]) if dz else 0.0
                if k >= dz and j >= dy:  # and no more will reach this one
                    row = force[k - dz, j - dy]
                    for i in range(nx):
                        energy += (p[i + 1] - base) * row[i]
        return energy / 2

    return kernel_for(find_force, functions.identity, ndim)


def directed(model: Model, formula: Formula, group: int) -> Cellwise:
    tree = with_roots(without_angles(simplified(formula.tree), formula.parameters))
    return compiled(model, {group: [tree]}, is_directed=True)


def directed_extrapolation(values: Cellwise, group: int, ndim: int) -> Kernel:
    """One member's α × a function at φⁿ − β × the same at φⁿ⁻¹, clipped at 0, both with the normal of `phi`.

    The normal's sharpness is a half where |∇φ| is `faint`.
    """
    prepare, (function,) = values.prepare, values.functions[group]
    dy, dz = int(ndim > 1), int(ndim > 2)

    def extrapolate(
        out: Field,
        phi: Field,
        spacing: Vector,
        faint: float,
        levels: Any,
        member: int,
        shared: Field,
        c: Constants,
    ) -> None:
        (nz, ny, nx), (now, previous, alpha, beta) = out.shape, levels
        rx, ry, rz = 0.5 / spacing[0], 0.5 / spacing[1], 0.5 / spacing[2]
        number, at_now, at_previous = float(member - c.groups[group].first + 1), shared[0], shared[1]
        for k in range(nz):
            for j in range(ny):
                for first in range(0, nx, BLOCK):
                    start, size = (k * ny + j) * nx + first, min(BLOCK, nx - first)
                    prepare(at_now, now, now, start, size, c)
                    prepare(at_previous, previous, previous, start, size, c)
                    row, own, before = out[k, j, first:], now[member, start:], previous[member, start:]
                    middle, south, north, below, above = _around(phi, k + dz, j + dy, dz, dy, first)
                    for i in range(size):
                        gy = (north[i + 1] - south[i + 1]) * ry if dy else 0.0
                        gz = (above[i + 1] - below[i + 1]) * rz if dz else 0.0
                        unit, length = _direction(((middle[i + 2] - middle[i]) * rx, gy, gz))
                        n = (*unit, length**2 / (length**2 + faint**2))
                        value = alpha * function(own[i], number, at_now, i, c, n)
                        value -= beta * function(before[i], number, at_previous, i, c, n)
                        row[i] = 0.0 if value <= 0 else value

    return kernel_for(extrapolate, values.identity, ndim)


@kernel
def extrapolate_into(padded: Field, now: Field, previous: Field, w: float) -> None:
    dz, dy = (padded.shape[0] - now.shape[0]) // 2, (padded.shape[1] - now.shape[1]) // 2
    for k in range(now.shape[0]):
        for j in range(now.shape[1]):
            row = padded[k + dz, j + dy, 1:]
            for i in range(now.shape[2]):
                row[i] = now[k, j, i] + w * (now[k, j, i] - previous[k, j, i])


@inlined
def _direction(g: Vector) -> tuple[Vector, float]:
    """The normal, which is x where g is flat; and |g|."""
    square = g[0] * g[0] + g[1] * g[1] + g[2] * g[2]
    is_flat = square < _UNDERFLOW
    inverse = 0.0 if is_flat else 1 / math.sqrt(square)
    return (1.0 if is_flat else g[0] * inverse, g[1] * inverse, g[2] * inverse), square * inverse


@inlined
def _rise(low: Field, high: Field, i: int) -> float:
    """From one row to another, on both sides of a corner."""
    return float((high[i] - low[i]) + (high[i + 1] - low[i + 1]))


@inlined
def _around(phi: Field, k: int, j: int, dz: int, dy: int, i: int) -> tuple[Field, ...]:
    """A row from its i-th place on, and its neighbours along y and z."""
    return phi[k, j, i:], phi[k, j - dy, i:], phi[k, j + dy, i:], phi[k - dz, j, i:], phi[k + dz, j, i:]


@inlined
def _laplacian(out: Field, phi: Field, k: int, j: int, dz: int, dy: int, factor: float, r: Vector) -> None:
    middle, south, north, below, above = _around(phi, k, j, dz, dy, 0)
    wx, wy, wz = factor * r[0] ** 2, factor * r[1] ** 2, factor * r[2] ** 2
    for i in range(out.size):
        twice = 2 * middle[i + 1]
        along_y = wy * (south[i + 1] + north[i + 1] - twice) if dy else 0.0
        along_z = wz * (below[i + 1] + above[i + 1] - twice) if dz else 0.0
        out[i] = wx * (middle[i] + middle[i + 2] - twice) + along_y + along_z
