"""A whole step on the lines of `lines.py`, where a constant mobility and no b² make it exact.

The coefficients of φ are carried from step to step, and inner products are taken on the lines, so a SAV step
costs one transform of the force and one back. Nor does it need a stencil: as L = 2H,

    P L = 2 + Σ c ℓ Q,    with ℓ = 2 (S − γ1 α) the value of L at each pole.

A push is taken exactly, by adding half of it to φ before the step and half after, and (u, push) to each s.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.grid.state import Read
from distpf.solvers.direct.lines import Constant, Lines, LineSolver
from distpf.solvers.system import Matrix, Solution, Solver, StepSystem, solve_multipliers

_PHI, _FORCE = 0, 1  # the first two vectors that are swept; those of other terms follow
_ROUND_OFF = 2e-15
_PUSH = -1  # has a room, but is not swept


class TransformStep(Solver):
    def __init__(self, grid: Grid, names: Sequence[str]) -> None:
        self._grid, lines = grid, Lines(grid)
        self._fields = [_Field(grid, lines, name) for name in names]

    def solve(self, systems: list[StepSystem]) -> list[Solution]:
        fields = self._fields
        shares = list(map(_Field.project, fields, systems, [None, *fields]))
        totals = iter(self._grid.sum([value for share in shares for value in share]).tolist())
        grams, rights = zip(*(field.equations(totals) for field in fields), strict=True)
        multipliers = solve_multipliers([system.terms for system in systems], grams, rights)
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

    def project(self, system: StepSystem, earlier: "_Field | None") -> list[float]:
        """This rank's share of the sums that `equations` takes."""
        lines, operator = self._lines, system.operator
        if not (self.is_current or system.is_aside):
            lines.transform.forward(system.phi[0], self._phi)
            self.mean = None
        self._system, self.is_current = system, False
        sources = [system.force]
        self._places: list[int | None] = []  # of each term's u; a constant is not swept
        for term in system.terms:
            if not (isinstance(term.u, float) or term.u is system.force):
                sources.append(term.u)
            self._places.append(
                None if isinstance(term.u, float) else _FORCE if term.u is system.force else len(sources)
            )
        pushed = [] if system.push is None else [float(np.vdot(u, system.push)) for u in sources[1:]]
        vectors = list(itertools.starmap(self._transformed, enumerate(sources, _FORCE)))
        push = None if system.push is None else self._transformed(_PUSH, system.push)
        self._advanced = self._transformed(_PHI, system.phi[0]) if system.is_aside else self._phi
        vectors.insert(_PHI, self._advanced)
        self._count, pairs = len(vectors), _pairs(len(vectors))

        self._solver = solver = self._solver or LineSolver(lines, len(vectors))
        reach = operator.dt * operator.mobility_range[1]
        constant = Constant(operator.conserved, reach, operator.stabilizer, operator.gamma1)
        solver.factorise(constant, earlier._solver if earlier else None)  # a family's members share theirs
        first, second = (2 * (operator.stabilizer - operator.gamma1 * pole) for pole in solver.poles)
        self._ell, self._on_constants = (first, second), constant.on_constants
        solver.project(vectors, [(m, n) for m, n in pairs if m < n], push)

        shares = [lines.mean(vector) for vector in vectors]
        shares += [
            2 * solver.plain[m, n] + solver.product(m, n, self._ell) if m == _PHI else solver.product(m, n)
            for m, n in pairs
        ]
        return shares if push is None else [*shares, lines.mean(push), solver.pushed, *pushed]

    def equations(self, totals: Iterator[float]) -> tuple[Matrix, list[float]]:
        """(uᵢ, P uⱼ), and sᵢ + (uᵢ, push) − (uᵢ, P μ0). It takes this field's sums from `totals`."""
        system, grid, places = self._system, self._grid, self._places
        means = list(itertools.islice(totals, self._count))
        products = {pair: next(totals) * grid.cell_volume for pair in _pairs(self._count)}
        # The push's mean, and then its product with each vector after φ.
        pushed = [0.0 if system.push is None else next(totals) for _ in means]
        self._found_mean, self._half_push = means[_PHI], pushed[_PHI] / 2
        self._mean_mu0 = 2 * system.operator.stabilizer * means[_PHI] + system.scale * means[_FORCE]
        self._means = [
            float(term.u) if place is None else means[place]
            for term, place in zip(system.terms, places, strict=True)
        ]

        gram, rights = [], []
        for term, place, mean in zip(system.terms, places, self._means, strict=True):
            with_one = self._on_constants * mean * grid.volume  # (u, P 1)
            gram.append(
                [
                    with_one * its_mean
                    if place is None or other is None
                    else products[min(place, other), max(place, other)]
                    for other, its_mean in zip(places, self._means, strict=True)
                ]
            )
            if place is None:
                with_mu0, with_push = with_one * self._mean_mu0, mean * pushed[_PHI] * grid.volume
            else:
                with_mu0 = products[_PHI, place] + system.scale * products[_FORCE, place]
                with_push = pushed[place] * grid.cell_volume
            rights.append(term.s + with_push - with_mu0 - with_one * system.offset)
        return gram, rights

    def advance(self, a: list[float]) -> Solution:
        assert self._solver
        system, solver, operator = self._system, self._solver, self._system.operator
        scale = system.scale + sum(
            amount for amount, place in zip(a, self._places, strict=True) if place == _FORCE
        )
        constant, mean_mu = system.offset, self._mean_mu0 + system.offset
        for amount, place, mean in zip(a, self._places, self._means, strict=True):
            mean_mu += amount * mean
            if place is None:
                constant += amount * mean
            elif place != _FORCE:
                solver.fold(_FORCE, scale, place, amount)
                scale = 1.0
        mean = self._found_mean if self.mean is None or system.is_aside else self.mean + self._half_push
        if not system.is_aside:
            self.mean = mean + self._half_push - self._on_constants * mean_mu
        shift = (mean - self._found_mean) - self._on_constants * constant
        change, gradient = solver.advance(self._ell, scale, shift)
        self._lines.transform.inverse(self._advanced, system.out)

        # Divided by a mobility that all but freezes the field, δ's round-off would pass for dissipation.
        mobility = operator.mobility_range[1]
        change = max(0.0, change - system.out.size * (_ROUND_OFF * system.magnitude) ** 2)
        dissipation = mobility * gradient if operator.conserved else change / (mobility * operator.dt**2)
        return Solution(a, dissipation * self._grid.cell_volume, 1, is_direct=True)

    def _transformed(self, place: int, source: Field) -> Field:
        """Until φ + δ is written, its memory can hold coefficients. So can whatever an aside has spent."""
        transform, system = self._lines.transform, self._system
        spent = {_PUSH: system.force, _PHI: system.push} if system.is_aside else {}
        spare = system.out if place == _FORCE else spent.get(place)
        room = None if spare is None else transform.within(spare)
        if room is None and (room := self._rooms.get(place)) is None:
            room = self._rooms[place] = transform.room()
        transform.forward(source, room)
        return room


@cache
def _pairs(vectors: int) -> list[tuple[int, int]]:
    """Whose products with P are needed: all but (φ, φ)."""
    return list(itertools.combinations_with_replacement(range(vectors), 2))[1:]
