"""What `distpf check` can find out about a job without running it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from distpf.checks import doubts
from distpf.checks.definedness import require_defined
from distpf.checks.fluctuations import thickness_notes
from distpf.checks.memory import in_bytes, node_memory
from distpf.checks.scales import Scales, Waves, scales_of
from distpf.errors import InputError
from distpf.expressions.tree import members_of
from distpf.grid.layout import Shape, choose_process_grid, zyx
from distpf.initial.starts import check_initial
from distpf.job.schema import Job
from distpf.job.sweep import SweepMember
from distpf.model import model_of
from distpf.model.defaults import resolve
from distpf.model.elasticity import stress_names
from distpf.solvers.planning.capacity import require_capacity
from distpf.stepping.memory import PROCESS_BYTES, rank_bytes

_Ranges = dict[object, tuple[float, float]]  # of initial fields, which members often share


class Review(NamedTuple):
    name: str
    job: Job  # with every default filled in
    memory_bytes: int  # over all ranks
    snapshot_bytes: int  # before compression
    warnings: list[str]
    notes: list[str]
    ranks: int
    rank_memory_bytes: int  # the peak of the whole process, on the rank with the largest block
    scales: Scales


def review(sweep: list[SweepMember]) -> list[Review]:
    available = node_memory()
    ranges: _Ranges = {}
    waves: Waves = {}
    return [_review(name, job, ranges, waves, available) for name, _, job in sweep]


def _review(name: str, job: Job, ranges: _Ranges, waves: Waves, available: int) -> Review:
    notices = doubts.of_the_text(job, is_member=bool(name))
    try:
        job = resolve(job)
        notices += doubts.of_the_model(job)
        own = {}
        for group in model_of(job).groups:
            field = (job.grid, job.define, group.stored, group.initial, group.wells, group.sum_to_one)
            if field not in ranges:
                ranges[field] = check_initial(job, group)
            own[group.name] = ranges[field]
            notices += doubts.of_the_start(job, group, *ranges[field])
        require_defined(job, ranges[field])
    except InputError as error:
        cause = str(error).removeprefix(f"{job.source}: ")
        raise InputError(f"{job.source}: {cause}" + (f" (sweep member {name})" if name else "")) from None
    warnings, notes = ([x.text for x in notices if x.severity == kind] for kind in ("warning", "note"))
    notes += thickness_notes(job)
    process_grid = _process_grid(job, warnings)
    ranks, each = math.prod(process_grid), rank_bytes(job, process_grid)
    if obstacles := list(_obstacles(job, process_grid, each, available)):
        warnings.append(". And ".join(obstacles))
    snapshots = round(job.output.snapshot_count(job.time.end))
    value_bytes = 4 if job.output.precision == "single" else 8
    datasets = len(members_of(model_of(job).stored)) + len(stress_names(job))
    stored = snapshots * datasets * math.prod(job.grid.cells) * value_bytes
    return Review(name, job, ranks * each, stored, warnings, notes, ranks, each, scales_of(job, own, waves))


def _process_grid(job: Job, warnings: list[str]) -> Shape:
    try:
        return choose_process_grid(zyx(job.grid.cells, 1), job.batch.ranks)
    except InputError as error:  # not a refusal: `distpf run` ignores batch.ranks
        warnings.append(str(error))
        return (1, 1, 1)


def _obstacles(job: Job, process_grid: Shape, each: int, available: int) -> Iterator[str]:
    """Why `distpf run` would refuse here. This may be a login node, with less memory or another PETSc."""
    ranks = math.prod(process_grid)
    if ranks * (each - PROCESS_BYTES) > available:  # the libraries' pages are shared
        yield (
            f"this job needs about {in_bytes(ranks * each)} of memory and this machine allows "
            f"{in_bytes(available)}: run it on several nodes, or use fewer cells"
        )
    try:
        require_capacity(job, process_grid)
    except InputError as error:
        yield f"`distpf run` will refuse this job: {error}"
