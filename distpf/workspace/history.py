"""The last few time levels of φ."""

import math
from typing import ClassVar

from distpf.grid import Grid
from distpf.grid.layout import Field, Piece, zeros
from distpf.grid.state import State


class Stack:
    """A value in each cell for each member. Kernels take the flat `rows`, and solvers the `blocks`."""

    def __init__(self, grid: Grid, members: int) -> None:
        cells = math.prod(grid.local_shape)
        self.rows = zeros((members, cells + -cells % 8 + 72))  # each on a cache line, and in another set
        self.blocks: list[Field] = [row[:cells].reshape(grid.local_shape) for row in self.rows]


class History(State):
    """φⁿ and the two levels before it, with room for φⁿ⁺¹. A step size of 0 means no such level yet."""

    NUMBERS: ClassVar = {"last_step": "last_step", "step_before": "step_before"}

    def __init__(self, grid: Grid, prefixes: list[str]) -> None:
        self._layout, self._prefixes = grid.layout, prefixes
        self.new, self.now, self.previous, self.oldest = (Stack(grid, len(prefixes)) for _ in range(4))
        self.last_step = self.step_before = 0.0

    def start(self) -> None:
        for level in (self.new, self.previous, self.oldest):
            level.rows[...] = self.now.rows

    def advance(self, dt: float) -> None:
        self.new, self.now, self.previous, self.oldest = self.oldest, self.new, self.now, self.previous
        self.last_step, self.step_before = dt, self.last_step

    def forget(self) -> None:
        """After a jump, the earlier levels say nothing of what comes."""
        self.last_step = self.step_before = 0.0

    def half_step_weight(self, dt: float) -> float:
        """w in the extrapolation ū = (1 + w) uⁿ − w uⁿ⁻¹."""
        return dt / (2 * self.last_step) if self.last_step else 0.0

    def error_weights(self, dt: float) -> tuple[float, float, float]:
        """The last three increments, so weighted, give Δt³ φ‴/12: the local error of Crank-Nicolson."""
        last, before = self.last_step, self.step_before
        if not before:
            return 0.0, 0.0, 0.0
        scale = dt**3 / (2 * (dt + last + before))
        newer, older = scale / (dt + last), scale / (last + before)
        return newer / dt, -(newer + older) / last, older / before

    def last_two(self) -> tuple[Field, Field]:
        """φⁿ and φⁿ⁻¹."""
        return self.now.rows, self.previous.rows

    def arrays(self) -> dict[str, Piece]:
        levels = {"phi": self.now, "phi_previous": self.previous, "phi_oldest": self.oldest}
        return {
            prefix + name: self._layout.piece(block)
            for name, level in levels.items()
            for prefix, block in zip(self._prefixes, level.blocks, strict=True)
        }
