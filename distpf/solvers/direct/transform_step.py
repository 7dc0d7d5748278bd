"""A whole step in transform space, where a constant mobility makes P diagonal.

The coefficients of φ are carried from step to step and inner products are taken by Parseval, so a
SAV step costs one transform of the force and one back. EQ adds b² to H. Its departure from a
constant is small under the default C0, so it joins the force, and the step is repeated a few times.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.grid.transform import Transform
from distpf.solvers.planning.rates import contraction
from distpf.solvers.system import Solution, StepSystem, Term, solve_multipliers
from distpf.solvers.vectors import Sums, Vectors, added, entry, mixture

Axes = tuple[tuple[Field, ...], tuple[Field, ...]]  # along z, y and x: k², and the weights of Parseval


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
            constant = np.zeros(self._phi[:2, :2].shape)
            constant[:1, :1, :1] = term.u * transform.unit * transform.holds_mean
            return constant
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
        fields, a, count = (self._phi, self._force, symbols, self._axes), [], len(terms)
        if terms:
            sums = _products((0.0,) * count * (count + 1), us, system.scale, *fields)
            gram = (self._grid.sum(sums) * cell).reshape(count, -1).tolist()
            for m, n in itertools.combinations(range(count), 2):
                gram[m][n] = gram[n][m]
            a = solve_multipliers(gram, [t.s - row[-1] for t, row in zip(terms, gram, strict=True)], terms)
        # What can join the force does, which spares the last pass a vector.
        scale = system.scale + sum(amount for amount, u in zip(a, us, strict=True) if u is self._force)
        amounts, others = [], []
        for amount, u in zip(a, us, strict=True):
            if u.size < self._force.size:
                self._force[:2, :2] += amount / scale * u
            elif u is not self._force:
                amounts.append(amount)
                others.append(u)
        dissipation = _advance(tuple(amounts), tuple(others), scale, *fields)
        self._transform.inverse(self._force, out)
        return Solution(a, dissipation * cell, 1, is_direct=True)


@inlined
def _symbols_at(k2: float, on: Symbols) -> tuple[float, float, float]:
    """G, L and (1 + Δt G H)⁻¹ on a wave."""
    flow = on.g0 + on.g1 * k2
    return flow, 2 * (on.stabilizer + on.gamma1 * k2), 1 / (1 + on.dt * flow * (on.h0 + on.gamma1 * k2))


@kernel
def _products(
    sums: Sums, us: Vectors, scale: float, phi: Field, force: Field, on: Symbols, axes: Axes
) -> Sums:
    """For each m in turn: (uₘ, P uₙ) for each n, or 0 if n > m, and then (uₘ, P μ0), as sums over cells."""
    (ez, ey, ex), (wz, wy, wx) = axes
    count, nz, ny = len(us), 0, 0
    for u in us:  # constants alone have only their first rows to add
        nz, ny = max(nz, u.shape[0]), max(ny, u.shape[1])
    for k in range(nz):
        for j in range(ny):
            across, row_weight = ez[k] + ey[j], on.dt * wz[k] * wy[j]
            for i in range(phi.shape[2]):
                flow, linear, resolvent = _symbols_at(across + ex[i], on)
                mu0 = linear * phi[k, j, i] + scale * force[k, j, i]
                for m in range(count):
                    p_u = row_weight * wx[i] * flow * resolvent * entry(us[m], k, j, i)
                    for n in range(count):
                        sums = added(
                            sums, m * (count + 1) + n, p_u * entry(us[n], k, j, i) if n <= m else 0.0
                        )
                    sums = added(sums, m * (count + 1) + count, p_u * mu0)
    return sums


@kernel
def _advance(a: Sums, us: Vectors, scale: float, phi: Field, force: Field, on: Symbols, axes: Axes) -> float:
    """Overwrite the force with φ − P (Lφ + scale × force + Σ aₘ uₘ). Returns Σ μ̃ G μ̃."""
    (ez, ey, ex), (wz, wy, wx) = axes
    dissipation = 0.0
    for k in range(phi.shape[0]):
        for j in range(phi.shape[1]):
            across, row_weight = ez[k] + ey[j], wz[k] * wy[j]
            for i in range(phi.shape[2]):
                flow, linear, resolvent = _symbols_at(across + ex[i], on)
                mu = resolvent * (linear * phi[k, j, i] + scale * force[k, j, i] + mixture(a, us, k, j, i))
                force[k, j, i] = phi[k, j, i] - on.dt * flow * mu
                dissipation += row_weight * wx[i] * flow * mu * mu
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
