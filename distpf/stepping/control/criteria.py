"""The errors that every step is judged by, from sums that cost no solve. docs/method.md derives them."""

import math
from typing import ClassVar, NamedTuple

from distpf.grid.state import State
from distpf.job import Job
from distpf.model import defaults
from distpf.stepping.measurement import Integrals, Reading
from distpf.terms.part import Step
from distpf.workspace.shared import Group

# Shares of a field's scale. A pattern that is fainter no longer limits the step, unless it is growing.
_FAINT, _FAINT_BUT_GROWING = 1e-6, 1e-10
_UNBORN = 1e-6  # of the span: the least scale of a field that starts at 0
_SURGE = 1e-6  # of φ's size: what a source may miss in the step in which it is switched on
_NOISE = 3e-11  # what iterative solves leave in φ; a force that is no larger moves nothing
_STIRRED = 1e3  # times the noise
_ROUND_OFF = 1e-13
_NARROW, _BROAD = 2, 20  # cells. An ℓ outside these comes of a tiny γ1 or a flat f, and is not the pattern's.


class Errors(NamedTuple):
    """Of a step. The first five are the criteria; the rest say what group of step it was."""

    field: float  # Crank-Nicolson's local error, as a share of the pattern
    source: float = 0.0  # what extrapolating a source missed, likewise
    stiffness: float = 0.0  # the same as a share of δ, which is k Δt once a source of rate k makes it ring
    drift: float = 0.0  # the change of a fed field's root mean square, as a share of its size
    balance: float = 0.0  # the work that the extrapolated force missed, as a share of the friction's
    is_uphill: bool = False  # the true energy rose
    delay: float = 0.0  # the steps that `balance` takes to follow a change of Δt
    move: float = 0.0  # δ, as a share of the pattern
    dissipation: float = 0.0
    is_growing: bool = False  # faster than ever, as an unstable wave does
    is_still: bool = False  # every force is within the noise
    is_stirred: bool = True  # some δ is far above it


class Yardstick(State):
    """What the errors of a field, or of a family, are set against."""

    NUMBERS: ClassVar = {
        "most_dissipation": "_most_dissipation",
        "remembered_pattern": "_remembered_pattern",
        "scale": "scale",
    }

    def __init__(self, job: Job, group: Group, room: float) -> None:
        self.group, self.prefix = group, group.prefix
        self.scale = self._span = group.profile.span
        spacings = [h for h, cells in zip(job.grid.spacing, job.grid.cells, strict=True) if cells > 1]
        finest = min(spacings or job.grid.spacing)
        self._length_squared = max(
            8 * group.settings.mean_gamma1 / group.scale, (_NARROW * finest) ** 2
        )  # ℓ²
        if not group.is_pushed:  # it has no interfaces
            self._length_squared = max(max(job.grid.size), 2 * _BROAD * finest) ** 2
        has_mean = not (group.settings.volume_order or group.settings.is_sparse)
        self._is_broad = self._length_squared > (_BROAD * finest) ** 2 and has_mean
        self._room, self._volume = room, math.prod(job.grid.size)  # the field fills the first
        self._has_inflow = group.settings.has_inflow
        # A linear term may move nothing, but its round-off does; and under a constraint, `rtol` times it.
        self._tilt = defaults.tilt(group.profile) * self._span
        # A pattern that has all but vanished is no reason to warn of a fixed step.
        self._memory = 0.0 if job.time.step == "auto" else 0.01
        self._remembered_pattern = self._most_dissipation = 0.0

    def start(self, first: Integrals) -> None:
        """Wells that are not the phases of a double well say only what the scale is at most."""
        if not defaults.barrier(self.group.profile) > 0:
            self.scale = min(math.sqrt(first.most_square) or _UNBORN * self._span, self._span)

    def accept(self, new: Integrals) -> None:
        self._most_dissipation = max(self._most_dissipation, new.dissipation)
        self.scale = min(self.size(new), self._span)

    def size(self, new: Integrals) -> float:
        return max(math.sqrt(new.most_square), self.scale)

    def is_growing(self, new: Integrals) -> bool:
        return new.dissipation > self._most_dissipation

    def pattern(self, level: Reading) -> float:
        """∫ ℓ² |∇φ|² + (10δ)².

        Once interfaces have formed, that is about (b − a)² times the volume that they occupy, so one small
        drop counts the same in any box. Before, it follows the fluctuations; δ serves a uniform field.
        """
        group, new = self.group, level.groups[self.group.place]
        pattern = self._length_squared / group.gamma1 * abs(new.gradient_energy)
        if self._is_broad:  # the pattern of a real interface stays under eight times the variance
            totals = (
                group.settings.wells[0] * self._room + self._span * level.volumes[row] for row in group.rows
            )
            variance = new.square - sum(total * total for total in totals) / self._room
            pattern = min(pattern, 8 * max(variance, _ROUND_OFF * new.square))
        pattern += 100 * new.change
        self._remembered_pattern = max(self._remembered_pattern, self._memory * pattern)
        faint = _FAINT_BUT_GROWING * self.size(new) if self.is_growing(new) else _FAINT * self.scale
        return max(pattern, self._remembered_pattern) + faint * faint * self._volume

    def surge(self, new: Integrals) -> float:
        return (_SURGE * self.size(new) / defaults.TOLERANCE) ** 2 * self._volume

    def round_off(self, new: Integrals) -> float:
        """Of ∫δ²."""
        return (_ROUND_OFF * self.size(new)) ** 2 * self._volume

    def drift(self, new: Integrals) -> float:
        if not self._has_inflow:
            return 0.0
        change = abs(math.sqrt(new.square) - math.sqrt(new.square_before))
        return change / (math.sqrt(self._room) * max(self.size(new), self._span))

    def noise(self, step: Step, new: Integrals) -> float:
        """In φ."""
        is_rough = (
            self.group.settings.constraint != "none" and not step.solutions[self.group.rows.start].is_direct
        )
        return _NOISE * self.size(new) + self._tilt * (10 * _NOISE if is_rough else _ROUND_OFF)

    def friction(self, step: Step, new: Integrals, rise: float) -> float:
        """The work that resists δ. A steady flow through the field dissipates, but resists nothing."""
        dissipated, group = abs(step.dt * new.dissipation), self.group
        if group.is_pushed and not self._has_inflow:
            return dissipated
        least = new.change / (step.dt * step.systems[group.rows.start].operator.mobility_range[1])
        return max(least * self._length_squared / 8, min(dissipated, abs(rise))) if group.conserved else least


