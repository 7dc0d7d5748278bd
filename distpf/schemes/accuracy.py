"""How wrong a step is, from sums that cost no solve. docs/method.md, "Choosing the step", derives these.

    field error² = ∫e² / ∫(ℓ² |∇φ|² + (10δ)²)         e = Δt³ φ‴/12,  ℓ² = 8γ1/S₀
    speed error  = |work that the extrapolated force missed| / (Δt × dissipation)

Once interfaces have formed, the first denominator is about (b − a)² times the volume that they occupy, so
one small drop counts the same in any box. Before that, it follows the size of the fluctuations;
the δ term serves a uniform field.
"""

import math
from typing import ClassVar, NamedTuple

from distpf.expressions import Formula
from distpf.grid.state import State
from distpf.job import Job
from distpf.model import defaults
from distpf.schemes import formulas
from distpf.schemes.measurement import Integrals, Level
from distpf.schemes.part import Step
from distpf.schemes.workspace import Kind, Workspace

# Shares of φ's size. A pattern that is fainter no longer limits the step, unless it is growing.
_FAINT, _FAINT_BUT_GROWING = 1e-6, 1e-10
_NOISE = 3e-11  # what iterative solves leave in φ; a force that is no larger moves nothing
_STIRRED = 1e3  # times the noise
_ROUND_OFF = 1e-13  # of the energy's terms
_BROAD = 20  # cells; a longer ℓ may come of a flat f, and then says nothing of the pattern
_SURGE = 1e-6  # of φ's size: what a source may miss in the step in which it is switched on
E_FOLDS = 10  # that a wave may grow through; each adds the error of its rate to its amplitude


class Errors(NamedTuple):
    field: float
    speed: float
    unseen_speed: float = 0.0  # a bound for any slower process, which the sum over the box would hide
    move: float = 0.0  # δ, measured as e is
    dissipation: float = 0.0  # or with a source, ∫φ_t²
    is_growing: bool = False  # faster than ever, as an unstable wave does
    is_still: bool = False  # the force is within the noise
    is_stirred: bool = True  # δ is far above it
    drift: float = 0.0  # of a driven field's root mean square, as a share of its size


