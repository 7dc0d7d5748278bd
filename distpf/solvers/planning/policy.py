"""Which method a job takes for an operator, and why."""

import math
from collections.abc import Sequence

from distpf.expressions import Formula
from distpf.grid.layout import NO_FLUX, Shape
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.solvers.planning.costs import Costs, takes_whole_steps
from distpf.solvers.planning.likely import HELD, has_steep_slope
from distpf.solvers.planning.rates import has_symmetric_preconditioner, is_direct
from distpf.solvers.system import Operator

WITH_KSP = ("transform-ksp", "multigrid", "assembled")
_LOYALTY = 1.25  # another method must be this much cheaper, since a change costs its set-up


class Policy:
    """It takes an operator for each member. Without `has_ksp`, Chebyshev stands in for any KSP."""

    def __init__(self, job: Job, groups: list[FieldGroup], process_grid: Shape, has_ksp: bool = True) -> None:
        self._job, self._settings, self._groups = job, job.solver, groups
        self._counts = [len(group.members) for group in self._groups]
        self._ranks = math.prod(process_grid)
        self._has_ksp, self._takes_whole_steps = has_ksp, takes_whole_steps(job)
        self._costs = Costs(job, process_grid)
        self._is_free = job.solver.method == "auto" and not job.solver.petsc_options

    def method(self, operators: Sequence[Operator], present: str = "") -> str:
        if self._is_free and present == "transform" and all(map(is_direct, operators)):
            return present  # its cost stays as it is, and steps seldom shrink for long
        hardest = self._hardest(operators)
        if not self._is_free:
            return method if self._allows(method := self.requested(hardest)) else "chebyshev"
        costs = list(map(self._costs.of, hardest, self._groups))

        def total(method: str) -> float:
            each = (
                count * cost.get(method, math.inf) for count, cost in zip(self._counts, costs, strict=True)
            )
            return sum(each) / (_LOYALTY if method == present else 1)

        return min(filter(self._allows, costs[0]), key=total)

    def requested(self, operators: Sequence[Operator]) -> str:
        method, options = self._settings.method, self._settings.petsc_options
        if method == "auto":  # PETSc's options are meant for a KSP
            return "assembled" if is_assembled(self._job) else "multigrid"
        if method != "transform":
            return method
        if any(map(self._costs.defeats_transforms, operators)):
            return "multigrid"
        if options or not all(map(has_symmetric_preconditioner, operators)):
            return "transform-ksp"
        return "transform" if self._takes_whole_steps and all(map(is_direct, operators)) else "transform-cg"

    def may_go_on_with(self, method: str) -> bool:
        """Whether the method of a checkpoint suits this job, these ranks and this PETSc."""
        is_wanted = self._settings.method in ("auto", public_name(method)) and method != "assembled"
        return is_wanted and self._allows(method)

    def reason(self, method: str, operators: Sequence[Operator]) -> str:
        if method == "chebyshev" and not (self._has_ksp or self._settings.method == method):
            return "as the cheapest that needs no KSP, which this PETSc cannot provide here"
        obstacle = None  # to transforms
        if self._job.grid.shape_key:
            obstacle = "as transforms cannot follow a shape"
        elif any(operator.flow_slip != NO_FLUX for operator in operators):
            obstacle = "as transforms cannot hold the chemical potential on a wall"
        if not self._is_free:
            if self._settings.method == "auto":
                return "as solver.petsc_options call for"
            if self._settings.method != public_name(method):
                return obstacle or "as the mobility varies too widely for transforms"
            unused = method == "chebyshev" and self._settings.petsc_options
            return "as asked; it has no KSP, so solver.petsc_options are unused" if unused else "as asked"
        is_constant = all(operator.has_constant_flow for operator in operators)
        if method == "multigrid":
            if obstacle:
                return obstacle
            if is_constant and has_steep_slope(self._job):
                return "as EQ's coefficient varies widely"
            if is_constant:
                return f"as transforms cost more on this grid and {self._ranks} ranks"
            if not all(isinstance(operator.mobility, float) for operator in operators):
                return "as the mobility varies"
            return (
                "as the walls relax" if "relaxing" in self._job.grid.boundary else "as a wall holds a value"
            )
        return {
            "chebyshev": f"as few sweeps are needed at a step of {operators[0].dt:.3g}",
            "transform": "as the mobility is constant",
            "transform-cg": "as EQ's b² is small" if is_constant else "as a preconditioner",
            "transform-ksp": "as a KSP's preconditioner",
        }[method]

    def _hardest(self, operators: Sequence[Operator]) -> list[Operator]:
        """Of each group, as it will be solved: with several fields, b is lagged."""
        if len(operators) == 1:
            return list(operators)
        hardest, first = [], 0
        for count in self._counts:
            one = min(
                operators[first : first + count], key=lambda op: op.mobility_range[0] / op.mobility_range[1]
            )
            hardest.append(one if one.slope is None else one.without_slope(0.0))
            first += count
        return hardest

    def _allows(self, method: str) -> bool:
        return self._has_ksp or method not in WITH_KSP


def need_of_ksp(job: Job) -> str | None:
    """The setting for which some step may need a KSP; None if sweeps and transforms can take them all."""
    method = job.solver.method
    if method == "chebyshev":
        return None
    causes = {
        f'solver.method = "{method}"': method in WITH_KSP,
        "solver.petsc_options": job.solver.petsc_options,
        'grid.boundary = "relaxing"': "relaxing" in job.grid.boundary,
        f"grid.{job.grid.shape_key}": job.grid.shape_key,
        "EQ with a scheme.c0 far below its default": has_steep_slope(job),
    }
    dense = [group for group in model_of(job).groups if not group.is_sparse]
    if not dense:
        return None
    for group in dense:
        causes[f"a {group.key('mobility')} that varies"] = isinstance(group.mobility, Formula)
        for side, wall in group.walls.items():
            causes |= {group.key(f"walls.{side}.{key}"): key in HELD for key in wall}
    return next((cause for cause, applies in causes.items() if applies), None)


def is_assembled(job: Job) -> bool:
    method = job.solver.method
    return method == "assembled" or (method == "auto" and "-pc_type" in job.solver.petsc_options.split())


def public_name(method: str) -> str:
    return method.partition("-")[0]
