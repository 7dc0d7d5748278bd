"""A part is a piece of physics that plugs into the step. It overrides only the hooks that it needs."""

from dataclasses import dataclass, field

from distpf.grid.layout import Field
from distpf.grid.state import State
from distpf.schemes.history import Stack
from distpf.schemes.workspace import Member, Workspace
from distpf.solvers.system import Solution, StepSystem


@dataclass(slots=True)
class Shares:
    """What the parts add to a field's or a family's `Integrals`, on this rank."""

    wall_energy: float = 0.0  # which the step takes exactly
    wetting: float = 0.0  # which the auxiliary stands for, with f1
    wetting_work: float = 0.0  # what its force did in the step
    auxiliary: float = 0.0
    missed_work: float = 0.0
    missed_push: float = 0.0  # the integral of its square
    dissipation: float = 0.0
    curvature: float = 0.0  # a maximum, to be added to that of f


@dataclass(slots=True)
class Step:
    """An attempt. `systems` and `solutions` have an entry for each member, and `shares` one for each kind."""

    time: float  # at its start
    dt: float
    w: float  # the weight of the extrapolation
    shares: list[Shares]
    systems: list[StepSystem] = field(default_factory=list)
    solutions: list[Solution] = field(default_factory=list)

    @property
    def middle(self) -> float:
        return self.time + self.dt / 2

    def push(self, row: int, room: Stack) -> Field:
        """A member's push, to be added to."""
        system = self.systems[row]
        if system.push is None:
            system.push = room.blocks[row]
            system.push.fill(0.0)
        return system.push


class Part(State):
    """The hooks are collective. Until `accept`, the step may be rejected: leave the old state as it is."""

    energy = proposed_energy = 0.0  # of its own state, in the modified energy and beside the true one

    def __init__(self, work: Workspace, member: Member | None = None) -> None:
        self._work, self._grid, self._history = work, work.grid, work.history
        self.prefix = member.prefix if member else ""

    def start(self, time: float) -> None:
        """φ⁰ has been filled."""

    def linearise(self, step: Step) -> None:
        """Add to the linear systems."""

    def linearise_exactly(self, step: Step) -> None:
        """The same for the audit, at the present level. Only a part that approximates its force differs."""
        self.linearise(step)

    def correct(self, step: Step) -> None:
        """Move φⁿ⁺¹, before any part has followed it."""

    def propose(self, step: Step) -> None:
        """Follow φ to its new level."""

    def weigh(self, step: Step) -> None:
        """Add its energy at the new level to the shares. At the start, that is φ⁰ after a step of 0."""

    def accept(self) -> None:
        """The history has advanced."""
