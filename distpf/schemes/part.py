"""A part is a piece of physics that plugs into the step. It overrides only the hooks that it needs."""

import math
from dataclasses import dataclass
from typing import ClassVar

from distpf.grid import Grid
from distpf.grid.halo import Halo
from distpf.grid.state import State
from distpf.job import Job
from distpf.schemes.history import History
from distpf.schemes.kernels import Constants, kernels_for
from distpf.solvers.system import Solution, StepSystem


class Workspace(State):
    """What the parts share."""

    NUMBERS: ClassVar = {name: name for name in ("stabilizer", "root_c0", "initial_volume")}

    def __init__(self, job: Job, grid: Grid) -> None:
        model, scheme = job.model, job.scheme
        self.job, self.grid, self.history = job, grid, History(grid)
        self.halo = Halo(grid.layout, grid.timings)  # of φⁿ, with the values of relaxing walls
        self.kernels = kernels_for(model.potential, model.volume_order, scheme.quadratization == "natural")
        self.stabilizer, self.root_c0 = scheme.stabilizer or 0.0, math.sqrt(scheme.c0 or 0.0)
        self.initial_volume = 0.0
        self.inner = (self.history,)

    @property
    def constants(self) -> Constants:
        model = self.job.model
        return Constants(model.gamma2 or 0.0, model.wells[0], model.wells[1], self.stabilizer, self.root_c0)


@dataclass(slots=True)
class Shares:
    """This rank's share of what the parts add to the last three `Integrals`."""

    auxiliary: float = 0.0
    wall_energy: float = 0.0
    dissipation: float = 0.0


class Part(State):
    """The hooks are collective. Until `accept`, the step may be rejected: leave the old state as it is."""

    def __init__(self, work: Workspace) -> None:
        self._work, self._grid, self._history = work, work.grid, work.history

    def start(self) -> None:
        """φ⁰ has been filled."""

    def linearise(self, system: StepSystem, w: float) -> None:
        """Add to the linear system. `w` is the weight of the extrapolation."""

    def correct(self, solution: Solution) -> None:
        """Move φⁿ⁺¹, before any part has followed it."""

    def propose(self, system: StepSystem, solution: Solution, shares: Shares) -> None:
        """Follow φ to its new level."""

    def accept(self) -> None:
        """The history has advanced."""
