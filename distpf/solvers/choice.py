"""Which solver takes each step. The choice can change during a run, as an automatic step grows."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.grid.transform import is_distributable
from distpf.solvers.chebyshev import Chebyshev
from distpf.solvers.costs import Costs, is_spectral
from distpf.solvers.equations import Equation
from distpf.solvers.krylov import MatrixFree
from distpf.solvers.multigrid import Cycle
from distpf.solvers.spectral import SpectralSolver
from distpf.solvers.system import Operator, Solution, Solver, StepSystem
from distpf.solvers.transformed import TransformedKrylov
from distpf.solvers.woodbury import Inverse, WoodburySolver

if TYPE_CHECKING:
    from distpf.job import Job

# A checkpoint stores a position in this tuple: append only.
_METHODS = ("chebyshev", "transform", "transform-ksp", "multigrid", "assembled")
_LOYALTY = 1.25  # another method must be this much cheaper, since a change costs its set-up
_TRANSFORM_CONTRAST = 1e3  # of the mobility; beyond it, a KSP preconditioned by transforms may stall


class SolverChoice:
    def __init__(self, job: "Job", grid: Grid, notify: Callable[[str], None]) -> None:
        self.steps: dict[str, int] = {}
        self.needs_responses = job.scheme.exact_volume and job.model.volume_order > 0
        self._settings = job.solver
        self._conserved = job.model.equation == "cahn-hilliard"
        self._grid = grid
        self._notify = notify
        self._costs = Costs(grid, job.solver.rtol)
        self._method = ""
        self._solver: Solver | None = None
        self._announced: set[str] = set()
        self._chosen_for: object = None
        if job.solver.method == "assembled" or job.solver.petsc_options:
            self._use(self._requested(None))  # so that bad options are refused before any work

    def solve(self, system: StepSystem, out: Field) -> Solution:
        operator = system.operator
        key = (operator.dt, operator.mobility_range, operator.slope_squared_range)
        if key != self._chosen_for:
            self._chosen_for = key
            is_free = self._settings.method == "auto" and not self._settings.petsc_options
            self._use(self._cheapest(system) if is_free else self._requested(operator))
            if self._method not in self._announced:
                self._announced.add(self._method)
                self._notify(f"solver: {_public(self._method)}, {self._reason(operator, is_free)}")
        assert self._solver
        return self._solver.solve(system, out)

    def response_to_last_term(self) -> tuple[Field, Field]:
        assert isinstance(self._solver, WoodburySolver)
        return self._solver.response_to_last_term()

    def accept(self) -> None:
        assert self._solver
        self._solver.accept()
        name = _public(self._method)
        self.steps[name] = self.steps.get(name, 0) + 1

    def scalars(self) -> dict[str, float]:
        return {"solver": _METHODS.index(self._method)} if self._chosen_for else {}

    def carried(self) -> dict[str, Piece]:
        return self._solver.carried() if self._solver and self._chosen_for else {}

    def restore(self, scalars: dict[str, float], read: Callable[[str, Piece], bool]) -> None:
        if "solver" not in scalars or self._solver:
            return
        method = _METHODS[int(scalars["solver"])]
        is_allowed = self._settings.method in ("auto", _public(method)) and method != "assembled"
        if is_allowed and (_public(method) != "transform" or is_distributable(self._grid.layout)):
            solver = self._use(method)
            if all(read(name, piece) for name, piece in solver.carried().items()):
                solver.trust_carried()
                self._chosen_for = "the checkpoint"

    def close(self) -> None:
        if self._solver:
            self._solver.close()
        self._solver, self._method = None, ""

    def _cheapest(self, system: StepSystem) -> str:
        costs = self._costs.of(system, self.needs_responses)
        return min(costs, key=lambda method: costs[method] / (_LOYALTY if method == self._method else 1))

    def _requested(self, operator: Operator | None) -> str:
        method, options = self._settings.method, self._settings.petsc_options
        if method == "auto":  # PETSc's options are meant for a KSP
            return "assembled" if "-pc_type" in options.split() else "multigrid"
        if method != "transform":
            return method
        if not is_distributable(self._grid.layout) or (operator and _mobility_nearly_vanishes(operator)):
            return "multigrid"
        is_direct = operator and is_spectral(operator) and not (options or self.needs_responses)
        return "transform" if is_direct else "transform-ksp"

    def _reason(self, operator: Operator, is_free: bool) -> str:
        if not is_free:
            if self._settings.method == "auto":
                return "as solver.petsc_options call for"
            if self._settings.method != _public(self._method):
                if _mobility_nearly_vanishes(operator):
                    return "as the mobility varies too widely for transforms"
                return "as one line of cells cannot be transformed across ranks"
            unused = self._method == "chebyshev" and self._settings.petsc_options
            return "as asked; it has no KSP, so solver.petsc_options are unused" if unused else "as asked"
        if self._method == "multigrid":
            if operator.has_constant_flow and not is_spectral(operator):
                return "as EQ's coefficient varies widely"
            if operator.has_constant_flow:
                return f"as transforms cost more on this grid and {self._grid.comm.size} ranks"
            return "as the walls relax" if isinstance(operator.mobility, float) else "as the mobility varies"
        return {
            "chebyshev": f"as the operator is nearly diagonal at a step of {operator.dt:.3g}",
            "transform": f"as the mobility is constant and a step of {operator.dt:.3g} is stiff",
            "transform-ksp": "preconditioning KSP, as the coefficients vary little",
        }[self._method]

    def _use(self, method: str) -> Solver:
        if not self._solver or method != self._method:
            self.close()  # first, so that two solvers never hold memory at once
            grid, rtol = self._grid, self._settings.rtol
            if method == "transform":
                self._solver = SpectralSolver(grid, rtol)
            else:
                self._solver = WoodburySolver(
                    grid, self._conserved, rtol, lambda eq: self._inverse(method, eq)
                )
            self._method = method
        return self._solver

    def _inverse(self, method: str, equation: Equation) -> Inverse:
        grid, options = self._grid, self._settings.petsc_options
        if method == "chebyshev":
            return Chebyshev(equation)
        if method == "transform-ksp":
            return TransformedKrylov(grid, equation, options)
        if method == "multigrid":
            return MatrixFree(grid, equation, Cycle(equation, grid.timings), options)
        from distpf.solvers.assembled import Assembled  # imports scipy.sparse

        return Assembled(grid, equation, options)


def _mobility_nearly_vanishes(operator: Operator) -> bool:
    least, most = operator.mobility_range
    return most > _TRANSFORM_CONTRAST * least


def _public(method: str) -> str:
    return method.removesuffix("-ksp")
