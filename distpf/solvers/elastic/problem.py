"""What an elastic solve is given, and what it gives. Tensors are as in model/elasticity.py."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from distpf.grid.layout import Field
from distpf.grid.state import State

Moduli = tuple[float, float, float]


class Problem(NamedTuple):
    time: float
    last_step: float  # 0 if the earlier levels say nothing of what comes
    quantities: Field  # a block for each pattern of the misfit; and then for each modulus, if they vary
    tensors: Field  # a row for each pattern
    moduli: Moduli  # the greatest on the grid
    contrast: float  # the greatest ratio of a modulus in two cells
    most_misfit: float  # a bound on its components, if they vary
    strain: Field  # the mean, where it is held
    stress: Field  # and elsewhere


class Equilibrium(State, ABC):
    """A solve leaves ∂E/∂Q in `weights` for each quantity Q, and returns this rank's share of E.

    E is a sum over cells, and includes the potential of the load, −stress · strain. All calls are collective,
    and may use up the quantities.
    """

    @abstractmethod
    def solve(self, problem: Problem, weights: Field) -> float:
        """It leaves the state as it is."""

    @abstractmethod
    def stresses(self, problem: Problem) -> Field:
        """At the present level, in the cells: a block for each component in `Elasticity.stressed`."""

    def propose(self, problem: Problem, weights: Field) -> float:
        """Solve for the new level of a step."""
        return self.solve(problem, weights)

    def recall(self, problem: Problem, weights: Field, age: int) -> float:
        """What `propose` gave, to the last bit, for the present level (0) or the one before (1)."""
        return self.solve(problem, weights)

    def accept(self) -> None:
        """The proposed level has become the present one."""

    def close(self) -> None:
        """Release what PETSc holds."""


def stiffness_matrix(moduli: Moduli) -> Field:
    bulk, tetragonal, shear = moduli
    matrix = np.diag([tetragonal] * 3 + [shear] * 3)
    matrix[:3, :3] += (bulk - tetragonal) / 3
    return matrix
