"""A job's grid and stepper, and releasing them.

PETSc objects must be destroyed by all ranks together, and before Python exits. Garbage collection happens
at different moments on different ranks, so it only marks a set-up as abandoned. The next one, or the
exit, then closes those that every rank has abandoned.
"""

from __future__ import annotations

import atexit
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

from distpf import parallel

if TYPE_CHECKING:
    from mpi4py import MPI

    from distpf.job import Job

_open: list[Setup] = []


class Setup:
    """Creating and closing one are collective. The job has its defaults resolved."""

    def __init__(self, job: Job, comm: MPI.Intracomm, notify: Callable[[str], None]) -> None:
        from distpf.grid import Grid
        from distpf.physics import doubts
        from distpf.schemes import Stepper
        from distpf.solvers.planning.capacity import require_capacity

        _refuse_unbuilt(job)
        _close_abandoned(comm)
        self.job = job
        self.abandoned = False
        self.grid = Grid(job.grid, comm)
        require_capacity(job, self.grid.process_grid, each_rank=False)  # more memory would not cure this
        self._require_memory()
        self._notify = notify
        self._warn(doubts.of_the_model(job))
        try:
            self.stepper = Stepper(job, self.grid, notify)
        except BaseException:
            if comm.size == 1:
                self.grid.close()
            raise
        _close_all_at_exit()
        _open.append(self)

    def fill_initial_field(self) -> None:
        from distpf.grid.reduction import finite_range
        from distpf.physics import doubts
        from distpf.physics.initial import check_initial, fill_initial

        with parallel.agreed(self.grid.comm):
            fill_initial(self.job, self.grid.box, self.stepper.phi)
        is_random = self.job.initial.kind == "random"  # its bounds, as `distpf check` gives them
        extremes = check_initial(self.job) if is_random else finite_range(self.grid, self.stepper.phi)
        self._warn(doubts.of_the_start(self.job, *extremes))

    def close(self) -> None:
        if self in _open:
            _open.remove(self)
            self.stepper.close()
            self.grid.close()

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            self._notify(f"warning: {warning}")

    def _require_memory(self) -> None:
        from mpi4py import MPI

        from distpf.job.limits import require_memory
        from distpf.solvers.planning.memory import field_bytes

        node = self.grid.comm.Split_type(MPI.COMM_TYPE_SHARED)
        ranks_here = node.size
        node.Free()
        with parallel.agreed(self.grid.comm):
            require_memory(ranks_here * field_bytes(self.job, self.grid.process_grid))


def _refuse_unbuilt(job: Job) -> None:
    from distpf.errors import InputError

    if job.fields or job.walls or job.noise or job.grid.shape_key or job.model.source is not None:
        raise InputError("[fields], [walls], [noise], shapes and sources cannot be stepped yet")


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
