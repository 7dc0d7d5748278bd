"""A job's grid and stepper, and releasing them.

PETSc objects must be destroyed by all ranks together, and before Python exits. Garbage collection happens
at different moments on different ranks, so it only marks a set-up as abandoned. The next one, or the
exit, then closes those that every rank has abandoned.
"""

from __future__ import annotations

import atexit
import math
from collections.abc import Mapping
from functools import cache, partial
from typing import TYPE_CHECKING

from distpf import parallel
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.notices import Notify, warning

if TYPE_CHECKING:
    import numpy as np
    from mpi4py import MPI

_EMPTY = 0.01
_open: list[Setup] = []


class Setup:
    """Creating and closing one are collective. The job has its defaults resolved."""

    def __init__(self, job: Job, comm: MPI.Intracomm, notify: Notify) -> None:
        from distpf.checks import doubts
        from distpf.grid import Grid
        from distpf.solvers.planning.capacity import require_capacity
        from distpf.stepping.stepper import Stepper

        _close_abandoned(comm)
        self.job = job
        self.abandoned = False
        self.grid = Grid(job.grid, comm)
        require_capacity(job, self.grid.process_grid, each_rank=False)  # more memory would not cure this
        self._require_memory()
        self._notify = notify
        for notice in doubts.of_the_model(job):
            notify(notice)
        if job.grid.shape_key:
            self._cut_out_shape()
        try:
            self.stepper = Stepper(job, self.grid, notify)
        except BaseException:
            if comm.size == 1:
                self.grid.close()
            raise
        _close_all_at_exit()
        _open.append(self)

    def fill_initial_field(self, given: Mapping[str, np.ndarray] | None = None) -> None:
        for group in model_of(self.job).groups:
            self.fill(group, (given or {}).get(group.name))

    def fill(self, group: FieldGroup, given: np.ndarray | None = None) -> None:
        """With the job's own start, unless this rank's blocks are given, stacked."""
        from distpf.checks import doubts
        from distpf.initial.starts import check_initial, fill_group

        if group.is_sparse:
            self._plant(group, given)
            return
        blocks = [self.stepper.fields[name] for name in group.members]
        with parallel.agreed(self.grid.comm):
            fill_group(self.job, group, self.grid.box, blocks, given)
        is_plain = group.initial.kind == "random" and not (group.sum_to_one or self.grid.domain)
        # As `distpf check` does.
        extremes = check_initial(self.job, group) if is_plain else self._extremes(blocks)
        for notice in doubts.of_the_start(self.job, group, *extremes):
            self._notify(notice)

    def close(self) -> None:
        if self in _open:
            _open.remove(self)
            self.stepper.close()
            self.grid.close()

    def _plant(self, group: FieldGroup, given: np.ndarray | None) -> None:
        from distpf.checks.locality import spreads_into_nothing
        from distpf.initial.grain_numbers import grain_numbers, no_grain

        grains = self.stepper.grains
        assert grains
        with parallel.agreed(self.grid.comm):
            numbers = grain_numbers(self.job, group, self.grid.box, None if given is None else given[0])
        grains.plant(numbers)
        if not grains.entries_per_cell:
            raise no_grain(self.job, group)
        if spreads_into_nothing(self.job, group) and (share := grains.empty_share()) > _EMPTY:
            self._notify(
                warning(
                    f"{share:.0%} of the cells are far from any grain, and model.potential is unstable "
                    f'there, so with {group.key("count")} = "grains" the grains enter them too slowly; '
                    "fill them in the map"
                )
            )

    def _extremes(self, blocks: list[np.ndarray]) -> tuple[float, float]:
        inside = self.grid.domain.inside > 0 if self.grid.domain else True
        least = min(block.min(initial=math.inf, where=inside) for block in blocks)
        greatest = max(block.max(initial=-math.inf, where=inside) for block in blocks)
        negated, most = self.grid.max([-least, greatest]).tolist()
        return -negated, most

    def _cut_out_shape(self) -> None:
        from distpf.initial.shape import empty_domain, level_set

        self.grid.cut_out(partial(level_set, self.job))
        if not self.grid.volume:
            raise empty_domain(self.job)

    def _require_memory(self) -> None:
        from distpf.checks.memory import require_memory
        from distpf.stepping.memory import field_bytes

        ranks_here = parallel.ranks_on_this_node(self.grid.comm)
        with parallel.agreed(self.grid.comm):
            require_memory(ranks_here * field_bytes(self.job, self.grid.process_grid))


def _close_abandoned(comm: MPI.Intracomm) -> None:
    if _open:
        votes = comm.allgather([setup.abandoned for setup in _open])
        for setup, *abandoned in zip(list(_open), *votes, strict=True):
            if all(abandoned):
                setup.close()


@cache
def _close_all_at_exit() -> None:
    """Registered after PETSc has started, so that it runs before PETSc ends."""

    def close_all() -> None:
        while _open:
            _open[-1].close()

    atexit.register(close_all)
