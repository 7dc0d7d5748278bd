"""The cells along a wall, and a wall's formula there."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from distpf.errors import NumericalError
from distpf.expressions import Formula
from distpf.grid.halo import edge
from distpf.grid.layout import Field
from distpf.workspace.shared import Member, Workspace


class Side:
    """Such as "y_low". On a rank that does not touch it, it has no cells."""

    def __init__(self, work: Workspace, name: str) -> None:
        grid, settings = work.grid, work.job.grid
        self.axis, self.end = "zyx".index(name[0]), int(name.endswith("high"))
        self.is_here = grid.layout.neighbour(self.axis, self.end) is None
        self.spacing, layer = grid.spacing[self.axis], edge(self.axis, self.end)
        self.cells = layer if self.is_here else (*layer[:-1], slice(0, 0))
        self.places = {
            axis: np.broadcast_to(x, grid.local_shape)[self.cells] for axis, x in work.centres.items()
        }
        self.places[name[0]] = np.asarray(
            settings.origin[2 - self.axis] + self.end * settings.size[2 - self.axis]
        )
        self.open = np.broadcast_to(1.0 if work.inside is None else work.inside, grid.local_shape)[self.cells]


def cells_along(work: Workspace, name: str) -> tuple[NDArray[np.intp], Field, dict[str, Field]]:
    """Of a side or of "solid": their flat indices, their area for each unit of volume, and their places."""
    shape = work.grid.local_shape
    if name != "solid":
        side = Side(work, name)
        along = [np.broadcast_to(i, shape)[side.cells] for i in np.indices(shape, sparse=True)]
        return np.ravel_multi_index(along, shape), side.open / side.spacing, side.places
    assert work.grid.domain
    indices, area = work.grid.domain.surface
    where = np.unravel_index(indices, shape)
    return indices, area, {axis: np.broadcast_to(x, shape)[where] for axis, x in work.centres.items()}


def wall_formula(
    work: Workspace, member: Member, side: str, key: str, places: dict[str, Field], wanted: Field
) -> Callable[[float], Field]:
    """Its values at a time, where `wanted` is not 0. The function is collective."""
    settings = member.group.settings
    given = settings.walls[side][key]
    formula = given if isinstance(given, Formula) else Formula(repr(given), ())
    number = member.row - member.group.rows.start + 1

    def at(time: float) -> Field:
        values = np.where(
            wanted, formula.evaluate(**places, t=time, i=number), 90.0 * (key == "contact_angle")
        )
        is_valid = (values > 0) & (values < 180) if key == "contact_angle" else np.isfinite(values)
        if work.grid.max([float(not is_valid.all())])[0]:
            wanted_range = "between 0 and 180" if key == "contact_angle" else "finite"
            raise NumericalError(
                f"{settings.key(f'walls.{side}.{key}')} is not {wanted_range} on the wall at t = {time:g}; "
                "an overflow counts, even where it is multiplied by 0"
            )
        return values

    steady = None if "t" in formula.used else at(0.0)
    return at if steady is None else lambda time: steady
