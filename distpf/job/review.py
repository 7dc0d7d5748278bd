"""What `distpf check` can find out about a job without running it."""

import math
from typing import NamedTuple

from distpf.errors import InputError
from distpf.job.advice import idle_settings
from distpf.job.initial import Drops
from distpf.job.limits import in_bytes, node_memory
from distpf.job.schema import Job
from distpf.job.sweep import Member
from distpf.physics.defaults import resolve
from distpf.physics.initial import check_initial
from distpf.physics.potential import mobility, potential
from distpf.physics.stability import resolution_warnings
from distpf.solvers.memory import bytes_per_cell


class Review(NamedTuple):
    name: str
    job: Job  # with every default filled in
    memory_bytes: int  # over all ranks
    snapshot_bytes: int  # before compression
    warnings: list[str]


def review(members: list[Member]) -> list[Review]:
    available = node_memory()
    ranges: dict[object, tuple[float, float]] = {}  # members often share their initial field
    reviews = []
    for name, _, job in members:
        field = (job.grid, job.initial, job.model.wells)
        try:
            if field not in ranges:
                ranges[field] = check_initial(job)
            job = _resolved(job, ranges[field])
        except InputError as error:
            raise InputError(f"{error} (sweep member {name})" if name else str(error)) from None
        cells = math.prod(job.grid.cells)
        memory = cells * bytes_per_cell(job)
        warnings = [*resolution_warnings(job), *_initial_warnings(job, *ranges[field])]
        if not name:
            warnings += idle_settings(job)
        if memory > available:  # not a refusal: this may be a cluster's login node
            warnings.append(
                f"this job needs about {in_bytes(memory)} of memory and this machine allows "
                f"{in_bytes(available)}: run it on several nodes, or use fewer cells"
            )
        snapshots = round(job.output.snapshot_count(job.time.end))
        value_bytes = 4 if job.output.precision == "single" else 8
        reviews.append(Review(name, job, memory, snapshots * cells * value_bytes, warnings))
    return reviews


def _resolved(job: Job, extremes: tuple[float, float]) -> Job:
    try:
        for key, function in (("potential", potential), ("mobility", mobility)):
            for phi in extremes:
                if not math.isfinite(function(job.model, phi)):
                    raise InputError(
                        f"model.{key}: is undefined at phi = {phi:g}, which the initial field reaches. "
                        "Keep the field inside the formula's domain."
                    )
        return resolve(job)
    except InputError as error:
        raise InputError(f"{job.source}: " + str(error).removeprefix(f"{job.source}: ")) from None


def _initial_warnings(job: Job, least: float, greatest: float) -> list[str]:
    low, high = job.model.wells
    if isinstance(job.initial, Drops) and greatest == low:
        return ["no drop covers a cell: give initial.centers and initial.radius in the units of grid.size"]
    if least < low - (high - low) or greatest > high + (high - low):
        return [f"the initial field spans {least:g} to {greatest:g}, far outside model.wells: check both"]
    return []
