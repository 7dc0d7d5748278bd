"""Rough costs of the methods, by which "auto" chooses, in passes over a rank's block.

A pass is what adding two fields costs. The figures are from profiles at 2048²; only their ratios matter.
"""

import math

from distpf.grid.layout import Shape, zyx
from distpf.grid.stages import LIBRARY, is_distributable, transform_stages
from distpf.job import Job
from distpf.solvers.planning.rates import contraction, is_direct, spectrum, sweeps_needed
from distpf.solvers.system import Operator

_CELLS_A_MESSAGE = 2000  # a message's latency, as the cells that a pass covers in that time
_CELLS_A_CALL = 4000  # likewise the interpreter's work around one kernel
_CYCLE_CONTRACTION = 0.08


class Costs:
    def __init__(self, job: Job, process_grid: Shape) -> None:
        grid, shape = job.grid, zyx(job.grid.cells, 1)
        self._job, self._rtol = job, job.solver.rtol
        self._no_flux_reach = sum(
            2 / h**2 for h, size in zip(grid.spacing, grid.cells, strict=True) if size > 1
        )
        cells = math.prod(shape) / math.prod(process_grid)
        neighbours = 2 * sum(parts > 1 for parts in process_grid)
        self._overhead = (_CELLS_A_CALL + neighbours * _CELLS_A_MESSAGE) / cells  # of one sweep
        self._levels = max(1.0, math.log2(cells) / grid.ndim - 2)
        self._pair = (
            _transform_pair(shape, process_grid) if is_distributable(shape, process_grid) else math.inf
        )

    def of(self, operator: Operator) -> dict[str, float]:
        unknowns = 2 if operator.conserved else 1
        is_plain = operator.has_constant_flow and operator.slope is None
        is_constrained = self._job.model.constraint != "none"
        directions = is_constrained and self._job.model.volume_order > 0
        fields = (operator.slope is None) + (directions or (is_constrained and not is_plain))
        solves = 1 + fields - 0.6 * (operator.slope is None)  # SAV's own term needs few digits
        sweep = 1.5 + self._overhead
        cycle = (45 if operator.conserved else 17) + 6 * unknowns * self._levels * self._overhead
        preconditioned = unknowns * (self._pair + 6) * (1 + self._iterations(_mismatch(operator)))
        costs = {
            "chebyshev": 4 + solves * unknowns * sweep * sweeps_needed(*self._spectrum(operator), self._rtol),
            "multigrid": 4 + solves * cycle * self._iterations(_CYCLE_CONTRACTION),
            "transform-ksp": 4 + solves * preconditioned,
        }
        if is_direct(operator) and not needs_responses(self._job):
            repetitions = self._iterations(contraction(operator))
            costs["transform"] = (self._pair + 3) * (repetitions + directions / 2)
        return costs

    def _spectrum(self, operator: Operator) -> tuple[float, float]:
        return spectrum(operator, self._no_flux_reach)

    def _iterations(self, contraction: float) -> float:
        if contraction >= 1:
            return math.inf
        return max(1.0, math.log(self._rtol) / math.log(contraction)) if contraction > 0 else 1.0


def needs_responses(job: Job) -> bool:
    """Whether the step asks for the solve's response to its constraint, which only Woodbury keeps."""
    return job.scheme.exact_volume and job.model.volume_order > 0


def _transform_pair(shape: Shape, process_grid: Shape) -> float:
    arithmetic = (14 if LIBRARY == "ducc0" else 28) * (1 if all(map(_has_small_factors, shape)) else 3)
    later = [grid for grid, _ in transform_stages(shape, process_grid)][1:]
    cells = math.prod(shape) / math.prod(process_grid)
    return arithmetic + 2 * (3 * len(later) + sum(map(max, later)) * _CELLS_A_MESSAGE / cells)


def _mismatch(operator: Operator) -> float:
    """The contraction of a Krylov iteration preconditioned by the transforms."""
    least, most = operator.mobility_range
    if least <= 0 or any(map(math.isfinite, operator.slip)):
        return 1.0
    root = math.sqrt(most / least * (1 + 2 * contraction(operator)))
    return (root - 1) / (root + 1)


def _has_small_factors(size: int) -> bool:
    for factor in range(2, 20):
        while size % factor == 0:
            size //= factor
    return size == 1
