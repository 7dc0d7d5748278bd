"""Rough costs of the methods, by which "auto" chooses, in passes over a rank's block.

A pass is what adding two fields costs. The figures are from profiles at 2048²; only their ratios matter.
"""

import math

from distpf.grid import Grid
from distpf.grid.stencil import Mesh
from distpf.grid.transform import LIBRARY, is_distributable, plan
from distpf.solvers.chebyshev import spectrum, sweeps_needed
from distpf.solvers.spectral import contraction
from distpf.solvers.system import Operator, StepSystem

_CELLS_A_MESSAGE = 2000  # a message's latency, as the cells that a pass covers in that time
_CELLS_A_CALL = 4000  # likewise the interpreter's work around one kernel
_CYCLE_CONTRACTION = 0.08
_LARGEST_LAGGED_CONTRACTION = 0.1


class Costs:
    def __init__(self, grid: Grid, rtol: float) -> None:
        self._mesh = Mesh.uniform(grid.layout, grid.spacing)
        self._no_flux_reach = sum(self._mesh.reach())
        self._rtol = rtol
        self._ranks = grid.comm.size
        cells = math.prod(grid.shape) / self._ranks
        neighbours = 2 * sum(parts > 1 for parts in grid.process_grid)
        self._overhead = (_CELLS_A_CALL + neighbours * _CELLS_A_MESSAGE) / cells  # of one sweep
        self._levels = max(1.0, math.log2(cells) / grid.ndim - 2)
        self._pair = self._transform_pair(grid, cells) if is_distributable(grid.layout) else math.inf

    def of(self, system: StepSystem, needs_responses: bool) -> dict[str, float]:
        operator = system.operator
        unknowns = 2 if operator.conserved else 1
        is_plain = operator.has_constant_flow and operator.slope is None
        fields = sum(not isinstance(term.u, float) or not is_plain for term in system.terms)
        solves = 1 + fields - 0.6 * (operator.slope is None)  # SAV's own term needs few digits
        sweep = 1.5 + self._overhead
        cycle = (45 if operator.conserved else 17) + 6 * unknowns * self._levels * self._overhead
        preconditioned = unknowns * (self._pair + 6) * (1 + self._iterations(_mismatch(operator)))
        costs = {
            "chebyshev": 4 + solves * unknowns * sweep * sweeps_needed(*self._spectrum(operator), self._rtol),
            "multigrid": 4 + solves * cycle * self._iterations(_CYCLE_CONTRACTION),
            "transform-ksp": 4 + solves * preconditioned,
        }
        if is_spectral(operator) and not needs_responses:
            repetitions = self._iterations(contraction(operator))
            directions = sum(
                not isinstance(term.u, float) and term.u is not system.force for term in system.terms
            )
            costs["transform"] = (self._pair + 3) * (repetitions + directions / 2)
        return costs

    def _spectrum(self, operator: Operator) -> tuple[float, float]:
        return spectrum(operator, self._no_flux_reach)

    def _iterations(self, contraction: float) -> float:
        if contraction >= 1:
            return math.inf
        return max(1.0, math.log(self._rtol) / math.log(contraction)) if contraction > 0 else 1.0

    def _transform_pair(self, grid: Grid, cells: float) -> float:
        slowest = max(_largest_prime_factor(size) for size in grid.shape)
        arithmetic = (14 if LIBRARY == "ducc0" else 28) * (1 if slowest < 20 else 3)
        layouts = [layout for layout, _ in plan(grid.layout)]
        peers = sum(max(layout.process_grid) for layout in layouts[1:])
        return arithmetic + 2 * (3 * (len(layouts) - 1) + peers * _CELLS_A_MESSAGE / cells)


def is_spectral(operator: Operator) -> bool:
    """Whether the whole step can be taken in transform space."""
    return operator.has_constant_flow and contraction(operator) <= _LARGEST_LAGGED_CONTRACTION


def _mismatch(operator: Operator) -> float:
    """The contraction of a Krylov iteration preconditioned by the transforms."""
    least, most = operator.mobility_range
    if least <= 0 or any(map(math.isfinite, operator.slip)):
        return 1.0
    root = math.sqrt(most / least * (1 + 2 * contraction(operator)))
    return (root - 1) / (root + 1)


def _largest_prime_factor(size: int) -> int:
    factor = 2
    while factor * factor <= size:
        size, factor = (size // factor, factor) if size % factor == 0 else (size, factor + 1)
    return size
