"""EQ's b bᵀ, which ties the fields together in each cell.

A constant β stands in for it in each field's operator. The rest, b Σ b δ − β δ, is taken from the last δ, in
turns. With N ≥ ‖P‖ for each field, ρ = max Σ N b² and β = ρ/(2N), a turn leaves at most ρ/(2 + ρ) of the
error, so their number is known beforehand. The default C0 makes ρ about 1/1000.
"""

import math
from typing import NamedTuple

from distpf.errors import NumericalError
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.solvers.planning.rates import contraction
from distpf.solvers.system import Operator, StepSystem
from distpf.solvers.vectors import add_product

_MOST_TURNS = 400


class Lag(NamedTuple):
    total: Field  # Σ b δ
    stand_in: float  # β


class Coupling:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._total = grid, grid.field()

    def split(self, systems: list[StepSystem], rtol: float) -> list[Operator]:
        """The operator to invert for each field. One alone keeps its b², unless that is near constant."""
        operators = [system.operator for system in systems]
        self._stand_ins: list[float] = []
        self.contraction, first = 0.0, operators[0]
        if first.slope is None or (len(operators) == 1 and contraction(first) > rtol):
            return operators
        if len(operators) == 1:
            return [first.without_slope(sum(first.slope_squared_range) / 2)]
        norms = [operator.norm_bound for operator in operators]
        rho = first.slope_squared_range[1] * max(norms)
        if rho > 2 * rtol and min(norms) < max(norms):
            self._gather([(norm, op.slope, op.slope) for norm, op in zip(norms, operators, strict=True)])
            rho = float(self._grid.max([self._total.max()])[0])
        self.contraction, self._stand_ins = rho / (2 + rho), [rho / (2 * norm) for norm in norms]
        if not self.contraction**_MOST_TURNS <= rtol:
            raise NumericalError(
                f"EQ couples the fields too strongly to be solved at a step of {first.dt:.3g}; "
                'raise scheme.c0, take a smaller time.step, or use scheme.method = "sav"'
            )
        return list(map(Operator.without_slope, operators, self._stand_ins))

    def turns(self, reduction: float) -> int:
        """That reduce the error by this factor."""
        return math.ceil(math.log(reduction, self.contraction)) if self.contraction > reduction else 1

    def gather(self, systems: list[StepSystem]) -> float:
        """Take in the δ that each system's `out` holds. Returns this rank's share of Σ (Σ b δ)² if lagged."""
        return self._gather([(1.0, s.operator.slope, s.out) for s in systems]) if self._stand_ins else 0.0

    def lag(self, place: int) -> Lag | None:
        return Lag(self._total, self._stand_ins[place]) if self._stand_ins else None

    def _gather(self, products: list[tuple[float, Field | None, Field | None]]) -> float:
        self._total.fill(0.0)
        for product in products:
            square: float = add_product(self._total, *product)
        return square
