"""A stiffness that varies: PETSc's conjugate gradients, with a uniform medium as the preconditioner.

A solve starts from the displacement extrapolated in time. The step extrapolates the force in the same way,
so it is enough to remove most of that start's error: what is left is small beside the step's own, and of
second order too. The energy's error is the square of that.

A vector holds the blocks of a displacement and then six entries for the mean strain. Every rank has the
whole of those in a displacement, and its own share in a force, so products need no special care.
"""

import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from petsc4py import PETSc

from distpf.errors import NumericalError
from distpf.grid import Grid
from distpf.grid.layout import Field, Piece, zeros
from distpf.grid.state import Read
from distpf.job.elasticity import COMPONENTS
from distpf.model.elasticity import Elasticity
from distpf.solvers.elastic.green import Green, LineGreen
from distpf.solvers.elastic.medium import Medium
from distpf.solvers.elastic.problem import Equilibrium, Problem, stiffness_matrix
from distpf.solvers.elastic.staggered import Staggered
from distpf.solvers.elastic.waves import is_line
from distpf.solvers.iterative.krylov import Shell
from distpf.solvers.vectors import combine

_SHARE = 0.05  # of the start's error, that a solve may leave
_SURPRISE = 4  # times the usual error; a start that is worse, as at a jump, earns no more allowance
_ROUND_OFF = 1e-13
_FOR_OUTPUT = 1e-9  # the error of a stored stress
_MOST_ITERATIONS = 20_000
_AGES = ("", "_previous")


