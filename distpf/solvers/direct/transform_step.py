"""A whole step on the lines of `lines.py`, where a constant mobility and no b² make it exact.

The coefficients of φ are carried from step to step, and inner products are taken on the lines, so a SAV step
costs one transform of the force and one back. Nor does it need a stencil: as L = 2H,

    P L = 2 + Σ c ℓ Q,    with ℓ = 2 (S − γ1 α) the value of L at each pole.
"""

import itertools
from typing import NamedTuple

from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.grid.state import Read
from distpf.solvers.direct.lines import Constant, Lines, LineSolver
from distpf.solvers.system import Matrix, Solution, Solver, StepSystem, solve_multipliers

_PHI, _FORCE = 0, 1  # the first two vectors; those of other terms follow


class _Vector(NamedTuple):
    place: int | None  # among those that are swept; a constant needs none
    mean: float


class TransformStep(Solver):
    def __init__(self, grid: Grid, names: list[str]) -> None:
        self._grid, lines = grid, Lines(grid)
        self._fields = [_Field(grid, lines, name) for name in names]

    def solve(self, systems: list[StepSystem]) -> list[Solution]:
        fields = self._fields
        local = [field.project(system) for field, system in zip(fields, systems, strict=True)]
        totals = iter(self._grid.sum([value for sums in local for value in sums]).tolist())
        equations = [f.equations([next(totals) for _ in sums]) for f, sums in zip(fields, local, strict=True)]
        multipliers = solve_multipliers(
            [system.terms for system in systems], *map(list, zip(*equations, strict=True))
        )
        return [field.advance(a) for field, a in zip(fields, multipliers, strict=True)]

    def accept(self) -> None:
        for field in self._fields:
            field.is_current = True

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        """They follow from φ, but only to round-off."""
        for field in self._fields:
            if field.is_current and field.mean is not None:
                scalars[f"{field.name}_mean"], pieces[field.stored_name] = field.mean, field.piece

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        for field in self._fields:
            field.is_current = read(field.stored_name, field.piece)
            field.mean = scalars[f"{field.name}_mean"] if field.is_current else None


class _Field:
    def __init__(self, grid: Grid, lines: Lines, name: str) -> None:
        self._grid, self._lines, self.name = grid, lines, name
        self._phi = lines.transform.room()
        self._rooms: dict[int, Field] = {}
        self._solver: LineSolver | None = None
        self.piece = lines.transform.layout.piece(self._phi)
        self.stored_name = f"{name}_lines_along_{'zyx'[lines.transform.order[0]]}"
        self.is_current = False
        self.mean: float | None = None  # what it should be: the recursions' round-off must not add up

    def project(self, system: StepSystem) -> list[float]:
        """This rank's share of each vector's mean, and of the inner products that P is in."""
        lines, transform, operator = self._lines, self._lines.transform, system.operator
        if not self.is_current:
            transform.forward(system.phi[0], self._phi)
            self.mean = None
        self._system, self.is_current = system, False
        others = [t.u for t in system.terms if not (isinstance(t.u, float) or t.u is system.force)]
        self._sources = sources = [system.force, *others]
        vectors = [self._phi]
        for place, source in enumerate(sources, start=_FORCE):
            vectors.append(self._room(place, system.out))
            transform.forward(source, vectors[-1])

        self._solver = solver = self._solver or LineSolver(lines, len(vectors))
        reach = operator.dt * operator.mobility_range[1]
        solver.factorise(
            constant := Constant(operator.conserved, reach, operator.stabilizer, operator.gamma1)
        )
        first, second = (2 * (operator.stabilizer - operator.gamma1 * pole) for pole in solver.poles)
        self._ell, self._on_constants = (first, second), constant.on_constants
        solver.project(vectors, [(m, n) for m, n in self._pairs() if m < n])
        return [lines.mean(vector) for vector in vectors] + [
            2 * solver.plain[m, n] + solver.product(m, n, self._ell) if m == _PHI else solver.product(m, n)
            for m, n in self._pairs()
        ]

    def equations(self, totals: list[float]) -> tuple[Matrix, list[float]]:
        """(uᵢ, P uⱼ), and sᵢ − (uᵢ, P μ0)."""
        system, grid, count = self._system, self._grid, 1 + len(self._sources)
        self._found_mean, products = totals[_PHI], dict(zip(self._pairs(), totals[count:], strict=True))
        swept = {
            id(source): _Vector(place, totals[place]) for place, source in enumerate(self._sources, _FORCE)
        }
        self._us = [_Vector(None, t.u) if isinstance(t.u, float) else swept[id(t.u)] for t in system.terms]
        linear, force = _Vector(_PHI, 2 * system.operator.stabilizer * totals[_PHI]), swept[id(system.force)]
        self._mean_mu0 = linear.mean + system.scale * force.mean

        def product(u: _Vector, v: _Vector) -> float:
            if u.place is None or v.place is None:
                return self._on_constants * u.mean * v.mean * grid.volume
            return products[min(u.place, v.place), max(u.place, v.place)] * grid.cell_volume

        with_mu0 = [product(u, linear) + system.scale * product(u, force) for u in self._us]
        gram = [[product(u, v) for v in self._us] for u in self._us]
        return gram, [term.s - value for term, value in zip(system.terms, with_mu0, strict=True)]

    def advance(self, a: list[float]) -> Solution:
        assert self._solver
        system, solver, terms = self._system, self._solver, list(zip(a, self._us, strict=True))
        scale = system.scale + sum(amount for amount, u in terms if u.place == _FORCE)
        for amount, u in terms:
            if u.place is not None and u.place != _FORCE:
                solver.fold(_FORCE, scale, u.place, amount)
                scale = 1.0
        mean = self._found_mean if self.mean is None else self.mean
        self.mean = mean - self._on_constants * (self._mean_mu0 + sum(amount * u.mean for amount, u in terms))
        shift = -self._on_constants * sum(amount * u.mean for amount, u in terms if u.place is None)
        change, gradient = solver.advance(self._ell, scale, shift + (mean - self._found_mean))
        self._lines.transform.inverse(self._phi, system.out)

        operator, mobility = system.operator, system.operator.mobility_range[1]
        dissipation = mobility * gradient if operator.conserved else change / (mobility * operator.dt**2)
        return Solution(a, dissipation * self._grid.cell_volume, 1, is_direct=True)

    def _pairs(self) -> list[tuple[int, int]]:
        """(φ, φ) is never needed."""
        return list(itertools.combinations_with_replacement(range(1 + len(self._sources)), 2))[1:]

    def _room(self, place: int, out: Field) -> Field:
        """Until φ + δ is written, its memory can hold the force's coefficients."""
        if place == _FORCE and (room := self._lines.transform.within(out)) is not None:
            return room
        if place not in self._rooms:
            self._rooms[place] = self._lines.transform.room()
        return self._rooms[place]
