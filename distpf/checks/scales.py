"""What a physicist first asks of a job: its phases, its interfaces, and the wave that grows fastest."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from distpf.checks.resolution import coarsest_spacing, width_of
from distpf.errors import InputError
from distpf.job import Job
from distpf.job.initial import Random
from distpf.model import FieldGroup, model_of
from distpf.model.interface import interface
from distpf.model.profile import profile

_MOST_MEMBERS = 8  # beyond these two, finding the fastest wave would keep the user waiting
_MOST_CELLS = 2**21


class FieldScales(NamedTuple):
    """A field that is coupled to others has only a width, which is estimated with those held still."""

    field: str
    width: float
    width_in_cells: float
    phases: tuple[float, float] | None = None
    tension: float | None = None
    error_of_tension: float | None = None  # as a share


class FastestWave(NamedTuple):
    wavelength: float
    wavelength_in_cells: float
    time: float  # in which it grows by a factor e


Waves = dict[object, tuple[FastestWave | None, dict[str, Any] | None]]


class Scales(NamedTuple):
    interfaces: list[FieldScales]
    fastest: FastestWave | None
    elasticity: dict[str, Any] | None = None  # as `distpf stability` gives it

    def as_json(self) -> dict[str, Any]:
        interfaces = [one._asdict() for one in self.interfaces]
        more = {"elasticity": self.elasticity} if self.elasticity else {}
        return {"interfaces": interfaces, "fastest": self.fastest and self.fastest._asdict(), **more}


def scales_of(job: Job, ranges: Mapping[str, tuple[float, float]], known: Waves) -> Scales:
    """`ranges` are those of each group's start. The members of a sweep share the waves that are `known`."""
    if not (spacing := coarsest_spacing(job)):
        return Scales([], None)
    found = (_of_a_field(job, group, spacing) for group in model_of(job).groups if group.gamma1)
    fastest = elasticity = None
    if state := _uniform_state(job, ranges):
        fields = [
            (name, own.model_copy(update={"initial": None})) for name, own in (job.fields or {}).items()
        ]
        if (key := (job.grid, job.define, job.model, job.elasticity, *fields, *state.values())) not in known:
            known[key] = _waves(job, state, spacing)
        fastest, elasticity = known[key]
    return Scales([one for one in found if one], fastest, elasticity)


def in_words(job: Job, scales: Scales) -> list[str]:
    lines, model = [], model_of(job)
    where = ", where the potential is least convex" if model.potential.used & set("xyzt") else ""
    where += ", without elasticity" * bool(model.elasticity)
    for one in scales.interfaces:
        wide = f"{one.width:.3g} wide, which is {one.width_in_cells:.3g} cells"
        if one.phases and one.error_of_tension:
            lines += [
                f"the phases of {one.field} are {one.phases[0]:.6g} and {one.phases[1]:.6g}{where}",
                f"its interface is {wide}, with a tension of {one.tension:.4g}; "
                f"this grid makes that about {-100 * one.error_of_tension:.2g}% too low",
            ]
        else:
            lines.append(f"an interface of {one.field} is roughly {wide}")
    if wave := scales.fastest:
        lines.append(
            f"the fastest wave{' at t = 0' * bool(model.timed_formulas)} is {wave.wavelength:.3g} long, "
            f"which is {wave.wavelength_in_cells:.3g} cells, and grows by a factor e in a time of "
            f"{wave.time:.3g}"
        )
    if scales.elasticity:
        from distpf.checks import spinodal

        lines += spinodal.in_words(scales.elasticity)
    return lines


def _of_a_field(job: Job, group: FieldGroup, spacing: float) -> FieldScales | None:
    if not model_of(job).stands_alone(group):
        width = width_of(job, group)
        return FieldScales(group.name, width, width / spacing) if math.isfinite(width) else None
    if not (flat := interface(profile(job, group), group.holds_volume)):
        return None
    error = flat.error_of_tension(spacing)
    return FieldScales(group.name, flat.width, flat.width / spacing, flat.phases, flat.tension, error)


def _uniform_state(job: Job, ranges: Mapping[str, tuple[float, float]]) -> dict[str, float] | None:
    """The start's means, unless it has a pattern already."""
    model = model_of(job)
    if len(model.members) > _MOST_MEMBERS:
        return None
    means = {}
    for group in model.groups:
        least, greatest = ranges[group.name]
        if isinstance(group.initial, Random):
            means[group.name] = 1 / len(group.members) if group.sum_to_one else group.initial.mean
        elif (
            greatest - least > (group.wells[1] - group.wells[0]) / 2
            or math.prod(job.grid.cells) > _MOST_CELLS
        ):
            return None
    from distpf.checks.dispersion import mean_state

    return mean_state(job, means)


def _waves(job: Job, state: Mapping[str, float], spacing: float) -> tuple[FastestWave | None, Any]:
    from distpf.checks.dispersion import Dispersion
    from distpf.checks.spinodal import coherence

    fastest = elasticity = None
    with suppress(InputError):  # no uniform state has waves, and `distpf stability` says why
        dispersion = Dispersion(job, state)
        elasticity = coherence(job, dispersion) if job.elasticity else None
        if (band := dispersion.band()) and band.fastest and (rate := dispersion.rate(band.fastest**2)) > 0:
            fastest = FastestWave(2 * math.pi / band.fastest, 2 * math.pi / band.fastest / spacing, 1 / rate)
    return fastest, elasticity
