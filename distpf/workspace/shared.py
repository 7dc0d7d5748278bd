"""What the parts of a step share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from distpf.grid import Grid, cells
from distpf.grid.halo import Halo
from distpf.grid.layout import Field, zeros
from distpf.grid.state import State
from distpf.job import Job
from distpf.kernels.cellwise import PITCH, Cellwise, Constants, Own
from distpf.model import FieldGroup, model_of
from distpf.model.defaults import typical_curvature
from distpf.model.profile import profile
from distpf.workspace.grains import Grains
from distpf.workspace.history import History, Stack

MARGIN = 1.25  # of 2S over f″. It damps the waves that Crank-Nicolson would leave ringing; 1.1 is too little.
_HIDDEN = 1e-18


class Group(State):
    """A field, or a family: its members have the same settings, and one S."""

    NUMBERS: ClassVar = {"stabilizer": "stabilizer", "usual_curvature": "usual_curvature"}

    def __init__(self, job: Job, settings: FieldGroup, place: int, first: int) -> None:
        self.settings, self.place, self.profile = settings, place, profile(job, settings)
        self.rows = range(first, first + len(settings.stepped))
        self.conserved, self.magnitude = settings.equation.is_conserved, max(map(abs, settings.wells))
        self.is_pushed = settings.equation.is_pushed
        self.stabilizer = (job.scheme.stabilizer or 0.0) if self.is_pushed else MARGIN / 2  # S
        self.scale = typical_curvature(self.profile)  # S₀
        # The solvers divide by γ1 and by M. In place of 0 they get what round-off hides.
        self.gamma1 = settings.implicit_gamma1 or _HIDDEN * self.scale * min(job.grid.spacing) ** 2
        self.least_mobility = _HIDDEN * min(job.grid.spacing) ** 2 / job.time.end
        self.usual_curvature = 0.0  # f″ in most cells. It is measured only under noise.
        self.prefix = model_of(job).naming.prefix(settings.name)


class Member(State):
    NUMBERS: ClassVar = {"initial_volume": "initial_volume"}

    def __init__(self, job: Job, grid: Grid, group: Group, row: int, name: str) -> None:
        self.group, self.row, self.name = group, row, name
        self.halo = Halo(grid.layout, grid.timings)  # of φⁿ, with the values on walls that have them
        self.initial_volume = 0.0
        self.prefix = model_of(job).naming.prefix(name)


class Workspace(State):
    NUMBERS: ClassVar = {"root_c0": "root_c0"}

    def __init__(self, job: Job, grid: Grid) -> None:
        self.job, self.model, self.grid = job, model_of(job), grid
        self.groups: list[Group] = []
        self.members: list[Member] = []
        for place, settings in enumerate(self.model.groups):
            self.groups.append(group := Group(job, settings, place, len(self.members)))
            self.members += [
                Member(job, grid, group, *pair) for pair in zip(group.rows, settings.stepped, strict=True)
            ]
        self.pushed = [member.row for member in self.members if member.group.is_pushed]
        self.dense = [member for member in self.members if not member.group.settings.is_sparse]
        self.history = history = History(grid, [m.prefix if m in self.dense else None for m in self.members])
        self._with_entries = [history.new, history.now, history.previous, history.oldest]
        self.force = self.stack(has_entries=True)  # f1′, as the step applies it
        self.pushes = self.stack(has_entries=True)  # room for what moves φ besides its force
        self.scratch = self.stack(has_entries=True)  # room for whoever needs it, for the length of one call
        self.grains: Grains | None = None
        if sparse := self.model.grains:
            self.grains = Grains(
                job, grid, sparse, self.model.stepped.index(sparse.name), history, self._with_entries
            )
        self.linear_in_forces = [self.force]
        self.sums: list[str] = []  # that each step adds up. All ranks must name the same, in the same order.
        self.root_c0 = math.sqrt(job.scheme.c0 or 0.0)
        self.inner = (self.history, *self.groups, *self.members)

        axes = zip(job.grid.spacing, job.grid.cells, strict=True)
        self.k2 = sum(4 / h**2 for h, count in axes if count > 1)  # of the shortest wave
        self.centres = cells.centres(job.grid, grid.box)
        self._axes = [np.array(self.centres.get(axis, 0.0), dtype=float).reshape(-1) for axis in "xyz"]
        self._numbers = tuple(self.model.parameters.values())
        self.inside: Field | None = grid.domain.inside if grid.domain else None
        self._where = (math.prod(grid.local_shape), None if self.inside is None else self.inside.ravel())
        self._shared = zeros((4, 2 * PITCH))  # at two levels, for cells and for entries

    def stack(self, has_entries: bool = False) -> Stack:
        """Pages are only backed once written, so the rows that a part does not use cost nothing.

        A sparse family can use its row only if it `has_entries`. Such a stack may move between two steps.
        """
        stack = Stack(self.grid, len(self.members))
        self._with_entries += [stack] * has_entries
        return stack

    @cached_property
    def slopes(self) -> Stack:
        """Room for the volume's."""
        return self.stack()

    def exchange_halos(self, level: Stack) -> None:
        for member in self.dense:
            member.halo.exchange(level.blocks[member.row])

    @contextmanager
    def standing_at(self, state: Stack) -> Iterator[None]:
        """Between a step's solve and its acceptance, let φ have been at `state`, and go to the scratch."""
        history = self.history
        levels = history.new, history.now, history.previous
        history.new, history.now, history.previous = self.scratch, state, state
        self.exchange_halos(state)
        try:
            yield
        finally:
            history.new, history.now, history.previous = levels
            self.exchange_halos(history.new)

    @contextmanager
    def at_rest(self) -> Iterator[None]:
        """Between two steps, let the present level be the new one of a step of 0."""
        history = self.history
        spare, history.new = history.new, history.now
        try:
            yield
        finally:
            history.new = spare

    def reserve(self, values: Cellwise) -> Cellwise:
        if (size := (values.slots + 1) * PITCH) > self._shared.shape[1]:  # a strip may pass a slot's end
            self._shared = zeros((4, size))
        return values

    def at(self, time: float) -> tuple[Any, ...]:
        """The last arguments of a kernel in passes.py."""
        own = tuple([Own(k.rows.start, k.rows.stop, *k.settings.wells, k.stabilizer) for k in self.groups])  # type: ignore[call-arg]
        entries = self.grains.entries(self._shared[2:]) if self.grains else None
        x, y, z = self._axes
        constants = Constants(own, self._numbers, self.root_c0, time, x, y, z, entries)
        return (*self._where, self._shared, constants)
