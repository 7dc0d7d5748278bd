"""The distributed, orthonormal transform that diagonalises the Laplacian along all axes, or all but one.

A no-flux axis takes the cosine transform, and a periodic one the Hartley transform, so coefficients are real
and have the grid's shape. An axis is transformed in a layout that holds it whole.
"""

import itertools
import math
import sys
from dataclasses import replace

import numpy as np

from distpf import parallel
from distpf.grid import Grid, fourier
from distpf.grid.layout import Field, Layout, zeros
from distpf.grid.redistribute import Redistribution
from distpf.grid.stages import transform_stages

_kernel_compiles = True  # until it has failed to, in this process


class Transform:
    """`layout` is that of the coefficients. These lists, in (z, y, x) order, describe this rank's:

    modes        the number of half waves (no-flux) or whole waves (periodic) along the axis
    wavenumbers  the same in radians per unit length
    eigenvalues  of −Δ along the axis

    If it `keeps_pairs`, the waves k and −k of a periodic axis lie on one rank.
    """

    def __init__(self, grid: Grid, swept: int | None = None, keeps_pairs: bool = False) -> None:
        self._periodic = grid.periodic
        stages = plan(grid.layout, swept)
        layouts, self._axes = [layout for layout, _ in stages], [axes[::-1] for _, axes in stages]
        if keeps_pairs:
            layouts[-1] = _cut_between_pairs(layouts[-1])
        self._moves = [Redistribution(a, b, grid.timings) for a, b in itertools.pairwise(layouts)]
        self._buffers = _buffers(layouts) if self._moves else []
        self.layout = layouts[-1]
        # In memory the swept axis comes first. Last comes x, or else the axis that is written first.
        last = 2 if swept != 2 else next(iter(self._axes[-1]), 1)
        self.order = sorted(range(3), key=lambda axis: (axis != swept, axis == last))
        self._places = [self.order.index(axis) for axis in range(3)]
        self.modes, self.wavenumbers, self.eigenvalues = [], [], []
        for n, h, periodic, cells in zip(
            grid.shape, grid.spacing, grid.periodic, self.layout.box, strict=True
        ):
            index = np.arange(cells.start, cells.stop)
            mode = (index + 1) // 2 if periodic else index
            angle = (2 if periodic else 1) * np.pi * mode / n
            self.modes.append(mode)
            self.wavenumbers.append(angle / h)
            self.eigenvalues.append((2 * np.sin(angle / 2) / h) ** 2)

    def room(self) -> Field:
        """For coefficients."""
        rows, *others = (self.layout.local_shape[axis] for axis in self.order)
        size = math.prod(others)
        return self._shaped(zeros((rows, size + 8 * (size % 64 == 0)))[:, :size])  # or rows share a cache set

    def within(self, field: Field) -> Field | None:
        """A field's memory as room for coefficients, if they fit it."""
        return None if self._moves else self._shaped(field)

    def _shaped(self, memory: Field) -> Field:
        return memory.reshape([self.layout.local_shape[axis] for axis in self.order]).transpose(self._places)

    def forward(self, field: Field, coefficients: Field) -> None:
        """Transform `field`, which is left as it is."""
        blocks = [*self._buffers[:-1], coefficients]
        for stage, move in enumerate(self._moves):
            if self._axes[stage]:
                field = self._along(self._axes[stage], field, blocks[stage], forward=True)
            move.forward(field, field := blocks[stage + 1])
        self._along(self._axes[-1], field, coefficients, forward=True)

    def inverse(self, coefficients: Field, field: Field) -> None:
        """Transform `coefficients` back; they are left as they are."""
        blocks = [field, *self._buffers[1:]]
        self._along(self._axes[-1], coefficients, blocks[-1], forward=False)
        for stage, move in reversed(list(enumerate(self._moves))):
            move.backward(blocks[stage + 1], blocks[stage])
            self._along(self._axes[stage], blocks[stage], blocks[stage], forward=False)

    def _along(self, axes: list[int], source: Field, out: Field, forward: bool) -> Field:
        if not axes and source is not out:
            out[...] = source
        for axis in axes if out.size else ():
            _transform_axis(source, out, axis, self._periodic[axis], forward)
            source = out
        return out


def _transform_axis(source: Field, out: Field, axis: int, periodic: bool, forward: bool) -> None:
    """By the vector kernel, or by scipy if that cannot be compiled. Ranks need not agree on which."""
    global _kernel_compiles
    if _kernel_compiles:
        try:
            return fourier.transform(source, out, axis, periodic, forward)
        except Exception as error:  # numba and LLVM raise many kinds, and all before `out` is written
            _kernel_compiles = False
            if parallel.start().rank == 0:
                cause = f"the fast transforms cannot be compiled ({type(error).__name__})"
                print(f"note: {cause}, so scipy's slower ones are used", file=sys.stderr, flush=True)

    from distpf.grid import plain_fourier  # scipy.fft is slow to load

    return plain_fourier.transform(source, out, axis, periodic, forward)


def plan(layout: Layout, swept: int | None) -> list[tuple[Layout, list[int]]]:
    """The layouts that a field passes through, with the axes transformed in each."""
    stages = transform_stages(layout.shape, layout.process_grid, swept)
    return [(layout.recut(grid), axes) for grid, axes in stages]


def _cut_between_pairs(layout: Layout) -> Layout:
    """Coefficients come as 0, 1, −1, 2, −2, …, so a cut at an odd place parts no pair."""
    cuts = tuple(tuple(min(cut | 1, own[-1]) if cut else 0 for cut in own) for own in layout.cuts)
    return replace(layout, cuts=cuts)


def _buffers(layouts: list[Layout]) -> list[Field]:
    """The first serves only the way there, and the last only the way back, so they share their memory."""
    ends = [layouts[0].local_shape, layouts[-1].local_shape]
    memory = zeros((max(map(math.prod, ends)),))
    first, last = (memory[: math.prod(shape)].reshape(shape) for shape in ends)
    return [first, *(layout.field() for layout in layouts[1:-1]), last]
