"""A whole step in transform space, where a constant mobility makes P diagonal.

The coefficients of φ are carried from step to step and inner products are taken by Parseval, so a
SAV step costs one transform of the force and one back. EQ adds b² to H. Its departure from a
constant is small under the default C0, so it joins the force, and the step is repeated a few times.
"""

import math

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.grid.stencil import Coefficient, at
from distpf.grid.transform import Transform
from distpf.solvers.planning.rates import contraction
from distpf.solvers.system import Solution, StepSystem, solve_multipliers

Axes = tuple[Field, Field, Field]
# G = g0 + g1 k² and H = h0 + γ1 k², as (Δt, g0, g1, h0, γ1, S)
Symbols = tuple[float, float, float, float, float, float]


class TransformStep:
    def __init__(self, grid: Grid, rtol: float) -> None:
        self._grid = grid
        self._rtol = rtol
        self._transform = transform = Transform(grid)
        self._axes = (tuple(transform.eigenvalues), tuple(transform.weights))
        self._phi, self._force, self._direction = (transform.layout.field() for _ in range(3))
        self._lagged_force = grid.field()
        self._phi_is_current = False

    def solve(self, system: StepSystem, out: Field) -> Solution:
        if not self._phi_is_current:
            self._transform.forward(system.phi[0], self._phi)
            self._phi_is_current = True
        # Each term's u is the force (0), another field (1) or a constant (2).
        kinds = [0 if t.u is system.force else 2 if isinstance(t.u, float) else 1 for t in system.terms]
        direction: Coefficient = 0.0
        if 1 in kinds:
            direction = self._direction
            self._transform.forward(system.terms[-1].u, self._direction)  # type: ignore[arg-type]
        slope = system.operator.slope
        if slope is None:
            return self._solve_diagonal(system, system.force, kinds, direction, out)

        lagged, phi, shrink = self._lagged_force, system.phi[0], contraction(system.operator)
        constants = (system.force, slope, sum(system.operator.slope_squared_range) / 2, phi)
        guess = (system.previous, -system.ratio)
        _lag(lagged, *constants, *guess, *guess)
        solution = self._solve_diagonal(system, lagged, kinds, direction, out)
        miss, size = self._grid.sum(_lag(lagged, *constants, out, 1.0, *guess))
        error, repetitions = shrink * math.sqrt(miss / size) if size > 0 else 0.0, 1
        while error > self._rtol:
            if repetitions > 1:
                _lag(lagged, *constants, out, 1.0, out, 1.0)
            solution = self._solve_diagonal(system, lagged, kinds, direction, out)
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

    def _solve_diagonal(
        self, system: StepSystem, force: Field, kinds: list[int], direction: Coefficient, out: Field
    ) -> Solution:
        """The step with H = L/2 + a constant. Leaves the new φ's coefficients in `_force`."""
        operator, transform, terms = system.operator, self._transform, system.terms
        mobility = operator.mobility_range[1]
        g0, g1 = (0.0, mobility) if operator.conserved else (mobility, 0.0)
        symbols = (operator.dt, g0, g1, operator.mid_diagonal, operator.gamma1, operator.stabilizer)
        transform.forward(force, self._force)
        fields = (self._phi, self._force, direction, symbols, *self._axes)

        amounts, a = [system.scale, 0.0, 0.0], np.zeros(0)
        if terms:
            # Rows: the force, the other field, the constant. Columns: P times the same; then P μ0.
            products = np.zeros((3, 4))
            if kinds != [2]:
                ff, fu, uu, f_mu, u_mu = _inner_products(*fields, system.scale)
                products[:2] = (ff, fu, 0.0, f_mu), (fu, uu, 0.0, u_mu)
            if 2 in kinds and transform.holds_mean:
                unit = float(terms[-1].u) * transform.unit
                weight = math.prod(weights[0] for weights in transform.weights)
                response = weight * unit * operator.dt * g0 / (1 + operator.dt * g0 * operator.mid_diagonal)
                mean_force = self._force[0, 0, 0]
                mu = 2 * operator.stabilizer * self._phi[0, 0, 0] + system.scale * mean_force
                products[2] = response * mean_force, 0.0, response * unit, response * mu
                products[0, 2] = products[2, 0]
            # As lists: on a small grid, numpy's indexing would show in the cost of a step.
            sums = self._grid.sum(products).tolist()
            rows = [[self._grid.cell_volume * product for product in sums[kind]] for kind in kinds]
            right = np.array([term.s - row[3] for term, row in zip(terms, rows, strict=True)])
            a = solve_multipliers([[row[kind] for kind in kinds] for row in rows], right, terms)
            for kind, amount in zip(kinds, a.tolist(), strict=True):
                amounts[kind] += amount

        scale, along, constant = amounts
        if 2 in kinds and transform.holds_mean:
            self._force[0, 0, 0] += constant * float(terms[-1].u) * transform.unit / scale
        dissipation = _advance(*fields, scale, along)
        transform.inverse(self._force, out)
        return Solution(a, dissipation * self._grid.cell_volume, 1)


@inlined
def _symbols_at(k2: float, symbols: Symbols) -> tuple[float, float, float]:
    """G, L and (1 + Δt G H)⁻¹ on a wave."""
    dt, g0, g1, h0, gamma1, stabilizer = symbols
    flow = g0 + g1 * k2
    return flow, 2 * (stabilizer + gamma1 * k2), 1 / (1 + dt * flow * (h0 + gamma1 * k2))


@kernel
def _inner_products(
    phi: Field, force: Field, u: Coefficient, symbols: Symbols, eigenvalues: Axes, weights: Axes, scale: float
) -> tuple[float, float, float, float, float]:
    """(f, Pf), (f, Pu), (u, Pu), (f, Pμ0) and (u, Pμ0), as sums over cells."""
    (ez, ey, ex), (wz, wy, wx) = eigenvalues, weights
    nz, ny, nx = phi.shape
    ff = fu = uu = f_mu = u_mu = 0.0
    for k in range(nz):
        for j in range(ny):
            across, row_weight = ez[k] + ey[j], symbols[0] * wz[k] * wy[j]
            for i in range(nx):
                flow, linear, resolvent = _symbols_at(across + ex[i], symbols)
                f, ui = force[k, j, i], at(u, k, j, i)
                mu = linear * phi[k, j, i] + scale * f
                p = row_weight * wx[i] * flow * resolvent
                pf, pu = p * f, p * ui
                ff, fu, uu, f_mu, u_mu = (
                    ff + pf * f,
                    fu + pf * ui,
                    uu + pu * ui,
                    f_mu + pf * mu,
                    u_mu + pu * mu,
                )
    return ff, fu, uu, f_mu, u_mu


@kernel
def _advance(
    phi: Field,
    force: Field,
    u: Coefficient,
    symbols: Symbols,
    eigenvalues: Axes,
    weights: Axes,
    scale: float,
    along: float,
) -> float:
    """Overwrite the force with φ − P (Lφ + scale × force + along × u). Returns Σ μ̃ G μ̃."""
    (ez, ey, ex), (wz, wy, wx) = eigenvalues, weights
    nz, ny, nx = phi.shape
    dissipation = 0.0
    for k in range(nz):
        for j in range(ny):
            across, row_weight = ez[k] + ey[j], wz[k] * wy[j]
            for i in range(nx):
                flow, linear, resolvent = _symbols_at(across + ex[i], symbols)
                mu = resolvent * (linear * phi[k, j, i] + scale * force[k, j, i] + along * at(u, k, j, i))
                force[k, j, i] = phi[k, j, i] - symbols[0] * flow * mu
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
