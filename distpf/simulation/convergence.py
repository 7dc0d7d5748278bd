"""Refining a job in time or in space, and measuring the order at which its error falls.

Errors are root-mean-square differences at time.end, over all fields and the cells of the domain.
No field leaves the ranks that hold it.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distpf import parallel
from distpf.errors import InputError
from distpf.grid import Grid
from distpf.grid.layout import Field
from distpf.grid.redistribute import Redistribution
from distpf.job import Job
from distpf.model import model_of
from distpf.model.defaults import resolve
from distpf.simulation.loop import Loop
from distpf.simulation.setup import Setup

_REFERENCE_HALVINGS = 3  # leaves the reference 1/64 of the finest level's error

Say = Callable[[str], None]


class Refinement(NamedTuple):
    setting: Any  # a step, a tolerance, or the cells
    steps: int
    size: float  # the mean step, or the spacing along x
    error: float
    order: float | None = None


@dataclass
class _Result:
    grid: Grid
    fields: list[Field]  # NaN outside a shape
    steps: int


def in_time(
    job: Job, levels: int, steps: Sequence[float], reference: float | None, notify: Say
) -> tuple[str, list[Refinement]]:
    """Against one run with a much smaller step. An automatic step is halved through its tolerance."""
    _require_no_noise(job)
    key, first, ratio = "time.step", job.time.step, 2.0
    if isinstance(first, str) and not steps:
        key, first, ratio = "time.tolerance", resolve(job).time.tolerance or 0.0, 8.0
    settings = sorted(set(steps), reverse=True) or [float(first) / ratio**level for level in range(levels)]
    if reference is None:
        reference = settings[-1] / ratio**_REFERENCE_HALVINGS
    elif reference >= settings[-1]:
        raise InputError(
            f"--reference must be smaller than every {key} compared, the least being {settings[-1]:g}"
        )
    jobs = [job.replace({key: setting}) for setting in (reference, *settings)]
    exact, rows = _run(jobs[0], f"{key} = {reference:g} (the reference)", notify), []
    for setting, refined in zip(settings, jobs[1:], strict=True):
        result = _run(refined, f"{key} = {setting:g}", notify)
        error = _rms(exact.grid, result.fields, exact.fields)
        rows.append(Refinement(setting, result.steps, job.time.end / result.steps, error))
    return key, _with_orders(rows)


def in_space(job: Job, levels: int, notify: Say) -> tuple[str, list[Refinement]]:
    """Each grid against the next, which has twice the cells along each axis, averaged onto it."""
    _require_no_noise(job)
    _require_refinable(job)
    if job.grid.shape_key:
        notify("a shape's surface is a staircase, so expect first order unless it follows the cells' faces")
    grids = [[n * 2**level for n in job.grid.cells] for level in range(levels + 1)]
    jobs = [job.replace({"grid.cells": cells}) for cells in grids]
    results = (_run(refined, f"grid.cells = {list(refined.grid.cells)}", notify) for refined in jobs)
    rows = []
    for cells, (coarse, fine) in zip(grids, itertools.pairwise(results), strict=False):
        error = _rms(coarse.grid, coarse.fields, _averaged(fine, coarse.grid))
        rows.append(Refinement(cells, coarse.steps, coarse.grid.spacing[-1], error))
    return "grid.cells", _with_orders(rows)


def _require_no_noise(job: Job) -> None:
    if model_of(job).is_noisy:
        raise InputError(
            "[noise] draws other numbers for each step and grid, so that refining it cannot converge; "
            "leave it out with --set noise="
        )


def _require_refinable(job: Job) -> None:
    if job.grid.inside_file:
        raise InputError("grid.inside_file belongs to one grid and cannot be refined; refine in time")
    for group in model_of(job).groups:
        is_resampled = group.initial.kind == "file" and group.initial.resample
        if group.initial.kind in ("random", "grains", "file") and not is_resampled:
            fix = "resample = true" if group.initial.kind == "file" else "a formula or drops"
            raise InputError(
                f'{group.key("initial.kind")} = "{group.initial.kind}" belongs to one grid and cannot be '
                f"refined; use {fix}, or refine in time"
            )


def _run(job: Job, label: str, notify: Say) -> _Result:
    notify(f"running {label}")
    setup = Setup(resolve(job), parallel.start(), lambda notice: None)
    setup.fill_initial_field()
    setup.stepper.start()
    loop = Loop(setup.stepper, setup.grid, job.time.end, steady=None)
    loop.run()
    setup.close()
    fields = list(setup.stepper.fields.values())
    if domain := setup.grid.domain:
        for field in fields:
            field[domain.inside == 0] = np.nan
    return _Result(setup.grid, fields, loop.steps)


def _averaged(fine: _Result, coarse: Grid) -> Iterator[Field]:
    factors = [n // m for n, m in zip(fine.grid.shape, coarse.shape, strict=True)]
    cuts = tuple(tuple(f * cut for cut in axis) for f, axis in zip(factors, coarse.layout.cuts, strict=True))
    aligned = replace(coarse.layout, cuts=cuts)
    block, redistribution = aligned.field(), Redistribution(fine.grid.layout, aligned, coarse.timings)
    pairs = list(itertools.chain.from_iterable(zip(coarse.local_shape, factors, strict=True)))
    for field in fine.fields:
        redistribution.forward(field, block)
        yield np.asarray(block.reshape(*pairs).mean(axis=(1, 3, 5)))


def _rms(grid: Grid, fields: Iterable[Field], others: Iterable[Field]) -> float:
    """Over the cells that are wholly inside the shape on both grids."""
    local = np.zeros(2)
    for field, other in zip(fields, others, strict=True):
        squares = (field - other) ** 2
        local += np.nansum(squares), np.count_nonzero(~np.isnan(squares))
    total, count = grid.sum(local.tolist())
    if not count:
        raise InputError("grid.inside: no cell lies wholly inside the shape; start from more grid.cells")
    return math.sqrt(total / count)


def _with_orders(levels: list[Refinement]) -> list[Refinement]:
    def order(coarse: Refinement, fine: Refinement) -> float | None:
        if coarse.error == 0 or fine.error == 0 or coarse.size == fine.size:
            return None
        return math.log(coarse.error / fine.error) / math.log(coarse.size / fine.size)

    return levels[:1] + [
        fine._replace(order=order(coarse, fine)) for coarse, fine in itertools.pairwise(levels)
    ]
