"""The sums over cells in one field's energy balance, and its dissipation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distpf.compiled import kernel
from distpf.grid import Grid
from distpf.grid.halo import Ghosted, edge
from distpf.grid.layout import Field
from distpf.grid.stencil import Coefficient, Weights, at, stencil_products, stencil_row
from distpf.solvers.iterative.equations import Equation
from distpf.solvers.system import StepSystem


class Balance(NamedTuple):
    """A rank's share of sums over cells."""

    linear: float = 0.0
    quadratic: float = 0.0  # with the next
    dissipated: float = 0.0  # Δt (μ̃, G μ̃)
    change: float = 0.0  # δ²


def reservoir_faces(
    grid: Grid, system: StepSystem
) -> Iterator[tuple[tuple[slice | int, ...], Coefficient, Coefficient]]:
    """For each reservoir that this rank touches: the cells beside it, their Δt M/(h²/2), and its μ̃."""
    mobility = system.operator.mobility
    for (axis, side), held in system.reservoirs.items():
        if grid.layout.neighbour(axis, side) is None:
            cells, weight = edge(axis, side), 2 * system.operator.dt / grid.spacing[axis] ** 2
            is_open = grid.domain.inside[cells] if grid.domain else 1.0
            yield (
                cells,
                is_open * weight * (mobility if isinstance(mobility, float) else mobility[cells]),
                held,
            )


def flux_dissipation(grid: Grid, system: StepSystem, equation: Equation, nu: Field, sigma: float) -> float:
    """Δt Σ M |∇μ̃|², for μ̃ = σ ν."""
    mobility, row = system.operator.mobility, equation.rows[:1, None]
    scale, m = (
        (mobility, None) if isinstance(mobility, float) else (1.0, equation.halos[2].exchange(mobility))
    )
    flow = (scale, equation.halos[1].exchange(nu), m, grid.mesh.weights(), 0.0, 0.0, 0.0)
    dissipated = stencil_products(row, *flow, nu, nu)[0] * sigma**2 * system.operator.dt
    for cells, weight, held in reservoir_faces(grid, system):
        dissipated += np.sum(weight * (sigma * nu[cells] - held) ** 2)
    return float(dissipated)


@kernel
def cell_sums(
    delta: Ghosted,
    weights: Weights,
    gamma1: float,
    stabilizer: float,
    b: Coefficient,
    v: Field,
    push: Coefficient,
    mobility: Coefficient,
    least: float,
    row: Field,
) -> tuple[float, float, float, float]:
    """The sums of δ v, δ H δ, (δ − push)²/M and δ²."""
    work = quadratic = friction = change = 0.0
    for k in range(v.shape[0]):
        for j in range(v.shape[1]):
            stencil_row(row, gamma1, delta, None, weights, stabilizer, 0.0, 0.0, k, j)
            for i in range(row.size):
                value = delta[0][k, j, i]
                work += value * v[k, j, i]
                quadratic += value * (row[i] + at(b, k, j, i) ** 2 * value)
                friction += (value - at(push, k, j, i)) ** 2 / max(at(mobility, k, j, i), least)
                change += value * value
    return work, quadratic, friction, change
