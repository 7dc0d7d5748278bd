"""Contact angles.

The wall's energy lies in the cells along it, as a part of f1, so the operator does not change.
"""

import numpy as np
from numpy.typing import NDArray

from distpf.compiled import inlined, kernel
from distpf.grid.layout import Field
from distpf.model.profile import profile
from distpf.model.wetting import wall_table
from distpf.schemes.auxiliary import Auxiliary
from distpf.schemes.part import Part, Step
from distpf.schemes.sides import Side, wall_formula
from distpf.schemes.workspace import Member, Workspace

Indices = NDArray[np.intp]
Table = tuple[float, float, Field]


class Wetting(Part):
    def __init__(self, work: Workspace, member: Member, auxiliary: Auxiliary) -> None:
        super().__init__(work, member)
        self._member, self._auxiliary, kind, grid = member, auxiliary, member.kind, work.grid
        self._table = wall_table(
            profile(work.job, kind.group, member.row - kind.rows.start), kind.group.key("walls")
        )
        self._steepest = float(np.abs(np.diff(self._table[2][1])).max()) / self._table[1]
        cells, self._walls = [], []
        for name, wall in kind.group.walls.items():
            if "contact_angle" not in wall:
                continue
            if name == "solid":
                assert grid.domain
                indices, area = grid.domain.surface
                where = np.unravel_index(indices, grid.local_shape)
                places = {
                    axis: np.broadcast_to(x, grid.local_shape)[where] for axis, x in work.centres.items()
                }
            else:
                side = Side(work, name)
                along = [
                    np.broadcast_to(i, grid.local_shape)[side.cells]
                    for i in np.indices(grid.local_shape, sparse=True)
                ]
                indices = np.ravel_multi_index(along, grid.local_shape)
                area = side.open / side.spacing
                places = side.places
            cells.append(indices.ravel())
            self._walls.append((area, wall_formula(work, member, name, "contact_angle", places, area)))
        # A corner has two walls.
        self._cells, self._merged = np.unique(np.concatenate(cells), return_inverse=True)
        self._applied = np.zeros(self._cells.size)
        self._steady = None if auxiliary.is_timed else self._affinity(0.0)

    def linearise(self, step: Step) -> None:
        row, auxiliary, affinity = self._member.row, self._auxiliary, self._at(step.middle)
        levels = (self._history.now.rows[row], self._history.previous.rows[row])
        _add_force(
            auxiliary.force.rows[row],
            self._applied,
            self._cells,
            affinity,
            *levels,
            *auxiliary.weights,
            self._table,
        )

    def weigh(self, step: Step) -> None:
        row, shares, cell = self._member.row, step.shares[self._member.kind.place], self._grid.cell_volume
        levels = (self._history.new.rows[row], self._history.now.rows[row])
        affinity = self._at(step.time + step.dt)
        energy, due, done, most = _weigh(
            self._applied, self._cells, affinity, self._at(step.middle), *levels, self._table
        )
        shares.wetting += energy * cell
        shares.wetting_work += done * cell
        shares.missed_work += due * cell
        shares.curvature = max(shares.curvature, most * self._steepest)

    def _at(self, time: float) -> Field:
        return self._affinity(time) if self._steady is None else self._steady

    def _affinity(self, time: float) -> Field:
        """−cos θ × the wall's area for each unit of a cell's volume."""
        each = [(-np.cos(np.radians(angle(time))) * area).ravel() for area, angle in self._walls]
        return np.bincount(self._merged, np.concatenate(each), self._cells.size).astype(float)


@inlined
def _wall_energy(phi: float, table: Table) -> tuple[float, float]:
    """w and w′."""
    low, spacing, values = table
    place = (phi - low) / spacing
    knot = int(min(place, values.shape[1] - 2)) if place > 0 else 0
    beyond, rise = place - knot, values[1, knot + 1] - values[1, knot]
    return values[0, knot] + spacing * beyond * (values[1, knot] + beyond * rise / 2), values[
        1, knot
    ] + beyond * rise


@kernel
def _add_force(
    force: Field,
    applied: Field,
    cells: Indices,
    affinity: Field,
    now: Field,
    previous: Field,
    alpha: float,
    beta: float,
    table: Table,
) -> None:
    for n, cell in enumerate(cells):
        slope = alpha * _wall_energy(now[cell], table)[1] - beta * _wall_energy(previous[cell], table)[1]
        applied[n] = affinity[n] * slope
        force[cell] += applied[n]


@kernel
def _weigh(
    applied: Field, cells: Indices, affinity: Field, midway: Field, new: Field, now: Field, table: Table
) -> tuple[float, float, float, float]:
    """The energy, the work of the true force and of the applied one, and the greatest |affinity|."""
    energy = due = done = most = 0.0
    for n, cell in enumerate(cells):
        delta = new[cell] - now[cell]
        energy += affinity[n] * _wall_energy(new[cell], table)[0]
        due += delta * midway[n] * _wall_energy(now[cell] + delta / 2, table)[1]
        done, most = done + delta * applied[n], max(most, abs(affinity[n]))
    return energy, due, done, most
