"""What `distpf check` can find out about a job without running it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from distpf.errors import InputError
from distpf.job.limits import in_bytes, node_memory
from distpf.job.schema import Job
from distpf.job.sweep import Member
from distpf.physics import doubts
from distpf.physics.defaults import resolve
from distpf.physics.initial import check_initial
from distpf.physics.potential import mobility, potential
from distpf.solvers.memory import bytes_per_cell


class Review(NamedTuple):
    name: str
    job: Job  # with every default filled in
    memory_bytes: int  # over all ranks
    snapshot_bytes: int  # before compression
    warnings: list[str]
    notes: list[str]


def review(members: list[Member]) -> list[Review]:
    available = node_memory()
    ranges: dict[object, tuple[float, float]] = {}  # members often share their initial field
    reviews = []
    for name, _, job in members:
        warnings, notes = doubts.of_the_text(job, is_member=bool(name))
        try:
            with _naming_the_file(job):
                job = resolve(job)
                field = (job.grid, job.initial, job.model.wells)
                if field not in ranges:
                    ranges[field] = check_initial(job)
                _require_defined(job, ranges[field])
                warnings += [*doubts.of_the_model(job), *doubts.of_the_start(job, *ranges[field])]
        except InputError as error:
            raise InputError(f"{error} (sweep member {name})" if name else str(error)) from None
        cells = math.prod(job.grid.cells)
        memory = cells * bytes_per_cell(job)
        if memory > available:  # not a refusal: this may be a cluster's login node
            warnings.append(
                f"this job needs about {in_bytes(memory)} of memory and this machine allows "
                f"{in_bytes(available)}: run it on several nodes, or use fewer cells"
            )
        snapshots = round(job.output.snapshot_count(job.time.end))
        value_bytes = 4 if job.output.precision == "single" else 8
        reviews.append(Review(name, job, memory, snapshots * cells * value_bytes, warnings, notes))
    return reviews


def _require_defined(job: Job, extremes: tuple[float, float]) -> None:
    for key, function in (("potential", potential), ("mobility", mobility)):
        for phi in extremes:
            if not math.isfinite(function(job.model, phi)):
                raise InputError(
                    f"model.{key}: is undefined at phi = {phi:g}, which the initial field reaches. "
                    "Keep the field inside the formula's domain."
                )


@contextmanager
def _naming_the_file(job: Job) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{job.source}: " + str(error).removeprefix(f"{job.source}: ")) from None
