"""Kernels for the equations of `equations.py`, in its symbols."""

from distpf.compiled import inlined, kernel
from distpf.grid.halo import Ghosted
from distpf.grid.layout import Field
from distpf.grid.stencil import Coefficient, Weights, at, stencil_row
from distpf.solvers.iterative.transfers import Parents, restrict_row

MixedOperator = tuple[Coefficient, float, Weights, float, Weights]  # d, c, its weights, g, its weights


@kernel
def diagonal(
    out: Field,
    rate: float,
    mobility: Coefficient,
    floor: float,
    stabilizer: float,
    b: Coefficient,
    scale: float,
) -> None:
    nz, ny, nx = out.shape
    for k in range(nz):
        for j in range(ny):
            for i in range(nx):
                inertia = rate / max(at(mobility, k, j, i), floor)
                out[k, j, i] = scale * (inertia + stabilizer + at(b, k, j, i) ** 2)


@kernel
def scalar_first_sweep(out: Field, omega: float, coupling: float, b: Field, d: Coefficient) -> None:
    nz, ny, nx = b.shape
    for k in range(nz):
        for j in range(ny):
            for i in range(nx):
                out[k, j, i] = omega * b[k, j, i] / (at(d, k, j, i) + coupling)


@kernel
def scalar_sweep(
    out: Field,
    omega: float,
    coupling: float,
    x: Ghosted,
    b: Field,
    d: Coefficient,
    c: float,
    weights: Weights,
    row: Field,
) -> None:
    values = x[0]
    nz, ny, nx = b.shape
    for k in range(nz):
        for j in range(ny):
            stencil_row(row, c, x, None, weights, d, -1.0, b, k, j)
            for i in range(nx):
                out[k, j, i] = values[k, j, i] - omega / (at(d, k, j, i) + coupling) * row[i]


@kernel
def scalar_restrict(
    coarse: Field,
    parents: Parents,
    x: Ghosted,
    b: Field,
    d: Coefficient,
    c: float,
    weights: Weights,
    row: Field,
) -> None:
    nz, ny, nx = b.shape
    for k in range(nz):
        for j in range(ny):
            stencil_row(row, c, x, None, weights, d, -1.0, b, k, j)
            for i in range(nx):
                row[i] = -row[i]
            restrict_row(coarse, row, parents, k, j)


@inlined
def _mixed_rows(
    first: Field,
    second: Field,
    x: Ghosted,
    nu: Ghosted,
    m: Ghosted | None,
    operator: MixedOperator,
    k: int,
    j: int,
) -> None:
    """Both components of A (x, ν) along row (k, j)."""
    d, c, weights, g, flow_weights = operator
    stencil_row(first, -g, nu, m, flow_weights, 0.0, 1.0, x[0], k, j)
    stencil_row(second, c, x, None, weights, d, 1.0, nu[0], k, j)


@inlined
def solve_block(first: float, second: float, stiffness: float, flow: float) -> tuple[float, float]:
    """[[1, −flow], [stiffness, 1]]⁻¹ (first, second)"""
    inverse = 1 / (1 + flow * stiffness)
    return inverse * (first + flow * second), inverse * (second - stiffness * first)


@kernel
def mixed_apply(
    first: Field,
    second: Field,
    x: Ghosted,
    nu: Ghosted,
    m: Ghosted | None,
    operator: MixedOperator,
    rows: Field,
) -> None:
    nz, ny, _ = first.shape
    for k in range(nz):
        for j in range(ny):
            _mixed_rows(first[k, j], second[k, j], x, nu, m, operator, k, j)


@kernel
def mixed_first_sweep(
    x_out: Field, nu_out: Field, omega: float, coupling: float, flow: Coefficient, b: Field, d: Coefficient
) -> None:
    nz, ny, nx = x_out.shape
    for k in range(nz):
        for j in range(ny):
            for i in range(nx):
                dx, dnu = solve_block(
                    b[0, k, j, i], b[1, k, j, i], at(d, k, j, i) + coupling, at(flow, k, j, i)
                )
                x_out[k, j, i], nu_out[k, j, i] = omega * dx, omega * dnu


@kernel
def mixed_sweep(
    x_out: Field,
    nu_out: Field,
    omega: float,
    coupling: float,
    flow: Coefficient,
    b: Field,
    x: Ghosted,
    nu: Ghosted,
    m: Ghosted | None,
    operator: MixedOperator,
    rows: Field,
) -> None:
    d, first, second = operator[0], rows[0], rows[1]
    x_values, nu_values = x[0], nu[0]
    nz, ny, nx = x_out.shape
    for k in range(nz):
        for j in range(ny):
            _mixed_rows(first, second, x, nu, m, operator, k, j)
            for i in range(nx):
                dx, dnu = solve_block(
                    b[0, k, j, i] - first[i],
                    b[1, k, j, i] - second[i],
                    at(d, k, j, i) + coupling,
                    at(flow, k, j, i),
                )
                x_out[k, j, i] = x_values[k, j, i] + omega * dx
                nu_out[k, j, i] = nu_values[k, j, i] + omega * dnu


@kernel
def mixed_restrict(
    coarse: Field,
    parents: Parents,
    b: Field,
    x: Ghosted,
    nu: Ghosted,
    m: Ghosted | None,
    operator: MixedOperator,
    rows: Field,
) -> None:
    _, nz, ny, nx = b.shape
    for k in range(nz):
        for j in range(ny):
            _mixed_rows(rows[0], rows[1], x, nu, m, operator, k, j)
            for unknown in range(2):
                row = rows[unknown]
                for i in range(nx):
                    row[i] = b[unknown, k, j, i] - row[i]
                restrict_row(coarse[unknown], row, parents, k, j)
