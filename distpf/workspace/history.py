"""The last few time levels of φ."""

import math
from typing import ClassVar

from distpf.grid import Grid
from distpf.grid.layout import Field, Piece, zeros
from distpf.grid.state import State

_SLACK, _LITTLE = 1.25, 2**16


class Stack:
    """A value in each cell for each member. Kernels take the flat `rows`, and solvers the `blocks`."""

    def __init__(self, grid: Grid, members: int, is_kept: bool = False) -> None:
        self.is_kept = is_kept  # from one step to the next
        self._shapes, self._backed = [grid.local_shape] * members, 0
        self._allocate(math.prod(grid.local_shape))

    def resize(self, row: int, size: int) -> None:
        """For a sparse family's entries. Pages are backed once written, so only a new array frees any."""
        old, self._shapes[row] = self.blocks, (1, 1, size)
        longest, self._backed = max(map(math.prod, self._shapes)), max(self._backed, size)
        if longest <= self.rows.shape[1] and self._backed < _SLACK * size + _LITTLE:
            self.blocks[row] = self.rows[row, :size].reshape(1, 1, size)
            return
        self._allocate(max(longest, 2 * size))
        for new, block in zip(self.rows, old, strict=True) if self.is_kept else ():
            new[: min(block.size, longest)] = block.ravel()[:longest]

    def _allocate(self, size: int) -> None:
        pitch = size + -size % 8 + 72  # each row on a cache line, and in another set
        self.rows = zeros((len(self._shapes), pitch))
        self.blocks: list[Field] = [
            row[: math.prod(shape)].reshape(shape) for row, shape in zip(self.rows, self._shapes, strict=True)
        ]
        self._backed = 0


class History(State):
    """φⁿ and the two levels before it, with room for φⁿ⁺¹. A step size of 0 means no such level yet."""

    NUMBERS: ClassVar = {"last_step": "last_step", "step_before": "step_before"}

    def __init__(self, grid: Grid, prefixes: list[str | None]) -> None:
        """A member with no prefix is stored by someone else."""
        self._layout, self._prefixes = grid.layout, prefixes
        self.new, self.now, self.previous, self.oldest = (Stack(grid, len(prefixes), True) for _ in range(4))
        self.last_step = self.step_before = 0.0

    def start(self) -> None:
        for level in (self.new, self.previous, self.oldest):
            for block, present in zip(level.blocks, self.now.blocks, strict=True):
                block[...] = present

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
        if not (before and dt):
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
            if prefix is not None
        }
