"""The parts that a job calls for, in the order in which they act."""

from collections.abc import Iterator

from distpf.schemes.auxiliary import Auxiliary
from distpf.schemes.constraint import Constraint
from distpf.schemes.inflow import FluxWall, Reservoir, Source
from distpf.schemes.mobility import Mobility
from distpf.schemes.noise import Noise
from distpf.schemes.part import Part
from distpf.schemes.unit_sum import UnitSum
from distpf.schemes.walls import HeldWall, RelaxingWalls
from distpf.schemes.wetting import Wetting
from distpf.schemes.workspace import Workspace

_AT_A_WALL = {"value": HeldWall, "flux": FluxWall, "chemical_potential": Reservoir}


def parts_of(work: Workspace, auxiliary: Auxiliary, mobilities: list[Mobility]) -> Iterator[Part]:
    """A constraint lets pass what was pushed before it, and holds against noise, which comes after."""
    yield auxiliary
    yield from mobilities
    for kind in work.kinds:
        group = kind.group
        if group.sum_to_one:
            yield UnitSum(work, kind, auxiliary)
        if group.source:
            yield Source(work, kind)
        for member in work.members[kind.rows.start : kind.rows.stop]:
            if any(work.grid.relaxing):
                yield RelaxingWalls(work, member)
            if group.wall_values("contact_angle"):
                yield Wetting(work, member, auxiliary)
            for side, wall in group.walls.items():
                yield from (part(work, member, side, key) for key, part in _AT_A_WALL.items() if key in wall)
            if group.constraint != "none":
                yield Constraint(work, member)
        if work.model.temperature:
            yield Noise(work, kind)
