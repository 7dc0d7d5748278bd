"""Which solver takes each step. The choice can change during a run, as an automatic step grows."""

from distpf.grid import Grid
from distpf.grid.layout import Piece
from distpf.grid.state import Read, State
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.notices import Notify, note
from distpf.solvers.direct.transform_step import TransformStep
from distpf.solvers.iterative.by_transforms import ConjugateGradients, ConstantInverse
from distpf.solvers.iterative.chebyshev import Chebyshev
from distpf.solvers.iterative.equations import Equation, Inverse
from distpf.solvers.iterative.krylov import MatrixFree
from distpf.solvers.iterative.multigrid import box_cycle
from distpf.solvers.iterative.woodbury import WoodburySolver
from distpf.solvers.planning.capacity import has_ksp, require_capacity
from distpf.solvers.planning.policy import Policy, public_name
from distpf.solvers.planning.rates import tolerance
from distpf.solvers.system import Solution, Solver, StepSystem

# A checkpoint stores a position in this tuple: append only.
_METHODS = ("chebyshev", "transform", "transform-ksp", "multigrid", "assembled", "transform-cg")


class SolverChoice(State):
    def __init__(self, job: Job, groups: list[FieldGroup], grid: Grid, notify: Notify) -> None:
        self.prefix = "" if groups[0].equation.is_pushed else "diffusion_"
        self.steps: dict[str, int] = {}
        self._settings, self._rtol = job.solver, tolerance(job)
        self._names = [name for group in groups for name in group.members]
        self._conserved = [group.equation.is_conserved for group in groups for _ in group.members]
        self.rows = [model_of(job).stepped.index(name) for name in self._names]
        self._grid = grid
        self._notify = notify
        require_capacity(job, grid.process_grid)
        self._policy = Policy(job, groups, grid.process_grid, has_ksp(job, grid.process_grid))
        self._method = ""
        self._solver: Solver | None = None
        self._announced: set[str] = set()
        self._chosen_for: object = None
        if "rtol" in job.solver.model_fields_set and job.solver.rtol > self._rtol:
            notify(
                note(f"solver.rtol is held to {self._rtol:.2g}, or its errors would pass those of the step")
            )
        if job.solver.method == "assembled" or job.solver.petsc_options:
            self._use(self._policy.requested([]))  # so that bad options are refused before any work

    def solve(self, systems: list[StepSystem]) -> list[Solution]:
        """One system for each member of its groups, in order. One method serves them all."""
        operators = [system.operator for system in systems]
        key = [(each.dt, each.mobility_range, each.slope_squared_range) for each in operators]
        if key != self._chosen_for:
            self._chosen_for = key
            self._use(self._policy.method(operators, self._method))
            if self._method not in self._announced:
                self._announced.add(self._method)
                reason = self._policy.reason(self._method, operators)
                topic = f"solver{' for diffusion' * bool(self.prefix)}: {public_name(self._method)}"
                self._notify(note(f"{topic}, {reason}", topic))
        assert self._solver
        return self._solver.solve(systems)

    def solve_aside(self, systems: list[StepSystem]) -> None:
        """Other systems, between a step's solve and its acceptance. Its method serves them too."""
        assert self._solver
        self._solver.solve(systems)

    def accept(self) -> None:
        assert self._solver
        self._solver.accept()
        name = public_name(self._method)
        self.steps[name] = self.steps.get(name, 0) + 1

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        if self._solver and self._chosen_for:
            scalars[f"{self.prefix}solver"] = _METHODS.index(self._method)
            self._solver.save(scalars, pieces)

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        if f"{self.prefix}solver" not in scalars or self._solver:
            return
        method = _METHODS[int(scalars[f"{self.prefix}solver"])]
        if self._policy.may_go_on_with(method):
            self._use(method).restore(scalars, read)
            self._chosen_for = "the checkpoint"

    def close(self) -> None:
        if self._solver:
            self._solver.close()
        self._solver, self._method = None, ""

    def _use(self, method: str) -> Solver:
        if not self._solver or method != self._method:
            self.close()  # first, so that two solvers never hold memory at once
            grid, rtol = self._grid, self._rtol
            if method == "transform":
                self._solver = TransformStep(grid, self._names)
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
            return MatrixFree(grid, equation, ConstantInverse(grid, equation), options)
        if method == "transform-cg":
            return ConjugateGradients(grid, equation, self._rtol)
        if method == "multigrid" and grid.domain:
            from distpf.solvers.iterative.shaped_levels import shaped_cycle  # imports scipy.sparse

            return MatrixFree(grid, equation, shaped_cycle(equation, grid.timings), options)
        if method == "multigrid":
            return MatrixFree(grid, equation, box_cycle(equation, grid.timings), options)
        from distpf.solvers.iterative.assembled import Assembled  # imports scipy.sparse

        return Assembled(grid, equation, options)
