"""A part is a piece of physics that plugs into the step. It overrides only the hooks that it needs."""

from enum import IntEnum, auto

from distpf.grid.layout import Field
from distpf.grid.state import State
from distpf.solvers.system import Solution, StepSystem
from distpf.workspace.history import Stack
from distpf.workspace.shared import Member, Workspace


class Turn(IntEnum):
    """The order in which the parts act."""

    FORCE = auto()  # is written first
    ENERGY_TERMS = auto()  # add to it
    PROJECTION = auto()  # takes the whole force
    SOURCE = auto()  # is the first to push, so it need not add
    OTHERS = auto()
    CONSTRAINT = auto()  # lets pass what has been pushed
    NOISE = auto()  # comes after, so that a constraint holds against it


class Step:
    """An attempt. Its lists have an entry for each member, but for `sums`, which has one for each group."""

    def __init__(self, work: Workspace, time: float, dt: float, w: float) -> None:
        self.time, self.dt, self.w = time, dt, w  # the last is the weight of the extrapolation
        self.origin = work.history.now  # the level from which it starts
        self.systems: list[StepSystem] = []
        self.solutions = [Solution([], 0.0, 0, is_direct=True)] * len(
            work.members
        )  # a fixed field keeps its own
        self.force_weights = (1.0, 0.0)  # of f1′ at φⁿ, and less that at φⁿ⁻¹, in the workspace's force
        self.force_scale = 0.0  # once the step is solved, this times that force has stood in for f1′
        self.sums = [dict.fromkeys(work.sums, 0.0) for _ in work.groups]  # this rank's shares of `Integrals`
        self.curvatures = [0.0] * len(work.members)  # what S must cover besides f″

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

    turn = Turn.OTHERS
    energy = proposed_energy = 0.0  # of its own state, in the modified energy and beside the true one

    def __init__(self, work: Workspace, member: Member | None = None) -> None:
        self._work, self._grid, self._history = work, work.grid, work.history
        self.prefix = member.prefix if member else ""

    def start(self, time: float) -> None:
        """Called once, after the initial field is in place."""

    def linearise(self, step: Step) -> None:
        """Add to the linear systems."""

    def linearise_exactly(self, step: Step) -> None:
        """The same for the audit, at the present level. Only a part that approximates its force differs."""
        self.linearise(step)

    def correct(self, step: Step) -> None:
        """Move φⁿ⁺¹, before any part has followed it."""

    def follow(self, step: Step) -> None:
        """Add to the systems of the fields that diffuse. The others are at their new level by now."""

    def propose(self, step: Step) -> None:
        """Follow φ to its new level."""

    def weigh(self, step: Step) -> None:
        """Add its energy at the new level to the sums. At the start, that is φ⁰ after a step of 0."""

    def renew(self, step: Step) -> None:
        """A sparse family has other entries. Weigh the present level again, as at the start."""
        self.weigh(step)

    def accept(self) -> None:
        """Called when the step has been kept, after the history has advanced."""

    def outputs(self, time: float) -> dict[str, Field]:
        """Blocks that a snapshot gains besides the fields, by name."""
        return {}

    def close(self) -> None:
        """Release what PETSc holds."""
