"""The equation as a PETSc AIJ matrix on the DMDA, so that any of PETSc's preconditioners applies."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from distpf.grid import Grid
from distpf.grid.halo import Ghosted, Halo, beside, edge
from distpf.grid.layout import Field
from distpf.grid.stencil import Coefficient, Weights
from distpf.solvers.iterative.equations import Aim, Equation, MixedEquation
from distpf.solvers.iterative.krylov import Krylov
from distpf.solvers.system import Operator

Entries = Iterator[tuple[Field, Coefficient]]  # for each cell: a column, and the value there


class Assembled(Krylov):
    def __init__(self, grid: Grid, equation: Equation, options: str) -> None:
        super().__init__(grid, equation)
        self._grid = grid
        first, end = (index // equation.unknowns for index in self._b.getOwnershipRange())
        numbers = np.arange(first, end, dtype=np.float64).reshape(grid.local_shape)
        self._numbers = Halo(grid.layout, grid.timings).exchange(numbers)
        self._matrix: Any = None
        self._assembled_for: tuple[object, ...] | None = None

        self._ksp.setDM(grid.dmda(equation.unknowns))  # for -pc_type mg
        if hasattr(PETSc.KSP, "DMActive"):  # PETSc 3.25 and later
            self._ksp.setDMActive(PETSc.KSP.DMActive.ALL, False)
        else:
            self._ksp.setDMActive(False)
        self._ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)  # as the preconditioner may be weak
        if equation.unknowns == 2:
            self._ksp.setGMRESRestart(200)
            self._ksp.getPC().setType("asm")
        self._configure(options)

    def update(self, operator: Operator) -> None:
        coefficients = self._equation.coefficients
        constants = (
            coefficients.d,
            coefficients.c,
            coefficients.g,
            coefficients.slip,
            coefficients.flow_slip,
        )
        is_constant = isinstance(coefficients.d, float) and coefficients.m is None
        if is_constant and constants == self._assembled_for:
            return
        self._assembled_for = constants if is_constant else None
        rows = self._local_rows()
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        if self._matrix is None:
            sizes, unknowns = self._b.getSizes(), self._equation.unknowns
            self._matrix = PETSc.Mat().createAIJ((sizes, sizes), unknowns, csr=csr, comm=self._grid.comm)
            self._owned.append(self._matrix)
        else:
            self._matrix.setValuesCSR(*csr)
        self._matrix.assemble()
        self._ksp.setOperators(self._matrix)

    def _iterate(self, b: Field, x: Field, aim: Aim, size: float) -> int:
        # A DMDA keeps a cell's unknowns together.
        b_by_cell, x_by_cell = (np.ascontiguousarray(np.moveaxis(stack, 0, -1)) for stack in (b, x))
        iterations = super()._iterate(b_by_cell, x_by_cell, aim, size)
        x[...] = np.moveaxis(x_by_cell, -1, 0)
        return iterations

    def _local_rows(self) -> Any:
        equation, coefficients = self._equation, self._equation.coefficients
        own, unknowns = self._numbers[0], equation.unknowns
        stiffness = [(own, coefficients.d), *self._divergence(-coefficients.c, None, equation.weights)]
        blocks = {(0, 0): stiffness}
        if isinstance(equation, MixedEquation):
            flow = list(self._divergence(coefficients.g, equation.m, equation.flow_weights))
            # Zeros fill out the 2 × 2 blocks, which keeps an incomplete factorisation stable at large steps.
            identity: list[tuple[Field, Field | float]] = [(own, 1.0), *((cells, 0.0) for cells, _ in flow)]
            blocks = {(0, 0): identity, (0, 1): flow, (1, 0): stiffness, (1, 1): identity}
        rows, columns, values = [], [], []
        for (row, column), entries in blocks.items():
            for cells, value in entries:
                rows.append(unknowns * np.arange(own.size) + row)
                columns.append(unknowns * cells.ravel().astype(np.int64) + column)
                values.append(np.broadcast_to(value, own.shape).ravel())
        triplets = (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))
        return sparse.csr_matrix(triplets, shape=self._b.getSizes())

    def _divergence(self, scale: float, m: Ghosted | None, weights: Weights) -> Entries:
        """The entries of scale × ∇·m∇."""
        own = self._numbers[0]
        for axis in range(3 - self._grid.ndim, 3):
            for side in (0, 1):
                along_axis = [-1 if other == axis else 1 for other in range(3)]
                value = np.broadcast_to(scale * weights[axis][side].reshape(along_axis), own.shape).copy()
                if m is not None:
                    value *= (m[0] + beside(m, axis, side)) / 2
                if inside := self._equation.mesh.inside:
                    value *= inside[0] * beside(inside, axis, side)
                yield own, -value
                columns, value = beside(self._numbers, axis, side), value.copy()
                if self._grid.layout.neighbour(axis, side) is None:  # a wall's ghost is not an unknown
                    columns[edge(axis, side)], value[edge(axis, side)] = own[edge(axis, side)], 0.0
                yield columns, value
