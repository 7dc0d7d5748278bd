"""The displacement that forces on the faces cause in a uniform medium. It preconditions `varying`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distpf.compiled import kernel
from distpf.grid import Grid
from distpf.grid.layout import Field, zeros
from distpf.solvers.elastic.problem import Moduli, stiffness_matrix
from distpf.solvers.elastic.staggered import Staggered
from distpf.solvers.elastic.waves import Waves, displacement

_LEAK = 1e-3  # of the least wavenumber: far above round-off, and too little to cost an iteration

Lines = tuple[Field, Field, Field]  # a value for each wave along x, y and z


class Green:
    """A difference along its own axis brings each component to the cells, where the transforms apply. Divided
    by its symbol, that is an orthogonal map. On a periodic axis it would lose the mean, so it leaks a little.
    """

    def __init__(self, grid: Grid, staggered: Staggered, axes: Sequence[int]) -> None:
        self._staggered, self._axes, self._waves = staggered, np.array(axes, np.intp), Waves(grid)
        self._room, self._rows = zeros((len(axes), *self._waves.shape)), zeros((3, self._waves.shape[2] + 8))
        self._stencils, gains = [], []
        for axis, (n, is_periodic) in enumerate(zip(grid.shape[::-1], grid.periodic[::-1], strict=True)):
            slope = staggered.slopes[axis] if n > 1 else 0.0
            leak = _LEAK * slope * 2 * math.pi / n * is_periodic if n > 1 else 1.0
            self._stencils.append((-slope, slope + leak))
            symbol = np.sqrt(self._waves.axes[axis].k ** 2 * (1 + leak / (slope or 1.0)) + leak**2)
            gains.append(1 / np.where(symbol > 0, symbol, math.inf))
        self._gains, self._k = tuple(gains), tuple(axis.k for axis in self._waves.axes)

    def __call__(self, moduli: Moduli, forces: Field, out: Field, spare: Field) -> None:
        waves = self._waves.room(out, self._room)
        for axis, force, block, coefficients in zip(self._axes, forces, out, waves, strict=True):
            self._staggered.to_cells(block, force, axis, self._stencils[axis])
            self._waves.forward(block, coefficients)
        _displace(waves, self._axes, moduli, self._k, self._gains, self._rows)
        for axis, block, coefficients in zip(self._axes, out, waves, strict=True):
            self._waves.inverse(coefficients, spare)
            self._staggered.to_faces(block, spare, axis, self._stencils[axis][::-1])


class LineGreen:
    """On a line, two running sums give the stress and the displacement. That of the last face is 0."""

    def __init__(self, grid: Grid, staggered: Staggered, axes: Sequence[int]) -> None:
        self._grid = grid
        self._components = [0 if grid.shape[2 - axis] > 1 else 3 for axis in axes]  # stretched, or sheared

    def __call__(self, moduli: Moduli, forces: Field, out: Field, spare: Field) -> None:
        grid, matrix = self._grid, stiffness_matrix(moduli)
        for c, force, block in zip(self._components, forces, out, strict=True):
            strain = (force - self._running_sum(force)) / matrix[c, c]
            strain -= grid.sum([strain.sum()])[0] / math.prod(grid.shape)
            block[...] = self._running_sum(strain)
            if grid.comm.rank == grid.comm.size - 1:
                block[-1, -1, -1] = 0.0

    def _running_sum(self, block: Field) -> Field:
        sums = np.cumsum(block)
        return sums.reshape(block.shape) + (self._grid.comm.exscan(sums[-1]) or 0.0)


@kernel
def _displace(coefficients: Field, axes: Any, moduli: Moduli, k: Lines, gains: Lines, rows: Field) -> None:
    """In place. A component that is not among `axes` has no force, and none is coupled to it."""
    x, y, z = rows[0], rows[1], rows[2]
    for plane, kz in enumerate(k[2]):
        for line, ky in enumerate(k[1]):
            for n, axis in enumerate(axes):
                row, own = rows[axis], coefficients[n, plane, line]
                for i in range(own.size):
                    row[i] = own[i]
            along_x, gain_x, gy, gz = k[0], gains[0], gains[1][line], gains[2][plane]
            for i in range(along_x.size):
                gx = gain_x[i]
                ux, uy, uz = displacement(moduli, (along_x[i], ky, kz), (gx * x[i], gy * y[i], gz * z[i]))
                x[i], y[i], z[i] = gx * ux, gy * uy, gz * uz
            for n, axis in enumerate(axes):
                row, own = rows[axis], coefficients[n, plane, line]
                for i in range(own.size):
                    own[i] = row[i]
