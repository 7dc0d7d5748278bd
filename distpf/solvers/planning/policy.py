"""Which method a job takes for an operator, and why."""

import math

from distpf.grid.layout import Shape, zyx
from distpf.grid.stages import is_distributable
from distpf.job import Job
from distpf.physics.defaults import C0_FACTOR, curvature_scale
from distpf.solvers.planning.costs import Costs, needs_responses
from distpf.solvers.planning.rates import is_direct
from distpf.solvers.system import Operator

WITH_KSP = ("transform-ksp", "multigrid", "assembled")
_LOYALTY = 1.25  # another method must be this much cheaper, since a change costs its set-up
_TRANSFORM_CONTRAST = 1e3  # of the mobility; beyond it, a KSP preconditioned by transforms may stall


class Policy:
    """Without `has_ksp`, Chebyshev stands in wherever a KSP would be taken."""

    def __init__(self, job: Job, process_grid: Shape, has_ksp: bool = True) -> None:
        self._job, self._settings = job, job.solver
        self._ranks = math.prod(process_grid)
        self._has_ksp = has_ksp
        self._can_transform = is_distributable(zyx(job.grid.cells, 1), process_grid)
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
        if not self._can_transform or (operator and _mobility_nearly_vanishes(operator)):
            return "multigrid"
        needs_no_ksp = operator and is_direct(operator) and not (options or needs_responses(self._job))
        return "transform" if needs_no_ksp else "transform-ksp"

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
                if _mobility_nearly_vanishes(operator):
                    return "as the mobility varies too widely for transforms"
                return "as one line of cells cannot be transformed across ranks"
            unused = method == "chebyshev" and self._settings.petsc_options
            return "as asked; it has no KSP, so solver.petsc_options are unused" if unused else "as asked"
        if method == "multigrid":
            if operator.has_constant_flow and not is_direct(operator):
                return "as EQ's coefficient varies widely"
            if operator.has_constant_flow:
                return f"as transforms cost more on this grid and {self._ranks} ranks"
            return "as the walls relax" if isinstance(operator.mobility, float) else "as the mobility varies"
        return {
            "chebyshev": f"as the operator is nearly diagonal at a step of {operator.dt:.3g}",
            "transform": f"as the mobility is constant and a step of {operator.dt:.3g} is stiff",
            "transform-ksp": "preconditioning KSP, as the coefficients vary little",
        }[method]

    def _allows(self, method: str) -> bool:
        is_laid_out = self._can_transform or public_name(method) != "transform"
        return is_laid_out and (self._has_ksp or method not in WITH_KSP)


def need_of_ksp(job: Job, process_grid: Shape) -> str | None:
    """The setting for which some step may need a KSP; None if sweeps and transforms can take them all."""
    method = job.solver.method
    if method == "chebyshev":
        return None
    causes = {
        f'solver.method = "{method}"': method in WITH_KSP,
        "solver.petsc_options": job.solver.petsc_options,
        "a model.mobility that varies": isinstance(job.model.mobility, str),
        'grid.boundary = "relaxing"': "relaxing" in job.grid.boundary,
        "scheme.exact_volume": needs_responses(job),
        "EQ with a scheme.c0 far below its default": has_steep_slope(job),
        "one line of cells on several ranks": not is_distributable(zyx(job.grid.cells, 1), process_grid),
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
    return method.removesuffix("-ksp")


def _mobility_nearly_vanishes(operator: Operator) -> bool:
    least, most = operator.mobility_range
    return most > _TRANSFORM_CONTRAST * least