def errors_of(yardsticks: list[Yardstick], step: Step, level: Reading, rise: float) -> Errors:
    """`rise` is the change of the true energy. Each field is held to its own pattern."""
    if not (level.is_finite and math.isfinite(rise)):
        return Errors(math.inf)
    field = source = drift = move = missed = friction = inertia = terms = ringing = change = 0.0
    is_growing, is_still, is_stirred = False, True, False
    for stick, new in zip(yardsticks, level.groups, strict=True):
        group, pattern, noise = stick.group, stick.pattern(level), stick.noise(step, new)
        field = max(field, math.sqrt(new.error / pattern))
        source = max(source, math.sqrt(new.missed_push / (pattern + stick.surge(new))))
        ringing += new.missed_push / stick.scale**2
        change += (new.change + stick.round_off(new)) / stick.scale**2
        drift, move = max(drift, stick.drift(new)), max(move, math.sqrt(new.change / pattern))
        own, of_noise = stick.friction(step, new, rise), group.scale * noise * new.travel
        if group.is_pushed:  # the others have no force, and their friction is no energy
            missed, friction = missed + new.missed_work, friction + own + of_noise
            inertia += (group.stabilizer + group.scale / 4) * new.change
            terms += abs(new.gradient_energy) + group.scale * new.square
        is_growing |= stick.is_growing(new) and 2 * new.dissipation > level.total("dissipation")
        is_still &= own <= of_noise or not new.travel
        is_stirred |= new.change > _STIRRED * noise * new.travel
    friction = friction or math.inf
    return Errors(
        field,
        source,
        math.sqrt(ringing / change),
        drift,
        balance=abs(missed) / friction,
        is_uphill=rise > _ROUND_OFF * (abs(level.potential) + abs(level.total("terms_energy")) + terms),
        delay=inertia / friction,
        move=move,
        dissipation=level.total("dissipation"),
        is_growing=is_growing,
        is_still=is_still,
        is_stirred=is_stirred,
    )
