"""The driver: take a step, agree on the clock and on stopping, and call back whoever is due."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from time import monotonic
from typing import TYPE_CHECKING, Literal

import numpy as np

from distpf.errors import NumericalError
from distpf.simulation.schedule import SAME_MOMENT, Schedule, reached

if TYPE_CHECKING:
    from distpf.grid import Grid
    from distpf.stepping.stepper import Stepper

Axis = Literal["time", "steps", "clock"]


@dataclass
class Leg:
    """The way from `start` to `target` in `count` equal steps, none longer than `wanted`."""

    start: float = 0.0
    target: float = 0.0
    wanted: float = 0.0
    count: float = 0
    dt: float = 0.0
    done: float = 0

    @classmethod
    def plan(cls, start: float, target: float, wanted: float) -> Leg:
        span, round_off = target - start, 4 * math.ulp(target)
        count = max(1, math.ceil((span - round_off) / wanted * (1 - SAME_MOMENT)))
        # Solvers set themselves up again when dt changes, so round-off alone must not change it.
        dt = wanted if abs(count * wanted - span) <= round_off else span / count
        return cls(start, target, wanted, count, dt)

    def advance(self) -> float:
        self.done += 1
        return self.target if self.done == self.count else self.start + self.done * self.dt


@dataclass
class _Callback:
    action: Callable[[], object]
    schedule: Schedule | None
    axis: Axis
    due: float


class Loop:
    """Stepping and agreeing are collective."""

    def __init__(
        self, stepper: Stepper, grid: Grid, end: float, steady: float | None, launched: float | None = None
    ) -> None:
        self.stepper, self.end, self.steady = stepper, end, steady
        self.steps = 0
        self.time = 0.0
        self.dt = 0.0
        self.rate = math.inf  # of change, over the last step
        self.clock = 0.0  # seconds since the launch, on rank 0's clock, as of the last step
        self.stop_code = 0  # the largest that any rank has passed to `stop`
        self._grid = grid
        self._launched = monotonic() if launched is None else launched
        self._leg = Leg()
        self._callbacks: list[_Callback] = []
        self._own_stop_code = 0
        self._proposal, self._agreement = np.zeros(2), np.zeros(2)

    def call(
        self, action: Callable[[], object], schedule: Schedule | None = None, axis: Axis = "time"
    ) -> None:
        """Call `action` after each step that reaches a mark, or after every step. Steps land on times."""
        due = schedule.after(getattr(self, axis)) if schedule else 0.0
        self._callbacks.append(_Callback(action, schedule, axis, due))

    def stop(self, code: int = 1) -> None:
        """Ask all ranks to leave `run`. One rank may ask alone, also from a signal handler."""
        self._own_stop_code = code

    @property
    def outcome(self) -> Literal["end", "steady"] | None:
        """Why there is nothing left to do, if that is so."""
        if reached(self.time, self.end):
            return "end"
        if self.steady is not None and self.rate < self.steady:
            return "steady"
        return None

    def run(self, until: float = math.inf) -> None:
        self.agree()
        while not (self.stop_code or self.outcome or reached(self.time, until)):
            self.step(until)
        if self.stop_code:
            self._own_stop_code = 0

    def step(self, until: float = math.inf) -> None:
        target = self._next_landing(until)
        while not self.stepper.attempt(self.time, self._leg_to(target).dt):
            pass
        self.time, self.dt, self.rate = self._leg.advance(), self._leg.dt, self.stepper.report.rate
        self.steps += 1
        if self.outcome:
            self.stepper.conclude()
        self.agree()
        for callback in self._callbacks:
            if callback.schedule is None:
                callback.action()
            elif reached(value := getattr(self, callback.axis), callback.due):
                callback.due = callback.schedule.after(value)
                callback.action()

    def row(self) -> dict[str, float]:
        """The record of the present step."""
        stepper, report = self.stepper, self.stepper.report
        return {
            "step": self.steps,
            "time": self.time,
            "dt": self.dt,
            "energy": float(report.energy),
            "modified_energy": float(report.modified_energy),
            **dict(zip(stepper.volume_columns, map(float, report.volumes), strict=True)),
            "dissipation": float(report.dissipation),
            "iterations": int(report.iterations),
            **({"work": float(report.work)} if stepper.is_driven else {}),
            **dict(zip(stepper.term_columns, report.terms, strict=True)),
            **stepper.storage_row,
        }

    def state(self) -> dict[str, float]:
        leg = {f"leg_{name}": value for name, value in asdict(self._leg).items()}
        return {"step": self.steps, "time": self.time, "dt": self.dt, "rate": self.rate, **leg}

    def restore(self, state: Mapping[str, float]) -> None:
        """Continue from `state()`. Callbacks are added afterwards."""
        self.steps, self.time = int(state["step"]), state["time"]
        self.dt, self.rate = state["dt"], state["rate"]
        self._leg = Leg(**{field.name: state[f"leg_{field.name}"] for field in fields(Leg)})

    def _next_landing(self, until: float) -> float:
        target = until
        for callback in self._callbacks:
            if callback.schedule is not None and callback.axis == "time":
                target = min(target, callback.due)
        return self.end if reached(target, self.end) else target

    def _leg_to(self, target: float) -> Leg:
        wanted = float(self.stepper.wanted_step)
        if target != self._leg.target or wanted != self._leg.wanted:
            if not self.time + wanted > self.time:
                raise NumericalError(
                    f"the step ({wanted:.3g}) is too small to advance the time ({self.time:.6g}); "
                    "raise time.step or time.tolerance"
                )
            self._leg = Leg.plan(self.time, target, wanted)
        return self._leg

    def agree(self) -> None:
        """The loop's one collective call a step. Only rank 0's clock counts, so skew cannot split ranks."""
        comm = self._grid.comm
        if comm.size == 1:
            self.clock, self.stop_code = monotonic() - self._launched, self._own_stop_code
            return
        from mpi4py import MPI

        self._proposal[:] = monotonic() - self._launched if comm.rank == 0 else 0.0, self._own_stop_code
        with self._grid.timings("communication"):
            comm.Allreduce(self._proposal, self._agreement, MPI.MAX)
        self.clock, self.stop_code = float(self._agreement[0]), int(self._agreement[1])
