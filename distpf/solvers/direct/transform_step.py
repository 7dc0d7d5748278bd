"""A whole step in transform space, where a constant mobility makes P diagonal.

The coefficients of φ are carried from step to step and inner products are taken by Parseval, so a
SAV step costs one transform of the force and one back. EQ adds b² to H. Its departure from a
constant is small under the default C0, so it joins the force, and the step is repeated a few times.
"""

import math
from typing import NamedTuple

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.grid import Grid
from distpf.grid.layout import Field, Piece, zeros
from distpf.grid.transform import Transform
from distpf.solvers.planning.rates import contraction
from distpf.solvers.system import Solution, StepSystem, Term, solve_multipliers

Axes = tuple[Field, Field, Field]
# Coefficients, which are 0 beyond the array's shape. So a constant's are its mean alone, or none at all.
Vectors = tuple[Field, ...]


class Symbols(NamedTuple):
    """On a wave, G = g0 + g1 k², L = 2S + 2γ1 k² and H = h0 + γ1 k²."""

    dt: float
    g0: float
    g1: float
    h0: float
    gamma1: float
    stabilizer: float


class TransformStep:
    def __init__(self, grid: Grid, rtol: float) -> None:
        self._grid = grid
        self._rtol = rtol
        self._transform = transform = Transform(grid)
        self._axes = (tuple(transform.eigenvalues), tuple(transform.weights))
        self._phi, self._force = transform.layout.field(), transform.layout.field()
        self._row = zeros(self._phi.shape[2:])
        self._rooms: dict[int, Field] = {}
        self._lagged_force = grid.field()
        self._phi_is_current = False

    def solve(self, system: StepSystem, out: Field) -> Solution:
        if not self._phi_is_current:
            self._transform.forward(system.phi[0], self._phi)
            self._phi_is_current = True
        us = tuple(self._coefficients(system, *numbered) for numbered in enumerate(system.terms))
        slope = system.operator.slope
        if slope is None:
            return self._solve_diagonal(system, system.force, us, out)

        lagged, phi, shrink = self._lagged_force, system.phi[0], contraction(system.operator)
        constants = (system.force, slope, sum(system.operator.slope_squared_range) / 2, phi)
        guess = (system.previous, -system.ratio)
        _lag(lagged, *constants, *guess, *guess)
        solution = self._solve_diagonal(system, lagged, us, out)
        miss, size = self._grid.sum(_lag(lagged, *constants, out, 1.0, *guess))
        error, repetitions = shrink * math.sqrt(miss / size) if size > 0 else 0.0, 1
        while error > self._rtol:
            if repetitions > 1:
                _lag(lagged, *constants, out, 1.0, out, 1.0)
            solution = self._solve_diagonal(system, lagged, us, out)
            error, repetitions = error * shrink, repetitions + 1
        return solution._replace(iterations=repetitions)

    def accept(self) -> None:
        self._phi, self._force = self._force, self._phi

    def carried(self) -> dict[str, Piece]:
        return {"phi_transformed": self._transform.layout.piece(self._phi)}

    def trust_carried(self) -> None:
        self._phi_is_current = True

    def close(self) -> None:
        pass

    def _coefficients(self, system: StepSystem, place: int, term: Term) -> Field:
        transform = self._transform
        if isinstance(term.u, float):
            return np.full((int(transform.holds_mean), 1, 1), term.u * transform.unit)
        if term.u is system.force:  # it is transformed anyway
            return self._force
        if place not in self._rooms:
            self._rooms[place] = transform.layout.field()
        transform.forward(term.u, self._rooms[place])
        return self._rooms[place]

    def _solve_diagonal(self, system: StepSystem, force: Field, us: Vectors, out: Field) -> Solution:
        """The step with H = L/2 + a constant. Leaves the new φ's coefficients in `_force`."""
        operator, terms, cell = system.operator, system.terms, self._grid.cell_volume
        mobility = operator.mobility_range[1]
        g0, g1 = (0.0, mobility) if operator.conserved else (mobility, 0.0)
        symbols = Symbols(operator.dt, g0, g1, operator.mid_diagonal, operator.gamma1, operator.stabilizer)
        self._transform.forward(force, self._force)
        fields, a = (self._phi, self._force, symbols, *self._axes), []
        if terms:
            products = np.zeros((len(terms), len(terms) + 1))
            _add_products(products, us, *fields, system.scale, self._row)
            gram = (self._grid.sum(products) * cell).tolist()
            a = solve_multipliers(
                gram, [term.s - row[-1] for term, row in zip(terms, gram, strict=True)], terms
            )
        # The force comes first, once, so that it can be summed over in place.
        others = [(amount, u) for amount, u in zip(a, us, strict=True) if u is not self._force]
        scale = system.scale + sum(amount for amount, u in zip(a, us, strict=True) if u is self._force)
        amounts, vectors = zip((scale, self._force), *others, strict=True)
        dissipation = _advance(amounts, vectors, *fields)
        self._transform.inverse(self._force, out)
        return Solution(a, dissipation * cell, 1)


