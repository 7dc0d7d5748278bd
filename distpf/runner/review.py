"""What `distpf check` can find out about a job without running it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from distpf.errors import InputError
from distpf.grid.layout import Shape, choose_process_grid, zyx
from distpf.initial.starts import check_initial, group_tiles, small_tiles
from distpf.job.groups import Group, formula_of, groups, members
from distpf.job.limits import in_bytes, node_memory
from distpf.job.schema import Job
from distpf.job.sweep import Member
from distpf.physics import cells, doubts
from distpf.physics.defaults import resolve
from distpf.solvers.planning.capacity import require_capacity
from distpf.solvers.planning.memory import PROCESS_BYTES, rank_bytes

_EVALUATED_VALUES = 2**21  # of a larger start, only a sample is put into the formulas


class Review(NamedTuple):
    name: str
    job: Job  # with every default filled in
    memory_bytes: int  # over all ranks
    snapshot_bytes: int  # before compression
    warnings: list[str]
    notes: list[str]
    ranks: int
    rank_memory_bytes: int  # the peak of the whole process, on the rank with the largest block


def review(sweep: list[Member]) -> list[Review]:
    available = node_memory()
    ranges: dict[object, tuple[float, float]] = {}  # members often share their initial fields
    reviews = []
    for name, _, job in sweep:
        warnings, notes = doubts.of_the_text(job, is_member=bool(name))
        try:
            with _naming_the_file(job):
                job = resolve(job)
                warnings += doubts.of_the_model(job)
                for group in groups(job):
                    field = (
                        job.grid,
                        job.define,
                        group.members,
                        group.initial,
                        group.wells,
                        group.sum_to_one,
                    )
                    if field not in ranges:
                        ranges[field] = check_initial(job, group)
                    warnings += doubts.of_the_start(job, *ranges[field], group)
                _require_defined(job, ranges[field])
        except InputError as error:
            raise InputError(f"{error} (sweep member {name})" if name else str(error)) from None
        process_grid = _process_grid(job, warnings)
        ranks, each = math.prod(process_grid), rank_bytes(job, process_grid)
        if obstacles := list(_obstacles(job, process_grid, each, available)):
            warnings.append(". And ".join(obstacles))
        snapshots = round(job.output.snapshot_count(job.time.end))
        value_bytes = 4 if job.output.precision == "single" else 8
        stored = snapshots * len(members(job)) * math.prod(job.grid.cells) * value_bytes
        reviews.append(Review(name, job, ranks * each, stored, warnings, notes, ranks, each))
    return reviews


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


def _require_defined(job: Job, extremes: tuple[float, float]) -> None:
    """The potential, the mobilities and the sources, at the start. `extremes` serve if there is one field."""
    written: list[tuple[str, float | str | None, Group | None]] = [
        ("model.potential", job.model.potential, None)
    ]
    written += [(g.key(key), getattr(g, key), g) for g in groups(job) for key in ("mobility", "source")]
    formulas = [(key, formula_of(job, text), own) for key, text, own in written if isinstance(text, str)]
    is_plain = not job.fields and all(formula.used <= {"phi", "t"} for _, formula, _ in formulas)
    for values in [{"phi": np.array(extremes)}] if is_plain else _first_values(job) if formulas else ():
        for key, formula, own in formulas:
            # A step takes a source half way through, so that one such as 1/sqrt(t) will do.
            time = 1e-9 * job.time.end if key.endswith("source") else 0.0
            differs = own and own.count and formula.free & {own.name, "i"}
            for number in range(1, len(own.members) + 1) if own and differs else [1]:
                if (undefined := ~np.isfinite(formula.evaluate(**values, t=time, i=number))).any():
                    place = _place(job, formula.used, values, int(undefined.argmax()))
                    raise InputError(
                        f"{key}: is undefined at {place}, which the initial field reaches. "
                        "Keep the field inside the formula's domain."
                    )


def _first_values(job: Job) -> Iterator[dict[str, np.ndarray]]:
    """Fields, families and coordinates in the cells of the domain, a tile at a time."""
    every, count = groups(job), len(members(job))
    is_small = math.prod(job.grid.cells) * count <= _EVALUATED_VALUES
    boxes = [cells.whole(job.grid)] if is_small else cells.sample(job.grid, in_blocks=True)
    tiles = [tile for box in boxes for tile in small_tiles(box, count)]
    for parts in zip(*(group_tiles(job, group, tiles) for group in every), strict=True):
        tile, _, inside = parts[0]
        inside = np.ones(cells.box_shape(tile), bool) if inside is None else inside
        values = {
            axis: np.broadcast_to(x, inside.shape)[inside]
            for axis, x in cells.centres(job.grid, tile).items()
        }
        for group, (_, stack, _) in zip(every, parts, strict=True):
            values[group.name] = stack[:, inside] if group.count else stack[0, inside]
        yield values


def _place(job: Job, used: frozenset[str], values: dict[str, np.ndarray], cell: int) -> str:
    families = {member: group.name for group in groups(job) for member in group.members}
    names = {families.get(name, name) for name in used}
    shown = {name: np.atleast_1d(array[..., cell]) for name, array in values.items() if name in names}
    return (
        ", ".join(f"{name} = {' '.join(f'{x:g}' for x in numbers)}" for name, numbers in shown.items())
        or "t = 0"
    )


@contextmanager
def _naming_the_file(job: Job) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{job.source}: " + str(error).removeprefix(f"{job.source}: ")) from None
