"""The transforms as a preconditioner: the exact inverse of the equation with constant coefficients."""

import math

from distpf.compiled import kernel
from distpf.grid import Grid
from distpf.grid.layout import Field, zeros
from distpf.grid.transform import Transform
from distpf.solvers.iterative.equations import Equation
from distpf.solvers.iterative.jacobi import solve_block
from distpf.solvers.iterative.krylov import MatrixFree

_LARGEST_CONTRAST = 100.0  # a coefficient that vanishes somewhere must not set the typical value


class TransformPreconditioned(MatrixFree):
    def __init__(self, grid: Grid, equation: Equation, options: str) -> None:
        super().__init__(grid, equation, _ConstantInverse(Transform(grid), equation), options)


class _ConstantInverse:
    def __init__(self, transform: Transform, equation: Equation) -> None:
        self._transform = transform
        self._equation = equation
        self._stack = zeros((equation.unknowns, *transform.layout.local_shape))

    def update(self) -> None:
        coefficients = self._equation.coefficients
        (low, high), (least, most) = coefficients.d_range, coefficients.m_range
        d = (low + (min(high, _LARGEST_CONTRAST * low) if self._equation.unknowns == 1 else high)) / 2
        m = math.sqrt(most * max(least, most / _LARGEST_CONTRAST))
        self._constants = (d, coefficients.c, coefficients.g * m)

    def __call__(self, b: Field, x: Field) -> None:
        for field, coefficients in zip(b, self._stack, strict=True):
            self._transform.forward(field, coefficients)
        _divide(self._stack, *self._constants, *self._transform.eigenvalues)
        for coefficients, field in zip(self._stack, x, strict=True):
            self._transform.inverse(coefficients, field)


@kernel
def _divide(stack: Field, d: float, c: float, g: float, ez: Field, ey: Field, ex: Field) -> None:
    unknowns, nz, ny, nx = stack.shape
    for k in range(nz):
        for j in range(ny):
            first, second = stack[0, k, j], stack[unknowns - 1, k, j]
            if unknowns == 1:
                for i in range(nx):
                    first[i] /= d + c * (ez[k] + ey[j] + ex[i])
            else:
                for i in range(nx):
                    k2 = ez[k] + ey[j] + ex[i]
                    first[i], second[i] = solve_block(first[i], second[i], d + c * k2, g * k2)