@inlined
def _symbols_at(k2: float, on: Symbols) -> tuple[float, float, float]:
    """G, L and (1 + Δt G H)⁻¹ on a wave."""
    flow = on.g0 + on.g1 * k2
    return flow, 2 * (on.stabilizer + on.gamma1 * k2), 1 / (1 + on.dt * flow * (on.h0 + on.gamma1 * k2))


@inlined
def _width(u: Field, k: int, j: int) -> int:
    return u.shape[2] if k < u.shape[0] and j < u.shape[1] else 0


@kernel
def _add_products(
    out: Field,
    us: Vectors,
    phi: Field,
    force: Field,
    on: Symbols,
    k2: Axes,
    weights: Axes,
    scale: float,
    p_u: Field,
) -> None:
    """Row m of `out` gains (uₘ, P uₙ) for each n, and then (uₘ, P μ0), as sums over cells."""
    (ez, ey, ex), (wz, wy, wx) = k2, weights
    for k in range(phi.shape[0]):
        for j in range(phi.shape[1]):
            for m in range(len(us)):
                u, own, driven = us[m], 0.0, 0.0
                for i in range(_width(u, k, j)):
                    flow, linear, resolvent = _symbols_at(ez[k] + ey[j] + ex[i], on)
                    p_u[i] = value = on.dt * wz[k] * wy[j] * wx[i] * flow * resolvent * u[k, j, i]
                    own += value * u[k, j, i]
                    driven += value * (linear * phi[k, j, i] + scale * force[k, j, i])
                out[m, m] += own
                out[m, len(us)] += driven
                for n in range(m):
                    other, cross = us[n], 0.0
                    for i in range(min(_width(u, k, j), _width(other, k, j))):
                        cross += p_u[i] * other[k, j, i]
                    out[n, m] = out[m, n] = out[m, n] + cross


@kernel
def _advance(
    amounts: tuple[float, ...],
    vectors: Vectors,
    phi: Field,
    force: Field,
    on: Symbols,
    k2: Axes,
    weights: Axes,
) -> float:
    """Overwrite the force with φ − P (Lφ + Σ amount × vector). Returns Σ μ̃ G μ̃."""
    (ez, ey, ex), (wz, wy, wx), scale = k2, weights, amounts[0]
    dissipation = 0.0
    for k in range(phi.shape[0]):
        for j in range(phi.shape[1]):
            for m in range(1, len(vectors)):
                u, share = vectors[m], amounts[m] / scale
                for i in range(_width(u, k, j)):
                    force[k, j, i] += share * u[k, j, i]
            for i in range(phi.shape[2]):
                flow, linear, resolvent = _symbols_at(ez[k] + ey[j] + ex[i], on)
                mu = resolvent * (linear * phi[k, j, i] + scale * force[k, j, i])
                force[k, j, i] = phi[k, j, i] - on.dt * flow * mu
                dissipation += wz[k] * wy[j] * wx[i] * flow * mu * mu
    return dissipation


@kernel
def _lag(
    out: Field,
    force: Field,
    b: Field,
    mid: float,
    phi: Field,
    level: Field,
    ratio: float,
    other_level: Field,
    other_ratio: float,
) -> tuple[float, float]:
    """out = force + (b² − mid) δ, with δ = ratio × (level − φ). Returns Σ (δ − the other δ)² and Σ δ²."""
    nz, ny, nx = phi.shape
    miss = size = 0.0
    for k in range(nz):
        for j in range(ny):
            for i in range(nx):
                delta = ratio * (level[k, j, i] - phi[k, j, i])
                out[k, j, i] = force[k, j, i] + (b[k, j, i] ** 2 - mid) * delta
                miss += (delta - other_ratio * (other_level[k, j, i] - phi[k, j, i])) ** 2
                size += delta * delta
    return miss, size
