"""PETSc's KSP: conjugate gradients for Allen-Cahn, GMRES for the mixed form of Cahn-Hilliard."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from petsc4py import PETSc

from distpf.errors import InputError, NumericalError
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.solvers.iterative.equations import Equation
from distpf.solvers.system import Operator

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)}


class Preconditioner(Protocol):
    def update(self) -> None:
        """Follow the equation's new coefficients."""

    def __call__(self, b: Field, x: Field) -> None: ...


class Krylov:
    """A KSP on the DMDA's vectors. Subclasses give it a matrix and a preconditioner."""

    def __init__(self, grid: Grid, equation: Equation) -> None:
        self._equation = equation
        self._b, self._x = (grid.dmda(equation.unknowns).createGlobalVec() for _ in range(2))
        self._ksp = PETSc.KSP().create(self._b.comm)
        self._owned = [self._ksp, self._b, self._x]
        self._added_options: set[str] = set()
        # GMRES measures the preconditioned residual, where a guess costs what it saves.
        self.takes_guess = equation.unknowns == 1
        if equation.unknowns == 1:
            self._ksp.setType("cg")
            self._ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        else:
            self._ksp.setType("gmres")

    def solve(self, b: Field, x: Field, rtol: float, from_guess: bool) -> int:
        ksp = self._ksp
        if "ksp_rtol" not in self._added_options:
            ksp.setTolerances(rtol=min(rtol, 0.5))
        ksp.setInitialGuessNonzero(from_guess and ksp.getType() != "preonly")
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
        matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(equation.apply, shape), comm=self._b.comm)
        matrix.setUp()
        self._owned.append(matrix)
        self._ksp.setOperators(matrix)
        self._ksp.setTolerances(max_it=1000)
        self._ksp.getPC().setType("python")
        self._ksp.getPC().setPythonContext(_Shell(preconditioner, shape))
        self._configure(options)

    def update(self, operator: Operator) -> None:
        self._preconditioner.update()


class _Shell:
    """Presents a function on stacks of fields to PETSc, as a matrix or as a preconditioner."""

    def __init__(self, function: Callable[[Field, Field], None], shape: tuple[int, ...]) -> None:
        self._function = function
        self._shape = shape

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._function(x.array_r.reshape(self._shape), y.array_w.reshape(self._shape))

    apply = mult
