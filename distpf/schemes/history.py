"""The last few time levels of φ."""

from typing import ClassVar

from distpf.grid import Grid
from distpf.grid.layout import Field, Piece
from distpf.grid.state import State


class History(State):
    """φⁿ and the two levels before it, with room for φⁿ⁺¹. A step size of 0 means no such level yet."""

    NUMBERS: ClassVar = {"last_step": "last_step", "step_before": "step_before"}

    def __init__(self, grid: Grid) -> None:
        self._layout = grid.layout
        self.new, self.now, self.previous, self.oldest = (grid.field() for _ in range(4))
        self.last_step = self.step_before = 0.0

    def start(self) -> None:
        for level in (self.new, self.previous, self.oldest):
            level[...] = self.now

    def advance(self, dt: float) -> None:
        self.new, self.now, self.previous, self.oldest = self.oldest, self.new, self.now, self.previous
        self.last_step, self.step_before = dt, self.last_step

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
        """φⁿ and φⁿ⁻¹, flat."""
        return self.now.ravel(), self.previous.ravel()

    def arrays(self) -> dict[str, Piece]:
        levels = {"phi": self.now, "phi_previous": self.previous, "phi_oldest": self.oldest}
        return {name: self._layout.piece(level) for name, level in levels.items()}
