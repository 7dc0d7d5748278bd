"""Equilibrium in a uniform medium, one wave at a time.

On the staggered grid a difference has the symbol k = (2/h) sin(kh/2), and a wave's displacement solves
(kᵀ C k) u = f. With the signs of the kᵢ taken into the unknowns, that system is real, and the same for a
wave and its mirror images. So the cosine and Hartley transforms serve.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from distpf.compiled import inlined
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.grid.transform import Transform
from distpf.solvers.elastic.problem import Moduli

Vector = tuple[float, float, float]


class Axis(NamedTuple):
    """This rank's waves along one axis."""

    k: Field  # times the least spacing
    image: NDArray[np.intp]  # the place of the wave −k
    odd: Field  # ± cos(kh/2), with the sign of k: what a mean over two neighbours makes of the image


class Waves:
    """A transform of all axes that keeps each wave on the rank of its mirror images."""

    forward: Callable[[Field, Field], None]
    inverse: Callable[[Field, Field], None]

    def __init__(self, grid: Grid) -> None:
        transform = Transform(grid, keeps_pairs=True)
        self.forward, self.inverse, box = transform.forward, transform.inverse, transform.layout.box
        self.shape, self._stays = transform.layout.local_shape, grid.comm.size == 1
        self.has_mean = all(cells.start == 0 < cells.stop for cells in box)  # as its first coefficient

        def along(axis: int) -> Axis:
            place = np.arange(box[axis].start, box[axis].stop)
            sign = np.where((place % 2 == 1) | (place == 0), 1, -1)
            is_paired = grid.periodic[axis] & (place > 0) & (place + sign < grid.shape[axis])
            return Axis(
                k=np.sqrt(transform.eigenvalues[axis]) * unit_length(grid),
                image=place - box[axis].start + sign * is_paired,
                odd=sign * np.cos(transform.wavenumbers[axis] * grid.spacing[axis] / 2),
            )

        self.axes = (along(2), along(1), along(0))  # x first

    def room(self, blocks: Field, spare: Field) -> Field:
        """For the coefficients of these blocks: their own memory if that fits, or else part of `spare`."""
        return blocks if self._stays else spare[: len(blocks)]


class LineWaves(Waves):
    """On a line all waves but the mean answer alike, so any basis that begins with the constant will do.

    A Householder reflection gives one, without bringing the line to one rank.
    """

    def __init__(self, grid: Grid) -> None:
        self.forward = self.inverse = self._reflect
        self._grid, self.shape, self._stays = grid, grid.local_shape, True
        self.has_mean = grid.comm.rank == 0
        x, y, z = (
            Axis(np.full(own, float(n > 1)), np.arange(own, dtype=np.intp), np.ones(own))
            for n, own in zip(grid.shape[::-1], self.shape[::-1], strict=True)
        )
        self.axes = (x, y, z)

    def _reflect(self, source: Field, out: Field) -> None:
        """Along the first cell's unit vector less the constant one."""
        even = float(np.prod(self._grid.shape)) ** -0.5
        total, first = self._grid.sum([source.sum(), source[0, 0, 0] * self.has_mean])
        amount = (first - even * total) / (1 - even) if even < 1 else 0.0
        np.add(source, amount * even, out=out)
        out[0, 0, 0] -= amount * self.has_mean


def is_line(grid: Grid) -> bool:
    return sum(n > 1 for n in grid.shape) < 2


def unit_length(grid: Grid) -> float:
    """Displacements are counted in it, so that no product of moduli and wavenumbers overflows."""
    return min([h for h, n in zip(grid.spacing, grid.shape, strict=True) if n > 1] or [1.0])


@inlined
def displacement(moduli: Moduli, k: Vector, f: Vector) -> Vector:
    """By Cramer's rule. It is 0 for k = 0."""
    (bulk, tetragonal, c44), (kx, ky, kz), (fx, fy, fz) = moduli, k, f
    c11, c12 = (bulk + 2 * tetragonal) / 3, (bulk - tetragonal) / 3
    x2, y2, z2, across = kx * kx, ky * ky, kz * kz, c12 + c44
    xx, yy, zz = c11 * x2 + c44 * (y2 + z2), c11 * y2 + c44 * (x2 + z2), c11 * z2 + c44 * (x2 + y2)
    xy, xz, yz = across * kx * ky, across * kx * kz, across * ky * kz
    axx, ayy, azz = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    axy, axz, ayz = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    determinant = xx * axx + xy * axy + xz * axz
    scale = 1 / determinant if determinant > 0 else 0.0
    return (
        scale * (axx * fx + axy * fy + axz * fz),
        scale * (axy * fx + ayy * fy + ayz * fz),
        scale * (axz * fx + ayz * fy + azz * fz),
    )


@inlined
def normal_stress(bulk: float, tetragonal: float, strain: Vector) -> Vector:
    xx, yy, zz = strain
    pressure = (bulk - tetragonal) * (xx + yy + zz) / 3
    return pressure + tetragonal * xx, pressure + tetragonal * yy, pressure + tetragonal * zz