class Accuracy(State):
    """Of a field, or of a family. Each is held to its own pattern."""

    NUMBERS: ClassVar = {name: f"_{name}" for name in ("most_dissipation", "remembered_pattern")}

    def __init__(self, job: Job, kind: Kind, room: float) -> None:
        self._kind, self.prefix = kind, kind.prefix
        self.partners: list[Accuracy] = []
        self.scale, self._span = kind.scale, kind.profile.span
        self._has_source = isinstance(kind.group.source, Formula)
        self._reacts = bool(kind.group.source_follows)
        spacings = [h for h, cells in zip(job.grid.spacing, job.grid.cells, strict=True) if cells > 1]
        finest, self._width_squared = min(spacings or job.grid.spacing), kind.group.gamma1 / kind.scale
        self._is_broad = 8 * self._width_squared > (_BROAD * finest) ** 2 and not kind.group.volume_order
        self._width_squared = max(self._width_squared, finest**2 / 8)  # of the finest pattern that can move
        self._room = room  # the volume that the field fills
        self._volume, self._has_inflow = math.prod(job.grid.size), kind.group.has_inflow
        # A linear term may move nothing, but its round-off does; and under a constraint, `rtol` times it.
        self._tilt = defaults.tilt(kind.profile) * self._span
        self._is_constrained = kind.group.constraint != "none"
        # A pattern that has all but vanished is no reason to warn of a fixed step.
        self._memory = 0.0 if job.time.step == "auto" else 0.01
        self._remembered_pattern = self._most_dissipation = self._pace = 0.0

    def of(self, step: Step, level: Level, rise: float) -> Errors:
        """`rise` is the change of the true energy."""
        kind, new = self._kind, level.kinds[self._kind.place]
        if not math.isfinite(sum(new[:-3]) + rise):
            return Errors(math.inf, math.inf)
        size = max(math.sqrt(new.most_square), self._span)
        self._pace = new.change / step.dt**2 if self._has_source else new.dissipation
        is_growing = self._pace > self._most_dissipation
        faint = _FAINT_BUT_GROWING * size if is_growing else _FAINT * self._span
        pattern = min(8 / self.scale * abs(new.gradient_energy), self._most_pattern(level)) + 100 * new.change
        self._remembered_pattern = max(self._remembered_pattern, self._memory * pattern)
        pattern = max(pattern, self._remembered_pattern) + faint * faint * self._volume
        field = math.sqrt(new.error / pattern)
        if new.missed_push:
            slack = (_SURGE * size / defaults.TOLERANCE) ** 2 * self._volume
            field = max(field, math.sqrt(new.missed_push / (pattern + slack)))
        if not new.travel:
            return Errors(field, 0.0, is_still=True, is_stirred=False)

        stride = new.change / new.travel  # the δ of the cells that move
        is_noisy = self._is_constrained and not step.solutions[0].is_direct
        noise = _NOISE * size + self._tilt * (10 * _NOISE if is_noisy else _ROUND_OFF)
        work, work_of_noise = self._friction(step, new, rise), self.scale * noise * new.travel
        # A field that is coupled to others moves at their pace too, so their friction steadies it.
        others = sum([other._friction(step, level.kinds[other._kind.place], rise) for other in self.partners])
        resolved_work = work + others + work_of_noise or math.inf
        inertia = (2 * kind.stabilizer + self.scale / 2) * new.change / resolved_work  # as a number of steps
        speed = abs(new.missed_work) / resolved_work
        # Extrapolating a source errs five times as much as Crank-Nicolson does.
        if self._reacts or (self._has_source and is_growing):
            speed = max(speed, 5 * math.sqrt(new.error / (new.change + (faint / 10) ** 2 * self._volume)))
        return Errors(
            field,
            speed=speed,
            unseen_speed=inertia * stride / self._span,
            move=math.sqrt(new.change / pattern),
            dissipation=self._pace,
            is_growing=is_growing,
            is_still=work < work_of_noise,
            is_stirred=stride > _STIRRED * noise,
            drift=self._drift(new) / size if self._has_inflow else 0.0,
        )

    def accept(self) -> None:
        self._most_dissipation = max(self._most_dissipation, self._pace)

    def _most_pattern(self, level: Level) -> float:
        """Eight times the variance, which the pattern of a real interface stays under."""
        if not self._is_broad:
            return math.inf
        kind, square = self._kind, level.kinds[self._kind.place].square
        totals = (kind.group.wells[0] * self._room + self._span * level.volumes[row] for row in kind.rows)
        return 8 * max(square - sum(total * total for total in totals) / self._room, _ROUND_OFF * square)

    def _drift(self, new: Integrals) -> float:
        return abs(math.sqrt(new.square) - math.sqrt(new.square_before)) / math.sqrt(self._room)

    def _friction(self, step: Step, new: Integrals, rise: float) -> float:
        """The work that resists δ. A steady flow through the field dissipates, but resists nothing."""
        dissipated, kind = abs(step.dt * new.dissipation), self._kind
        if not self._has_inflow:
            return dissipated
        least = new.change / (step.dt * step.systems[kind.rows.start].operator.mobility_range[1])
        return max(least * self._width_squared, min(dissipated, abs(rise))) if kind.conserved else least


def accuracies_of(work: Workspace) -> list[Accuracy]:
    each = [Accuracy(work.job, kind, work.grid.volume) for kind in work.kinds]
    for place, accuracy in enumerate(each):
        accuracy.partners = [each[other] for other in sorted(formulas.partners(work.model, place))]
    return each


def worst(each: list[Errors]) -> Errors:
    """Of all fields."""
    if len(each) == 1:
        return each[0]
    leader = max(each, key=lambda errors: errors.speed * (E_FOLDS if errors.is_growing else 1))
    return Errors(
        max(errors.field for errors in each),
        leader.speed,
        max(errors.unseen_speed for errors in each),
        leader.move,
        sum(errors.dissipation for errors in each),
        leader.is_growing,
        all(errors.is_still for errors in each),
        any(errors.is_stirred for errors in each),
        max(errors.drift for errors in each),
    )


def raises_energy(accuracies: list[Accuracy], level: Level, rise: float) -> bool:
    terms = (
        abs(own.gradient_energy) + each.scale * own.square
        for each, own in zip(accuracies, level.kinds, strict=True)
    )
    return rise > _ROUND_OFF * (abs(level.potential) + sum(terms))
