"""How wrong a step is, from sums that cost no solve. docs/method.md, "Choosing the step", derives these.

    field error² = ∫e² / ∫(ℓ² |∇φ|² + (10δ)²)         e = Δt³ φ‴/12,  ℓ² = 8γ1/S₀
    speed error  = |work that the extrapolated force missed| / (Δt × dissipation)

Once interfaces have formed, the first denominator is about (b − a)² times the volume that they occupy, so
one small drop counts the same in any box. Before that, it follows the size of the fluctuations;
the δ term serves a uniform field.
"""

import math
from typing import ClassVar, NamedTuple

from distpf.grid.state import State
from distpf.job import Job
from distpf.physics import defaults
from distpf.schemes.measurement import Extremes, Integrals
from distpf.solvers.system import Operator

# Shares of φ's size. A pattern that is fainter no longer limits the step, unless it is growing.
_FAINT, _FAINT_BUT_GROWING = 1e-6, 1e-10
_NOISE = 3e-11  # what iterative solves leave in φ; a force that is no larger moves nothing
_STIRRED = 1e3  # times the noise
_ROUND_OFF = 1e-13  # of the energy's terms


class Errors(NamedTuple):
    field: float
    speed: float
    unseen_speed: float = 0.0  # a bound for any slower process, which the sum over the box would hide
    move: float = 0.0  # δ, measured as e is
    dissipation: float = 0.0
    is_growing: bool = False  # faster than ever, as an unstable wave does
    raises_energy: bool = False
    is_still: bool = False  # the force is within the noise
    is_stirred: bool = True  # δ is far above it


class Accuracy(State):
    NUMBERS: ClassVar = {name: f"_{name}" for name in ("most_dissipation", "remembered_pattern")}

    def __init__(self, job: Job) -> None:
        self._scale = defaults.typical_curvature(job)
        self._span = job.model.wells[1] - job.model.wells[0]
        self._volume = math.prod(job.grid.size)
        # A linear term may move nothing, but its round-off does; and under a constraint, `rtol` times it.
        self._tilt, self._is_constrained = defaults.tilt(job) * self._span, job.model.constraint != "none"
        # A pattern that has all but vanished is no reason to warn of a fixed step.
        self._memory = 0.0 if job.time.step == "auto" else 0.01
        self._remembered_pattern = self._most_dissipation = 0.0

    def of(self, step: Operator, new: Integrals, extremes: Extremes, rise: float, is_direct: bool) -> Errors:
        """`rise` is the change of the true energy."""
        if not math.isfinite(sum(new) + rise):
            return Errors(math.inf, math.inf)
        size = max(math.sqrt(extremes.square), self._span)
        is_growing = new.dissipation > self._most_dissipation
        faint = _FAINT_BUT_GROWING * size if is_growing else _FAINT * self._span
        pattern = 8 / self._scale * abs(new.gradient_energy) + 100 * new.change
        self._remembered_pattern = max(self._remembered_pattern, self._memory * pattern)
        pattern = max(pattern, self._remembered_pattern) + faint * faint * self._volume
        field = math.sqrt(new.error / pattern)
        if not new.travel:
            return Errors(field, 0.0, is_still=True, is_stirred=False)

        stride = new.change / new.travel  # the δ of the cells that move
        noise = _NOISE * size + self._tilt * (
            10 * _NOISE if self._is_constrained and not is_direct else _ROUND_OFF
        )
        work, work_of_noise = abs(step.dt * new.dissipation), self._scale * noise * new.travel
        resolved_work = work + work_of_noise or math.inf
        inertia = (2 * step.stabilizer + self._scale / 2) * new.change / resolved_work  # as a number of steps
        terms = abs(new.potential) + abs(new.gradient_energy) + self._scale * new.square
        return Errors(
            field,
            speed=abs(new.missed_work) / resolved_work,
            unseen_speed=inertia * stride / self._span,
            move=math.sqrt(new.change / pattern),
            dissipation=new.dissipation,
            is_growing=is_growing,
            raises_energy=rise > _ROUND_OFF * terms,
            is_still=work < work_of_noise,
            is_stirred=stride > _STIRRED * noise,
        )

    def accept(self, errors: Errors) -> None:
        self._most_dissipation = max(self._most_dissipation, errors.dissipation)