class Varying(Equilibrium):
    NUMBERS: ClassVar = {"elastic_time": "_time", "elastic_error": "_usual_error"}

    def __init__(self, grid: Grid, elasticity: Elasticity) -> None:
        self._grid, self._elasticity, self._cells = grid, elasticity, math.prod(grid.shape)
        self._shape, staggered = (len(elasticity.displaced), *grid.local_shape), Staggered(grid)
        self._medium = Medium(grid, elasticity, staggered)
        self._green = (LineGreen if is_line(grid) else Green)(grid, staggered, elasticity.displaced)
        self._is_free = np.isin(range(6), elasticity.free)
        self._new, self._aside, self._residual, self._error, *self._levels = (
            zeros((math.prod(self._shape) + 6,)) for _ in range(6)
        )
        self._time = math.nan  # of the present level
        self._usual_error = 0.0  # of an extrapolated start
        self._time_aside = math.nan
        self.iterations = 0  # of the last solve

    def solve(self, problem: Problem, weights: Field) -> float:
        """The audit asks for several states that differ little, so each starts from the last."""
        if problem.time != self._time_aside:
            self._extrapolate(self._aside, problem)
        self._time_aside = problem.time
        self._improve(self._aside, problem)
        return self._weigh(self._aside, problem, weights)

    def propose(self, problem: Problem, weights: Field) -> float:
        self._extrapolate(self._new, problem)
        self._proposed, self._time_aside = (problem.time, self._improve(self._new, problem)), math.nan
        if math.isnan(self._time):  # it is the start, and stands for all earlier levels
            self._time = problem.time
            self._levels[0][...] = self._levels[1][...] = self._new
        return self._weigh(self._new, problem, weights)

    def recall(self, problem: Problem, weights: Field, age: int) -> float:
        self._medium.take(problem)
        return self._weigh(self._levels[age], problem, weights)

    def accept(self) -> None:
        self._levels, self._new = [self._new, self._levels[0]], self._levels[1]
        (self._time, error), self._time_aside = self._proposed, math.nan
        self._usual_error = min(error, _SURPRISE * self._usual_error or math.inf)

    def stresses(self, problem: Problem) -> Field:
        self._aside[...], self._time_aside = self._levels[0], math.nan
        self._improve(self._aside, problem, _FOR_OUTPUT)
        self._medium.strain_by(*self._parts(self._aside), with_misfit=True)
        self._medium.centre(self._elasticity.stressed[3:])
        return self._medium.stress

    def arrays(self) -> dict[str, Piece]:
        return {
            f"displacement_{'xyz'[axis]}{age}": self._grid.layout.piece(block)
            for age, level in zip(_AGES, self._levels, strict=True)
            for axis, block in zip(self._elasticity.displaced, self._parts(level)[0], strict=True)
        }

    def save(self, scalars: dict[str, float], pieces: dict[str, Piece]) -> None:
        super().save(scalars, pieces)
        for age, level in zip(_AGES, self._levels, strict=True):
            scalars.update(zip((f"strain_{name}{age}" for name in COMPONENTS), level[-6:], strict=True))

    def restore(self, scalars: dict[str, float], read: Read) -> None:
        super().restore(scalars, read)
        for age, level in zip(_AGES, self._levels, strict=True):
            level[-6:] = [scalars[f"strain_{name}{age}"] for name in COMPONENTS]

    def close(self) -> None:
        for owned in vars(self).pop("_petsc", ()):
            owned.destroy()

    def _parts(self, vector: Field) -> tuple[Field, Field]:
        return vector[:-6].reshape(self._shape), vector[-6:]

    def _extrapolate(self, out: Field, problem: Problem) -> None:
        ahead = (problem.time - self._time) / problem.last_step if problem.last_step else 0.0
        out, now, before = (vector.reshape(1, 1, -1) for vector in (out, *self._levels))
        combine(out, (1 + ahead, -ahead), (now, before))

    def _weigh(self, u: Field, problem: Problem, weights: Field) -> float:
        self._medium.strain_by(*self._parts(u), with_misfit=True)
        load = math.prod(self._grid.local_shape) * float(problem.stress @ u[-6:])
        return self._medium.weigh(weights) - load

    def _improve(self, u: Field, problem: Problem, rtol: float = 0.0) -> float:
        """To `rtol` of the strain, or else as far as a step needs. Returns the error that it had."""
        self._problem, mean = problem, u[-6:]
        self._medium.take(problem)
        mean[~self._is_free] = problem.strain[~self._is_free]
        self._gradient(u, self._residual, with_misfit=True)
        self._residual[-6:] -= math.prod(self._grid.local_shape) * problem.stress
        # The preconditioned norm of the residual lies within √contrast of the error's energy norm.
        size = max(problem.most_misfit, *abs(mean)) * math.sqrt(max(problem.moduli) * self._cells)
        norms: list[float] = []

        def judge(_: Any, iteration: int, norm: float) -> Any:
            norms.append(norm)
            wanted = rtol * size or _SHARE * min(norms[0], _SURPRISE * self._usual_error)
            is_done = norm <= max(wanted / math.sqrt(problem.contrast), _ROUND_OFF * max(size, norms[0]))
            return PETSc.KSP.ConvergedReason.CONVERGED_RTOL if is_done else None

        ksp, _, residual, error = self._petsc
        ksp.setConvergenceTest(judge)
        ksp.solve(residual, error)
        self.iterations = ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            raise NumericalError(
                f"the elastic solve did not converge in {self.iterations:,} iterations, with a stiffness "
                f"that varies {problem.contrast:.2g}-fold; make its softest part stiffer"
            )
        u -= self._error
        self._grid.comm.Bcast(mean)  # BLAS may round each rank's copy differently
        return norms[0]

    def _gradient(self, u: Field, out: Field, with_misfit: bool = False) -> None:
        out[-6:] = self._medium.strain_by(*self._parts(u), with_misfit)
        self._medium.gradient(self._parts(out)[0])

    def _precondition(self, residual: Field, out: Field) -> None:
        (forces, sums), (u, mean), free = self._parts(residual), self._parts(out), self._is_free
        self._green(self._problem.moduli, forces, u, self._medium.spare)
        matrix = stiffness_matrix(self._problem.moduli)[np.ix_(free, free)]
        mean[~free], mean[free] = 0.0, np.linalg.solve(matrix, self._grid.sum(sums)[free] / self._cells)

    @cached_property
    def _petsc(self) -> tuple[Any, ...]:
        comm, shape = self._grid.comm, self._residual.shape
        residual, error = (
            PETSc.Vec().createWithArray(v, (v.size, None), comm=comm) for v in (self._residual, self._error)
        )
        matrix = PETSc.Mat().createPython([residual.getSizes()] * 2, Shell(self._gradient, shape), comm=comm)
        matrix.setUp()
        ksp = PETSc.KSP().create(comm)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(max_it=_MOST_ITERATIONS)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(Shell(self._precondition, shape))
        return ksp, matrix, residual, error
