"""What a term of the free energy must say of itself.

It joins f1: the step extrapolates its force, S covers its curvature, and the auxiliary stands for its energy.
So the energy law, the step control and resuming hold with no word from the term.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from distpf.grid.state import State

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from distpf.grid.layout import Field, Shape
    from distpf.job import Job
    from distpf.model import Model
    from distpf.workspace.history import Stack
    from distpf.workspace.shared import Member, Workspace


class Contribution(NamedTuple):
    """What a term gives for one member, on this rank."""

    member: Member
    energy: float  # summed over the cells, and not yet multiplied by a cell's volume
    force: Field  # the derivative of that sum by φ, in each of `cells`
    cells: NDArray[np.intp] | slice  # of the member's flat block, each at most once
    curvature: float  # a bound on the second derivative


class EnergyTerm(State, ABC):
    """Only `applies_to` and `evaluate` are needed. The rest serves a term that keeps a state."""

    column: ClassVar[str | None] = None  # of series.csv, if its energy is to be shown apart
    memory: ClassVar[float] = 0.0  # the doubles that it holds for each cell

    def __init__(self, work: Workspace) -> None:
        self._work = work

    @staticmethod
    @abstractmethod
    def applies_to(model: Model) -> bool:
        """Whether this model has the term."""

    @abstractmethod
    def evaluate(self, fields: Stack, time: float) -> list[Contribution]:
        """The term for these values of all fields, at this time. The call is collective.

        Every call lists the same members and cells. Its arrays are kept for two steps, so each needs its own.
        """

    @staticmethod
    def is_timed(model: Model) -> bool:
        """Whether it may change with t itself."""
        return model.has_timed_bulk

    @classmethod
    def fields_held(cls, job: Job, process_grid: Shape) -> float:
        """In place of `memory`, if that depends on the job."""
        return cls.memory

    def propose(self, fields: Stack, time: float) -> list[Contribution]:
        """`evaluate` at the start, or at the new level of a step that may yet be rejected."""
        return self.evaluate(fields, time)

    def accept(self) -> None:
        """The proposed level has become the present one."""

    def recall(self, fields: Stack, time: float, age: int) -> list[Contribution]:
        """`evaluate` at φⁿ (0) or φⁿ⁻¹ (1). Unless the term is timed, it must repeat `propose` exactly.

        Only the arrays of this and of `propose` are kept.
        """
        return self.evaluate(fields, time)

    def outputs(self, fields: Stack, time: float) -> dict[str, Field]:
        """Blocks that a snapshot of the present level gains, by name. The call is collective."""
        return {}

    def close(self) -> None:
        """Release what PETSc holds."""
