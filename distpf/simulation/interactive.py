"""`distpf.Simulation`: a job in memory, stepped from Python."""

from __future__ import annotations

import math
import sys
import weakref
from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import TYPE_CHECKING

from distpf import parallel
from distpf.errors import DistpfError, InputError
from distpf.simulation.schedule import Schedule
from distpf.simulation.setup import Setup

if TYPE_CHECKING:
    import numpy as np
    from mpi4py import MPI

    from distpf.job import Job


class Simulation:
    """Steps a job and calls you back. It writes no file; `distpf.run` does that.

    Under mpiexec every rank makes the same calls, and sees its own block of the field.
    """

    def __init__(self, job: Job) -> None:
        comm = parallel.start()
        from distpf.physics import doubts
        from distpf.physics.defaults import resolve
        from distpf.simulation.loop import Loop

        parallel.abort_on_uncaught_exception()
        warnings, notes = doubts.of_the_text(require_job(job), is_member=False)
        self.job = job = resolve(job)
        for remark in (*notes, *(f"warning: {warning}" for warning in warnings)):
            _print_on_rank_0(remark)
        self.comm: MPI.Intracomm = comm
        self._closed = False
        self._setup = setup = Setup(job, comm, _print_on_rank_0)
        weakref.finalize(self, setattr, setup, "abandoned", True)
        setup.fill_initial_field()
        setup.stepper.start()
        self._loop = Loop(setup.stepper, setup.grid, job.time.end, job.time.steady)
        # Steps land on the job's output times, as in `distpf run`, so that both give the same numbers.
        self._loop.call(lambda: None, output_schedule(job))

    @property
    def time(self) -> float:
        return self._loop.time

    @property
    def steps(self) -> int:
        return self._loop.steps

    @property
    def finished(self) -> bool:
        """Whether `time.end` or `time.steady` has been reached."""
        return self._loop.outcome is not None

    @property
    def phi(self) -> np.ndarray:
        """This rank's block, (z, y, x) without absent axes. Read-only, and reused: copy it to keep it."""
        block = self._setup.stepper.phi[(0,) * (3 - self.job.grid.ndim)]
        block.flags.writeable = False
        return block

    @property
    def box(self) -> tuple[slice, ...]:
        """Where `phi` lies in the whole grid."""
        return tuple(self._setup.grid.box[-self.job.grid.ndim :])

    @property
    def row(self) -> dict[str, float]:
        """The present step's row of series.csv, by column."""
        return self._loop.row()

    def add_callback(
        self,
        function: Callable[[Simulation], object],
        *,
        every: float | None = None,
        times: Iterable[float] | None = None,
        steps: int | None = None,
    ) -> None:
        """Call `function(simulation)` after each step, or as one keyword says. Steps land on the times."""
        if sum(choice is not None for choice in (every, times, steps)) > 1:
            raise InputError("add_callback takes only one of every, times and steps")

        def call() -> None:
            function(self)
            self._loop.agree()  # so that a `stop` in it takes effect at once

        if steps is not None:
            if not (isinstance(steps, Integral) and steps > 0):
                raise InputError(f"steps must be a whole number above 0, not {steps!r}")
            self._loop.call(call, Schedule.every(steps), "steps")
        elif every is not None:
            if not 0 < _number("every", every) < math.inf:
                raise InputError(f"every must be a finite time above 0, not {every!r}")
            self._loop.call(call, Schedule.every(every))
        elif times is not None:
            self._loop.call(call, Schedule.at(_number("times", time) for time in times))
        else:
            self._loop.call(call)

    def step(self) -> None:
        """Take one step."""
        self._require_open()
        if self.finished:
            raise DistpfError(f"the simulation finished at t = {self.time:g}; give the job a later time.end")
        self._loop.step()

    def run(self, until: float | None = None) -> None:
        """Step until the simulation is finished, the time is `until`, or a callback calls `stop`."""
        self._require_open()
        self._loop.run(math.inf if until is None else _number("until", until))

    def stop(self) -> None:
        """Make `run` return on all ranks before the next step. One rank may call this alone."""
        self._loop.stop()

    def close(self) -> None:
        """Release the solver now rather than later. This is never required."""
        self._closed = True
        self._setup.close()

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is None or isinstance(error, DistpfError):  # any other may have struck this rank alone
            self.close()

    def _require_open(self) -> None:
        if self._closed:
            raise DistpfError("this simulation has been closed; make a new one")


def require_job(job: object) -> Job:
    from distpf.job.schema import Job, require_start

    if not isinstance(job, Job):
        raise InputError(f"expected a job, not {job!r}; read one with distpf.load_job(path)")
    return require_start(job)


def output_schedule(job: Job) -> Schedule:
    return Schedule.of(job.output.every, job.output.times, job.output.per_decade, job.output.first)


def _number(name: str, value: object) -> float:
    if not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be given in numbers, not {value!r}")
    return float(value)


def _print_on_rank_0(message: str) -> None:
    if parallel.start().rank == 0:
        print(message, file=sys.stderr, flush=True)
