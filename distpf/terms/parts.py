"""The parts that a model calls for, besides the auxiliary and the mobilities."""

from collections.abc import Iterator

from distpf.terms.boundary_mobility import BoundaryMobility
from distpf.terms.constraint import Constraint
from distpf.terms.diffusion import Diffusion
from distpf.terms.energy import energy_terms
from distpf.terms.extrapolated import Extrapolated
from distpf.terms.inflow import FluxWall, Reservoir, Source
from distpf.terms.noise import Noise
from distpf.terms.part import Part
from distpf.terms.rates import Rates
from distpf.terms.unit_sum import UnitSum
from distpf.terms.walls import HeldWall, RelaxingWalls
from distpf.workspace.shared import Workspace

_AT_A_WALL = {"value": HeldWall, "flux": FluxWall, "chemical_potential": Reservoir}


def parts_of(work: Workspace) -> Iterator[Part]:
    yield from (Extrapolated(work, term(work)) for term in energy_terms(work.model))
    if work.grains and work.grains.settings.boundaries:
        yield BoundaryMobility(work, work.grains)
    for group in work.groups:
        if group.settings.sum_to_one:
            yield UnitSum(work, group)
        if group.settings.source:
            yield Source(work, group)
        if group.settings in work.model.stages[1]:
            yield Diffusion(work, group)
        if group.settings.rates:
            yield Rates(work, group)
        if group.settings.is_noisy:
            yield Noise(work, group)
    for member in work.members:
        if any(work.grid.relaxing) and member.group.settings.gamma1:
            yield RelaxingWalls(work, member)
        for side, wall in member.group.settings.walls.items():
            yield from (part(work, member, side, key) for key, part in _AT_A_WALL.items() if key in wall)
        if member.group.settings.constraint != "none":
            yield Constraint(work, member)
