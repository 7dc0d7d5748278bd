"""Contact angles. A wall has the energy −cos θ × w(φ) for each unit of area, in the cells along it."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from distpf.model.profile import profile
from distpf.model.wetting import wall_table
from distpf.terms.energy.term import Contribution, EnergyTerm

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from distpf.compiled import Kernel
    from distpf.grid.layout import Field
    from distpf.model import Model
    from distpf.workspace.history import Stack
    from distpf.workspace.shared import Member, Workspace


class Wetting(EnergyTerm):
    def __init__(self, work: Workspace) -> None:
        self._walls = [_Walls(work, m) for m in work.members if m.group.settings.wall_values("contact_angle")]

    @staticmethod
    def applies_to(model: Model) -> bool:
        return any(group.wall_values("contact_angle") for group in model.groups)

    def evaluate(self, fields: Stack, time: float) -> list[Contribution]:
        return [walls.evaluate(fields, time) for walls in self._walls]


class _Walls:
    """All that one member wets."""

    def __init__(self, work: Workspace, member: Member) -> None:
        from distpf.terms.sides import cells_along, wall_formula  # starts MPI

        self._member, settings = member, member.group.settings
        own = profile(work.job, settings, member.row - member.group.rows.start)
        _, spacing, values = self._table = wall_table(own, settings.key("walls"))
        self._steepest = float(np.abs(np.diff(values[1])).max()) / spacing
        sides = {
            name: cells_along(work, name) for name, wall in settings.walls.items() if "contact_angle" in wall
        }
        self._angles = [
            (area, wall_formula(work, member, name, "contact_angle", places, area))
            for name, (_, area, places) in sides.items()
        ]
        every = np.concatenate([cells.ravel() for cells, _, _ in sides.values()])
        self._cells, self._merged = np.unique(every, return_inverse=True)  # a corner has two walls
        self._steady = None if work.model.has_timed_bulk else self._affinity(0.0)

    def evaluate(self, fields: Stack, time: float) -> Contribution:
        affinity = self._affinity(time) if self._steady is None else self._steady
        force = np.empty_like(affinity)
        energy, most = _compiled()(force, fields.rows[self._member.row], self._cells, affinity, *self._table)
        return Contribution(self._member, energy, force, self._cells, most * self._steepest)

    def _affinity(self, time: float) -> Field:
        """−cos θ × the wall's area for each unit of a cell's volume."""
        each = [(-np.cos(np.radians(angle(time))) * area).ravel() for area, angle in self._angles]
        return np.bincount(self._merged, np.concatenate(each), self._cells.size).astype(float)


def _look_up(
    force: Field,
    phi: Field,
    cells: NDArray[np.intp],
    affinity: Field,
    low: float,
    spacing: float,
    table: Field,
) -> tuple[float, float]:
    """Fills in the force from the table of w and w′. Returns the energy, and the greatest |affinity|."""
    energy = most = 0.0
    for n, cell in enumerate(cells):
        place = (phi[cell] - low) / spacing
        knot = int(min(place, table.shape[1] - 2)) if place > 0 else 0
        beyond, rise = place - knot, table[1, knot + 1] - table[1, knot]
        energy += affinity[n] * (table[0, knot] + spacing * beyond * (table[1, knot] + beyond * rise / 2))
        force[n], most = affinity[n] * (table[1, knot] + beyond * rise), max(most, abs(affinity[n]))
    return energy, most


@cache
def _compiled() -> Kernel:
    from distpf.compiled import kernel

    return kernel(_look_up)
