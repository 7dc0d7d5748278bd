"""The distributed transform that diagonalises the Laplacian.

A no-flux axis takes the orthonormal cosine transform (DCT-II). A periodic axis takes the real Fourier
transform in FFTPACK's order: mean, Re 1, Im 1, Re 2, ... So coefficients are real and have the
grid's shape. An axis is transformed in a layout that holds it whole: slabs in 2D, pencils in 3D.
"""

import itertools
import math

import numpy as np

from distpf.grid import Grid
from distpf.grid.layout import Field, Layout
from distpf.grid.redistribute import Redistribution
from distpf.grid.stages import LIBRARY, transform_stages


class Transform:
    """`layout` is that of the coefficients. These lists, in (z, y, x) order, describe this rank's:

    modes        the number of half waves (no-flux) or whole waves (periodic) along the axis
    wavenumbers  the same in radians per unit length
    eigenvalues  of −Δ along the axis
    weights      for Parseval: Σ u v over cells = Σ wz wy wx û v̂ over coefficients
    """

    def __init__(self, grid: Grid) -> None:
        self._periodic = grid.periodic
        self._stages = plan(grid.layout)
        layouts = [layout for layout, _ in self._stages]
        self._moves = [Redistribution(a, b, grid.timings) for a, b in itertools.pairwise(layouts)]
        self._buffers = [layout.field() for layout in layouts] if self._moves else []
        self.layout = layouts[-1]
        self.modes, self.wavenumbers, self.eigenvalues, self.weights = [], [], [], []
        for n, h, periodic, cells in zip(
            grid.shape, grid.spacing, grid.periodic, self.layout.box, strict=True
        ):
            index = np.arange(n)[cells]
            mode = (index + 1) // 2 if periodic else index
            angle = (2 if periodic else 1) * np.pi * mode / n
            self.modes.append(mode)
            self.wavenumbers.append(angle / h)
            self.eigenvalues.append((2 * np.sin(angle / 2) / h) ** 2)
            self.weights.append(np.where(2 * mode % n, 2 / n, 1 / n) if periodic else np.ones(index.size))
        # The constant 1 has a single coefficient, the first.
        self.unit = math.prod(
            n if p else math.sqrt(n) for n, p in zip(grid.shape, grid.periodic, strict=True)
        )
        self.holds_mean = all(cells.start == 0 < cells.stop for cells in self.layout.box)

    def forward(self, field: Field, coefficients: Field) -> None:
        """Transform `field`, which is left as it is."""
        blocks = [*self._buffers[:-1], coefficients]
        self._transform(field, blocks[0], self._stages[0][1], forward=True)
        for stage, move in enumerate(self._moves, start=1):
            move.forward(blocks[stage - 1], blocks[stage])
            self._transform(blocks[stage], blocks[stage], self._stages[stage][1], forward=True)

    def inverse(self, coefficients: Field, field: Field) -> None:
        """Transform `coefficients` back; they are left as they are."""
        blocks = [field, *self._buffers[1:]]
        self._transform(coefficients, blocks[-1], self._stages[-1][1], forward=False)
        for stage, move in reversed(list(enumerate(self._moves))):
            move.backward(blocks[stage + 1], blocks[stage])
            self._transform(blocks[stage], blocks[stage], self._stages[stage][1], forward=False)

    def _transform(self, source: Field, out: Field, axes: list[int], forward: bool) -> None:
        along = _ducc0_along if LIBRARY == "ducc0" else _scipy_along
        if not axes or not out.size:
            out[...] = source
            return
        # x first: the contiguous axis takes the copy at no cost
        for periodic, alike in itertools.groupby(reversed(axes), self._periodic.__getitem__):
            along(source, out, list(alike), periodic, forward)
            source = out


def plan(layout: Layout) -> list[tuple[Layout, list[int]]]:
    """The layouts that a field passes through, with the axes transformed in each."""
    return [(layout.recut(grid), axes) for grid, axes in transform_stages(layout.shape, layout.process_grid)]


def _ducc0_along(source: Field, out: Field, axes: list[int], periodic: bool, forward: bool) -> None:
    from ducc0 import fft

    if periodic:
        fft.r2r_fftpack(source, axes, forward, forward, 0 if forward else 2, out)
    else:
        fft.dct(source, 2 if forward else 3, axes, 1, out)


def _scipy_along(source: Field, out: Field, axes: list[int], periodic: bool, forward: bool) -> None:
    from scipy import fftpack

    if source is not out:
        out[...] = source
    for axis in axes:
        if periodic:
            result = (fftpack.rfft if forward else fftpack.irfft)(out, axis=axis, overwrite_x=True)
        else:
            result = fftpack.dct(out, 2 if forward else 3, axis=axis, norm="ortho", overwrite_x=True)
        if not np.may_share_memory(result, out):  # overwrite_x does not promise to work in place
            out[...] = result
