"""Which method a job takes for an operator, and why."""

import math

from distpf.grid.layout import Shape
from distpf.job import Job
from distpf.physics.defaults import C0_FACTOR, curvature_scale
from distpf.solvers.planning.costs import Costs, needs_responses
from distpf.solvers.planning.rates import has_symmetric_preconditioner, is_direct
from distpf.solvers.system import Operator

WITH_KSP = ("transform-ksp", "multigrid", "assembled")
_LOYALTY = 1.25  # another method must be this much cheaper, since a change costs its set-up


class Policy:
    """Without `has_ksp`, Chebyshev stands in wherever a KSP would be taken."""

    def __init__(self, job: Job, process_grid: Shape, has_ksp: bool = True) -> None:
        self._job, self._settings = job, job.solver
        self._ranks = math.prod(process_grid)
        self._has_ksp = has_ksp
        self._costs = Costs(job, process_grid)
        self._is_free = job.solver.method == "auto" and not job.solver.petsc_options

    def method(self, operator: Operator, present: str = "") -> str:
        if not self._is_free:
            return method if self._allows(method := self.requested(operator)) else "chebyshev"
        costs = {method: cost for method, cost in self._costs.of(operator).items() if self._allows(method)}
        return min(costs, key=lambda method: costs[method] / (_LOYALTY if method == present else 1))

    def requested(self, operator: Operator | None) -> str:
        method, options = self._settings.method, self._settings.petsc_options
        if method == "auto":  # PETSc's options are meant for a KSP
            return "assembled" if is_assembled(self._job) else "multigrid"
        if method != "transform":
            return method
        if operator and self._costs.defeats_transforms(operator):
            return "multigrid"
        if options or not (operator and has_symmetric_preconditioner(operator)):
            return "transform-ksp"
        return "transform" if is_direct(operator) and not needs_responses(self._job) else "transform-cg"

    def may_go_on_with(self, method: str) -> bool:
        """Whether the method of a checkpoint suits this job, these ranks and this PETSc."""
        is_wanted = self._settings.method in ("auto", public_name(method)) and method != "assembled"
        return is_wanted and self._allows(method)

    def reason(self, method: str, operator: Operator) -> str:
        if method == "chebyshev" and not (self._has_ksp or self._settings.method == method):
            return "as the cheapest that needs no KSP, which this PETSc cannot provide here"
        if not self._is_free:
            if self._settings.method == "auto":
                return "as solver.petsc_options call for"
            if self._settings.method != public_name(method):
                return "as the mobility varies too widely for transforms"
            unused = method == "chebyshev" and self._settings.petsc_options
            return "as asked; it has no KSP, so solver.petsc_options are unused" if unused else "as asked"
        if method == "multigrid":
            if operator.has_constant_flow and has_steep_slope(self._job):
                return "as EQ's coefficient varies widely"
            if operator.has_constant_flow:
                return f"as transforms cost more on this grid and {self._ranks} ranks"
            return "as the walls relax" if isinstance(operator.mobility, float) else "as the mobility varies"
        return {
            "chebyshev": f"as few sweeps are needed at a step of {operator.dt:.3g}",
            "transform": "as the mobility is constant",
            "transform-cg": "as EQ's b² is small" if operator.has_constant_flow else "as a preconditioner",
            "transform-ksp": "as a KSP's preconditioner",
        }[method]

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
        "a model.mobility that varies": isinstance(job.model.mobility, str),
        'grid.boundary = "relaxing"': "relaxing" in job.grid.boundary,
        "EQ with a scheme.c0 far below its default": has_steep_slope(job),
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def has_steep_slope(job: Job) -> bool:
    """Whether EQ's b² may vary too much to be lagged. The default C0 keeps it near S/1000."""
    if job.scheme.method != "eq":
        return False
    if job.scheme.quadratization == "natural":
        return True
    usual = C0_FACTOR * curvature_scale(job) * max(well**2 for well in job.model.wells)
    return job.scheme.c0 is not None and job.scheme.c0 < usual / 10


def is_assembled(job: Job) -> bool:
    method = job.solver.method
    return method == "assembled" or (method == "auto" and "-pc_type" in job.solver.petsc_options.split())


def public_name(method: str) -> str:
    return method.partition("-")[0]
