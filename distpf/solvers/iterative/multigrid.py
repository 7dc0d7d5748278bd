"""A matrix-free V-cycle: Chebyshev-weighted Jacobi sweeps, and the equation rediscretised on each level."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from distpf.grid.layout import Field
from distpf.solvers.iterative.chebyshev import chebyshev_weights
from distpf.solvers.iterative.equations import Coefficients, Equation, Sweeps
from distpf.solvers.iterative.transfers import Transfer, coarsenable_axes, interpolate, restrict, whole_mesh
from distpf.timing import Timings

_SMOOTHING_SWEEPS = 2  # before and after; even, so that they end in x
_COARSEST_SWEEPS = 4
_COARSEST_SPREAD = 0.7  # below this the identity dominates, and sweeps alone converge fast
SHARED_CELLS = 4096  # a coarse level this small costs more in messages than in arithmetic


class GridLevel(Protocol):
    """The one below an equation."""

    axes: list[int]  # along which it is coarser

    def update(self, fine: Coefficients) -> None: ...

    def correct(self, b: Field, x: Field, spare: Field) -> None:
        """Add the coarse-grid correction to the fine x."""


def box_cycle(equation: Equation, timings: Timings) -> "Cycle":
    can_coarsen = math.prod(equation.mesh.layout.shape) > 1
    return Cycle(equation, partial(_CoarseLevel, equation, timings) if can_coarsen else None)


class Cycle:
    """An approximate inverse of an equation. It calls `coarsen` when that is first needed."""

    def __init__(self, equation: Sweeps, coarsen: Callable[[], GridLevel] | None) -> None:
        self._equation, self._coarsen = equation, coarsen
        self._spare = equation.vector()
        self._coarse: GridLevel | None = None
        self._is_coarsest = True

    def update(self) -> None:
        """Follow the equation's new coefficients."""
        equation, spread = self._equation, self._equation.spread
        self._is_coarsest = spread <= _COARSEST_SPREAD or not self._coarsen
        if self._is_coarsest or not self._coarsen:
            self._omegas = chebyshev_weights(1 - spread, 1 + spread, _COARSEST_SWEEPS)
            return
        self._coarse = self._coarse or self._coarsen()
        self._coarse.update(equation.coefficients)
        # The smoother answers for every wave that is short along some coarsened axis.
        weakest = min((equation.reaches[axis] for axis in self._coarse.axes), default=0.0)
        lowest = 1 - spread * (1 - weakest / sum(equation.reaches))
        self._omegas = chebyshev_weights(max(lowest, 0.25), 1 + spread, _SMOOTHING_SWEEPS)

    def __call__(self, b: Field, x: Field) -> None:
        self._equation.start(b, self._omegas, x, self._spare)
        if self._coarse and not self._is_coarsest:
            self._coarse.correct(b, x, self._spare)
            self._equation.continue_(b, self._omegas, x, self._spare)


class _CoarseLevel:
    """The level below `fine`. Once it is small, every rank holds all of it and goes on alone."""

    def __init__(self, fine: Equation, timings: Timings) -> None:
        self._fine = fine
        self._timings = timings
        self.transfer = Transfer(fine.mesh)
        mesh, self.axes = self.transfer.mesh, self.transfer.axes
        self._layout = layout = mesh.layout
        self._own_cells: Any = (..., *layout.box)  # of a field or a stack that is shared
        is_small = math.prod(layout.shape) <= SHARED_CELLS or not coarsenable_axes(mesh)
        self._is_shared = layout.comm.size > 1 and is_small
        mesh = whole_mesh(mesh) if self._is_shared else mesh
        self._equation = type(fine)(mesh, timings)
        self._cycle = box_cycle(self._equation, timings)
        self._b, self._x = self._equation.vector(), self._equation.vector()
        self._own = np.zeros((fine.unknowns, *layout.local_shape)) if self._is_shared else self._b
        self._d, self._m = mesh.layout.field(), mesh.layout.field()

    def update(self, fine: Coefficients) -> None:
        d = fine.d if isinstance(fine.d, float) else self._average(fine.d, self._d)
        m = None if fine.m is None else self._average(fine.m, self._m)
        self._equation.update(dataclasses.replace(fine, d=d, m=m))
        self._cycle.update()

    def correct(self, b: Field, x: Field, spare: Field) -> None:
        self._own.fill(0.0)
        self._fine.restrict_residual(x, b, self.transfer, self._own)
        if self._is_shared:
            self._share(self._own, self._b)
        self._cycle(self._b, self._x)
        correction = self._x[self._own_cells].copy() if self._is_shared else self._x
        interpolate(x, correction, self.transfer.parents)

    def _average(self, fine: Field, coarse: Field) -> Field:
        own = self._own[0] if self._is_shared else coarse
        own.fill(0.0)
        restrict(own, fine, self.transfer.parents)
        if self._is_shared:
            self._share(own, coarse)
        return coarse

    def _share(self, own: Field, whole: Field) -> None:
        whole.fill(0.0)
        whole[self._own_cells] = own
        with self._timings("communication"):
            self._layout.comm.Allreduce(MPI.IN_PLACE, whole)
