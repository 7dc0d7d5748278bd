"""`distpf.Simulation`: a job in memory, stepped from Python."""

from __future__ import annotations

import math
import sys
import weakref
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any
from warnings import warn

from distpf import parallel
from distpf.errors import DistpfError, InputError
from distpf.job.schema import Job, require_job, without_starts
from distpf.model import model_of
from distpf.notices import Notice, NoticeLog, warning
from distpf.simulation import changes
from distpf.simulation.interrupts import interrupt_deferred
from distpf.simulation.schedule import Schedule, reached
from distpf.simulation.setup import Setup
from distpf.spelling import closest

if TYPE_CHECKING:
    import numpy as np
    from mpi4py import MPI

    from distpf.simulation.loop import Axis

_HOW_TO_CHANGE = (
    'change keys with simulation.update({"time.end": 2.0}), and the field with Simulation(job, initial=array)'
)


class Simulation:
    """Steps a job and calls you back. It writes no file; `distpf.run` does that.

    `initial` replaces the job's [initial]: an array for the whole grid or for this rank's block, or a
    function of the coordinates; or a mapping from fields' names to those. Under mpiexec every rank makes
    the same calls, and sees its own block.
    """

    job: Job
    comm: MPI.Intracomm
    _written: Job  # with its defaults still open, so that they follow an update
    _abandon: weakref.finalize

    def __init__(self, job: Job, initial: Any = None) -> None:
        own = parallel.start()
        from mpi4py import MPI

        from distpf.simulation.given import given_block, starts_by_group

        parallel.abort_on_uncaught_exception()
        vars(self)["comm"] = MPI.COMM_WORLD
        with parallel.agreed(own):
            starts = starts_by_group(require_job(job, needs_start=initial is None), initial)
        written = without_starts(
            job, [group for group in model_of(job).groups if group.name in starts and not group.is_sparse]
        )
        self._closed = False
        self._callbacks: list[tuple[Callable[[], None], Schedule | None, Axis]] = []
        self._notify = NoticeLog(_print_on_root, by_topic="note")  # so an update repeats nothing
        setup = self._set_up(written)
        self._hold(setup, written)
        for group in model_of(setup.job).groups:
            given = starts.get(group.name)
            setup.fill(
                group, given_block(setup.job, setup.grid, group, given, self._notify) if given else None
            )
        setup.stepper.start()
        self._make_loop(None)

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
    def fields(self) -> Mapping[str, np.ndarray]:
        """This rank's block of each field and member, like `phi`. A family's name gives a stack."""
        from distpf.simulation.blocks import Blocks

        return Blocks(lambda: self._setup)

    @property
    def phi(self) -> np.ndarray:
        """This rank's block, (z, y, x) without absent axes. Read-only, and reused: copy it to keep it."""
        if "phi" not in (fields := self.fields):
            first = next(iter(fields))
            raise AttributeError(
                f'this job has [fields], and no phi; use simulation.fields["{first}"] and the like'
            )
        return fields["phi"]

    @property
    def box(self) -> tuple[slice, ...]:
        """Where `phi` lies in the whole grid."""
        return tuple(self._setup.grid.box[-self.job.grid.ndim :])

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """x, y and z at the centres of this rank's cells, each with the shape of `phi`."""
        from distpf.grid.cells import coordinates

        return coordinates(self.job.grid, self.box)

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
        if not callable(function):
            raise InputError(f"add_callback takes a function of the simulation, not {function!r}")
        if sum(choice is not None for choice in (every, times, steps)) > 1:
            raise InputError("add_callback takes only one of every, times and steps")

        def call() -> None:
            function(self)
            self._loop.agree()  # so that a `stop` in it takes effect at once

        schedule, marks = None, []
        if steps is not None:
            if not (isinstance(steps, Integral) and steps > 0):
                raise InputError(f"steps must be a whole number above 0, not {steps!r}")
            schedule = Schedule.every(steps)
        elif every is not None:
            if not 0 < _number("every", every) < math.inf:
                raise InputError(f"every must be a finite time above 0, not {every!r}")
            schedule = Schedule.every(every)
            marks = [schedule.after(self.time)]
        elif times is not None:
            if not isinstance(times, Iterable):
                raise InputError(f"times must be a list of times, not {times!r}")
            schedule = Schedule.at(marks := [_number("times", time) for time in times])
        end = self.job.time.end
        if missed := [mark for mark in marks if reached(self.time, mark) or not reached(end, mark)]:
            warn(
                f"the callback will not be called at t = {missed[0]:g}: callbacks follow steps, and those go "
                f"from t = {self.time:g} to time.end = {end:g}",
                stacklevel=2,
            )
        self._callbacks.append((call, schedule, "time" if steps is None else "steps"))
        self._loop.call(*self._callbacks[-1])

    def step(self) -> None:
        """Take one step."""
        self._require_open()
        if self.finished:
            raise DistpfError(self._why_finished())
        self._loop.step()

    def run(self, until: float | None = None) -> None:
        """Step until the simulation is finished, the time is `until`, or a callback calls `stop`."""
        self._require_open()
        goal = math.inf if until is None else _number("until", until)
        first_step, loop = self.steps, None
        with interrupt_deferred(self.stop):
            while loop is not self._loop:  # an `update` in a callback replaces it
                (loop := self._loop).run(goal)
        is_idle = self.steps == first_step
        if is_idle and not reached(goal, self.time):
            warn(f"run(until={goal:g}) took no step: t is already {self.time:g}", stacklevel=2)
        elif reached(self.time, goal):
            return
        elif self.finished and (is_idle or goal < math.inf):
            outcome = "took no step" if is_idle else f"did not reach t = {goal:g}"
            warn(f"run {outcome}: {self._why_finished()}", stacklevel=2)
        elif is_idle:
            warn("run took no step, as stop() was called before it; run again to go on", stacklevel=2)

    def update(self, settings: Mapping[str, Any]) -> None:
        """Go on from the present field and time with dotted keys changed, as in `{"model.gamma2": 4.0}`.

        A callback may call this. If it is refused, nothing has changed.
        """
        from distpf.stepping import restarts

        self._require_open()
        if not isinstance(settings, Mapping):
            raise InputError(f'update takes keys and values, as in {{"time.end": 2.0}}, not {settings!r}')
        written = self._written.replace(settings)
        changes.require_possible(self._written, written, self.time)
        if written.settings() == self._written.settings():
            self._written = written
            return
        standing = self.job if changes.keeps_the_equations(self._written, written) else None
        old, new, state = self._setup, self._set_up(written, standing), self._loop.state()
        try:
            if changes.keeps_the_equations(old.job, new.job):
                restarts.resume(old.stepper, new.stepper)
            else:
                restarts.restart(old.stepper, old.job, new.stepper, new.job, new.grid, self.time, self.steps)
                state["rate"] = math.inf  # what was steady need not stay so
        except DistpfError as error:
            new.close()
            cause = str(error).replace("the initial field", "the present field")
            raise InputError(f"{', '.join(settings)}: cannot be updated: {cause}") from None
        self._abandon.detach()
        old.close()
        self._hold(new, written)
        self._replace_loop(state)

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

    def __repr__(self) -> str:
        state = "closed" if self._closed else "finished" if self.finished else f"to {self.job.time.end:g}"
        return (
            f"<Simulation of {self.job.name} at t = {self.time:g} ({state}): "
            f"step {self.steps:,}, energy {self.row['energy']:.6g}>"
        )

    def __setattr__(self, name: str, value: object) -> None:
        """Only a method changes the computation, so an assignment must not seem to."""
        if not name.startswith("_") and "_loop" in vars(self):
            self._check_assignment(name, value)
        super().__setattr__(name, value)

    def _check_assignment(self, name: str, value: object) -> None:
        is_fixed = name in ("job", "comm") and value != getattr(self, name)
        if is_fixed or getattr(getattr(type(self), name, None), "fset", True) is None:
            raise AttributeError(f"simulation.{name} cannot be assigned; {_HOW_TO_CHANGE}")
        if type(self) is Simulation and not hasattr(self, name):  # a subclass has attributes of its own
            near = closest(name, (known for known in dir(self) if not known.startswith("_")))
            guess = f" (did you mean {near}?)" if near else ""
            warn(f"simulation.{name} is kept but has no effect{guess}; {_HOW_TO_CHANGE}", stacklevel=3)

    def _set_up(self, written: Job, standing: Job | None = None) -> Setup:
        """The defaults of a `standing` job's model and scheme stay, as they do in a resumed run."""
        from distpf.checks import doubts
        from distpf.model.defaults import resolve

        notices = doubts.of_the_text(written, is_member=False)
        job = resolve(written)
        if standing:
            job = job.model_copy(update={"model": standing.model, "scheme": standing.scheme})
            notices = [notice for notice in notices if notice.severity != "note"]
        if job.time.wall_limit:
            notices.append(
                warning("time.wall_limit has no effect on a Simulation; call stop() from a callback")
            )
        self._notify(*notices)
        return Setup(job, parallel.start(), self._notify)

    def _hold(self, setup: Setup, written: Job) -> None:
        self._setup, self._written, vars(self)["job"] = setup, written, setup.job
        self._abandon = weakref.finalize(self, setattr, setup, "abandoned", True)

    def _make_loop(self, state: Mapping[str, float] | None) -> None:
        from distpf.simulation.loop import Loop

        self._loop = Loop(self._setup.stepper, self._setup.grid, self.job.time.end, self.job.time.steady)
        if state:
            self._loop.restore(state)
        # Steps land on the job's output times, as in `distpf run`, so that both give the same numbers.
        self._loop.call(lambda: None, Schedule.of(self.job.output))
        for callback in self._callbacks:
            self._loop.call(*callback)

    def _replace_loop(self, state: Mapping[str, float]) -> None:
        """The old one may be running. It ends, and passes on a request to stop."""
        old = self._loop
        self._make_loop(state)
        old.agree()
        if old.stop_code:
            self.stop()
        old.stop()
        old.agree()

    def _why_finished(self) -> str:
        fix = '"time.end": a later time' if self._loop.outcome == "end" else '"time.steady": None'
        return f"the simulation finished at t = {self.time:g}; to go on, call update({{{fix}}})"

    def _require_open(self) -> None:
        if self._closed:
            raise DistpfError("this simulation has been closed; make a new one")


def _print_on_root(notice: Notice) -> None:
    if parallel.start().rank == 0:
        print(notice, file=sys.stderr, flush=True)


def _number(name: str, value: object) -> float:
    if not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be given in numbers, not {value!r}")
    return float(value)
