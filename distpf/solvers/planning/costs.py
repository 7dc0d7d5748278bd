"""Rough costs of the methods, by which "auto" chooses, in nanoseconds a cell.

The figures are from `benchmarks/choice.py`; only their ratios matter.
"""

import math

from distpf.grid.layout import NO_FLUX, Shape, zyx
from distpf.grid.stages import direct_cost, swept_axis, transform_stages
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.solvers.planning import rates
from distpf.solvers.system import Operator

_CALL = 4000.0  # the interpreter's work around one kernel, in nanoseconds
_MESSAGE = 3000.0
_RADIX_PASS = 0.16
_CACHED_CELLS = 2**18  # a larger block streams from memory
_CYCLE_CONTRACTION = 0.06
_TRANSFORM_CONTRAST = 1e3  # of the mobility; beyond it, only a rough solve of Cahn-Hilliard gets by


class Costs:
    def __init__(self, job: Job, process_grid: Shape) -> None:
        grid, shape = job.grid, zyx(job.grid.cells, 1)
        self._rtol, self._takes_whole_steps = rates.tolerance(job), takes_whole_steps(job)
        self._is_shaped = bool(grid.shape_key)
        self._no_flux_reach = sum(
            2 / h**2 for h, size in zip(grid.spacing, grid.cells, strict=True) if size > 1
        )
        cells = math.prod(shape) / math.prod(process_grid)
        self._call = _CALL / cells
        self._sweep_overhead = self._call + 2 * sum(parts > 1 for parts in process_grid) * _MESSAGE / cells
        self._stencil = (0.3 if cells <= _CACHED_CELLS else 0.7) * (2 if grid.ndim == 3 else 1)
        self._levels = max(1.0, math.log2(cells) / grid.ndim - 2)
        axis = swept_axis(shape, process_grid)
        later = [grid for grid, _ in transform_stages(shape, process_grid, axis)][1:]
        messages = 2 * sum(map(max, later)) + 2 * math.log2(process_grid[axis])
        self._direct = (
            _RADIX_PASS * direct_cost(shape, process_grid, axis)
            + 20 * self._call
            + messages * _MESSAGE / cells
        )

    def of(self, operator: Operator, group: FieldGroup) -> dict[str, float]:
        """For one member of the group, by each method that can serve it."""
        unknowns, rtol = 1 + operator.conserved, self._rtol
        is_plain = operator.has_constant_flow and operator.slope is None
        is_uniform = operator.has_constant_flow and rates.contraction(operator) <= rtol
        is_constrained = group.constraint != "none"
        directions = is_constrained and group.volume_order > 0
        solves = (
            1
            + (directions or (is_constrained and not is_uniform))
            + 0.6 * (operator.slope is None and rtol < 1e-3)
        )
        around = 3 + unknowns + 30 * self._call
        stencil = self._stencil * (1.0 if isinstance(operator.mobility, float) else 1.4)
        sweep = unknowns * (stencil + self._sweep_overhead)
        sweeps = rates.sweeps_needed(*rates.spectrum(operator, self._no_flux_reach), rtol)
        cycle = unknowns * (14 * stencil + 4 * self._levels * self._sweep_overhead)
        cycles = 1 + self._iterations(_CYCLE_CONTRACTION)
        costs = {"chebyshev": around + solves * sweeps * sweep, "multigrid": around + solves * cycles * cycle}
        if self.defeats_transforms(operator):
            return costs
        if is_plain and self._takes_whole_steps:
            costs["transform"] = self._direct * (1 + directions / 2) + 6 * self._call
        if is_uniform:
            costs["transform-cg"] = around + solves * self._direct
        elif rates.has_symmetric_preconditioner(operator):
            costs["transform-cg"] = around + solves * self._gradient_steps(operator) * (
                self._direct + 4 * sweep
            )
        elif isinstance(operator.mobility, float) and operator.slope is None:
            costs["transform-ksp"] = around + solves * (1 + self._iterations(0.2)) * (
                self._direct + 5 * sweep
            )
        if "transform-cg" in costs:  # for when another field needs it
            costs["transform-ksp"] = 2 * costs["transform-cg"]
        return costs

    def defeats_transforms(self, operator: Operator) -> bool:
        if self._is_shaped or operator.flow_slip != NO_FLUX:
            return True
        least, most = operator.mobility_range
        return most > _TRANSFORM_CONTRAST * least and not (operator.conserved and self._rtol > rates.ROUGH)

    def _gradient_steps(self, operator: Operator) -> float:
        """The bound is seldom reached by Cahn-Hilliard: G matters only where it outweighs the identity."""
        (least, most), mismatch = operator.mobility_range, rates.mismatch(operator)
        if self._rtol <= rates.ROUGH:
            return self._iterations(mismatch ** (1 + operator.conserved))
        if not operator.conserved:
            return self._iterations(min(mismatch, 0.6))
        stiffness = 1 + rates.stiffness(operator)
        return 1.4 * math.sqrt(most / max(least, most / stiffness))

    def _iterations(self, contraction: float) -> float:
        """From a guess that is good to a tenth."""
        if contraction >= 1:
            return math.inf
        return max(1.0, math.log(10 * self._rtol) / math.log(contraction)) if contraction > 0 else 1.0


def needs_responses(job: Job) -> bool:
    """Whether the step asks for the solve's response to its constraint, which only Woodbury keeps."""
    return job.scheme.exact_volume and any(
        group.constraint == "lagrange" and group.volume_order > 0 for group in model_of(job).groups
    )


def takes_whole_steps(job: Job) -> bool:
    """Whether the direct solver may take a step by itself, where the operators are constant."""
    return job.scheme.method == "sav" and not needs_responses(job)
