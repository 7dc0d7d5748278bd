"""PETSc's KSP: conjugate gradients for Allen-Cahn, GMRES for the mixed form of Cahn-Hilliard."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from distpf.errors import InputError, NumericalError
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.solvers.iterative.equations import Aim, Equation, MixedEquation
from distpf.solvers.planning.rates import MARGIN, RESTART
from distpf.solvers.system import Operator

_REASON = PETSc.KSP.ConvergedReason
_REASONS = {code: name for name, code in vars(_REASON).items() if isinstance(code, int)}
_ROUND_OFF = 1e-13


class Preconditioner(Protocol):
    def update(self) -> None:
        """Follow the equation's new coefficients."""

    def __call__(self, b: Field, x: Field) -> None: ...


class Krylov:
    """A KSP on the DMDA's vectors. Subclasses give it a matrix and a preconditioner."""

    def __init__(self, grid: Grid, equation: Equation) -> None:
        self._grid, self._equation = grid, equation
        # They only ever wrap other arrays, so their own pages are never touched.
        sizes = tuple(equation.unknowns * math.prod(shape) for shape in (grid.local_shape, grid.shape))
        comm, unused = grid.dmda(equation.unknowns).comm, np.empty(sizes[0])
        self._b, self._x = (PETSc.Vec().createWithArray(unused, sizes, equation.unknowns, comm) for _ in "bx")
        self._ksp = PETSc.KSP().create(comm)
        self._owned = [self._ksp, self._b, self._x]
        self._added_options: set[str] = set()
        self._ksp.setType("cg" if equation.unknowns == 1 else "gmres")

    def solve(self, b: Field, x: Field, aim: Aim) -> int:
        equation, size = self._equation, 0.0
        # In a steady flow ν is large and x is not. From ν = 0, the tolerance would be a share of the first.
        has_guess = bool(aim.guess or aim.has_w) and self._ksp.getType() != "preonly"
        if has_guess:
            x[0].fill(0.0)
            size = aim.guess(x[0]) if aim.guess else 0.0
            if isinstance(equation, MixedEquation):
                equation.eliminate(b[1], x[0], x[1])
        if isinstance(equation, MixedEquation):  # a constant in ν moves nothing, but its round-off does
            aim = aim._replace(
                floor=aim.floor + _ROUND_OFF * math.sqrt(self._grid.sum([np.vdot(b[1], b[1])])[0])
            )
        self._ksp.setInitialGuessNonzero(size > 0 or (has_guess and aim.has_w))
        return self._iterate(b, x, aim, size)

    def _iterate(self, b: Field, x: Field, aim: Aim, size: float) -> int:
        """`size` is the norm of the guess in x, or 0 if there is none."""
        ksp, equation, norms = self._ksp, self._equation, []
        # Our own preconditioners turn a residual into the error. Under others, only this bounds it.
        is_residual = equation.unknowns == 1 and ksp.getPC().getType() != "python"
        scale = equation.coefficients.d_range[0] if is_residual else 1.0

        def judge(_: Any, iteration: int, norm: float) -> Any:
            norms.append(norm)
            wanted = max(
                aim.rtol / MARGIN * (scale * size or norms[0]), scale * aim.floor, _ROUND_OFF * norms[0]
            )
            if not math.isfinite(norm):
                return _REASON.DIVERGED_DTOL
            # Even a good guess gets an iteration, or a slow motion would keep its error for ever.
            if not norm or (iteration and norm <= wanted):
                return _REASON.CONVERGED_RTOL
            return _REASON.ITERATING

        if not self._added_options & {"ksp_rtol", "ksp_atol"}:
            ksp.setConvergenceTest(judge)
        self._b.placeArray(b)
        self._x.placeArray(x)
        try:
            with self._explaining_options():
                ksp.solve(self._b, self._x)
        finally:
            self._b.resetArray()
            self._x.resetArray()
        if (reason := ksp.getConvergedReason()) < 0:
            raise NumericalError(
                f"the linear solver did not converge ({_REASONS.get(reason, reason)} after "
                f"{ksp.getIterationNumber()} iterations); try a smaller time.step, a looser solver.rtol, "
                "or another solver.method or solver.petsc_options"
            )
        return int(ksp.getIterationNumber())

    def close(self) -> None:
        for owned in self._owned:
            owned.destroy()
        self._owned.clear()
        for name in self._added_options:
            PETSc.Options().delValue(name)
        self._added_options.clear()

    def _configure(self, petsc_options: str) -> None:
        """The options stay in PETSc's database until `close`, since some are read only at set-up."""
        database = PETSc.Options()
        before = set(database.getAll())
        database.insertString(petsc_options)
        self._added_options = set(database.getAll()) - before
        try:
            with self._explaining_options():
                self._ksp.setFromOptions()
        except InputError:
            self.close()
            raise

    @contextmanager
    def _explaining_options(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            if not self._added_options:
                raise
            cause = str(error).strip().splitlines()[-1].partition("] ")[2]
            raise InputError(
                f"solver.petsc_options: PETSc refuses them ({cause}). Check their spelling; a "
                'preconditioner that reads the matrix needs solver.method = "assembled"'
            ) from error


class MatrixFree(Krylov):
    def __init__(self, grid: Grid, equation: Equation, preconditioner: Preconditioner, options: str) -> None:
        super().__init__(grid, equation)
        self._preconditioner = preconditioner
        shape, sizes = (equation.unknowns, *grid.local_shape), self._b.getSizes()
        matrix = PETSc.Mat().createPython((sizes, sizes), Shell(equation.apply, shape), comm=self._b.comm)
        matrix.setUp()
        self._owned.append(matrix)
        self._ksp.setOperators(matrix)
        self._ksp.setGMRESRestart(RESTART)
        self._ksp.setTolerances(max_it=1000)
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(Shell(preconditioner, shape))
        self._configure(options)

    def update(self, operator: Operator) -> None:
        self._preconditioner.update()


class Shell:
    """Presents a function on stacks of fields to PETSc, as a matrix or as a preconditioner."""

    def __init__(self, function: Callable[[Field, Field], None], shape: tuple[int, ...]) -> None:
        self._function = function
        self._shape = shape

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._function(x.array_r.reshape(self._shape), y.array_w.reshape(self._shape))

    apply = mult
