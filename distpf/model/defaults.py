"""Defaults and scales that follow from the physics, and carry no units of their own."""

import math
from functools import cache
from typing import Any

import numpy as np

from distpf.job import Job
from distpf.model.description import FieldGroup, model_of
from distpf.model.phases import between_phases, is_smooth_at, phases
from distpf.model.profile import Profile, profile

TOLERANCE = 3e-5
C0_FACTOR = 1000.0


def resolve(job: Job) -> Job:
    """The job with its wells and tolerance filled in; and its S and C0, unless they follow the field."""
    defaults: dict[str, Any] = {}
    if job.time.tolerance is None and job.time.step == "auto":
        defaults["time.tolerance"] = TOLERANCE
    sampled = job
    if model_of(job).leaves_wells_open:
        given = profile(job)
        low, high = defaults["model.wells"] = phases(given) or given.wells
        # Between singularities at 0 and 1, a fixed step keeps the S and C0 that it has always had.
        if is_smooth_at(given, np.array(given.wells)).all() or not 0 < low < high < 1:
            sampled = job.replace(defaults)
    if (job.time.step != "auto" and model_of(job).has_known_range) or job.scheme.quadratization == "natural":
        defaults |= _constant_scheme(sampled)
    return job.replace(defaults) if defaults else job


def defaults_follow_the_end(job: Job) -> bool:
    """Wells, S and C0 that are left out are then found at a time that depends on time.end."""
    return "t" in model_of(job).potential.used


def resolve_as_released(job: Job) -> Job:
    """The job as distpf 0.1.0 stored it in a run: with wells at 0 and 1, and a constant S and C0."""
    if model_of(job).naming.is_by_field:  # which that release did not have
        return resolve(job)
    defaults: dict[str, Any] = {"model.wells": job.model.wells, **_constant_scheme(job)}
    if job.time.step == "auto":
        defaults["time.tolerance"] = job.time.tolerance or TOLERANCE
        if model_of(job).groups[0].equation.is_conserved and job.scheme.stabilizer is None:
            defaults["scheme.stabilizer"] *= 1.25
    return job.replace(defaults)


def _constant_scheme(job: Job) -> dict[str, float]:
    """Those of S and C0 that the job leaves out."""
    scheme = job.scheme
    stabilizer = c0 = 0.0
    if scheme.quadratization == "shifted" and None in (scheme.stabilizer, scheme.c0):
        stabilizer = curvature_scale(field := profile(job))
        c0 = C0_FACTOR * max(stabilizer, scheme.stabilizer or 0.0) * max(well**2 for well in field.wells)
        c0 += max(0.0, -float(field.potential(between_phases(field)).min()))
        c0 *= float(np.prod(job.grid.size)) if scheme.method == "sav" else 1.0
    values = {"stabilizer": stabilizer, "c0": c0}
    return {f"scheme.{key}": value for key, value in values.items() if getattr(scheme, key) is None}


@cache
def curvature_scale(field: Profile) -> float:
    """Half the largest |f″| between the phases: a fixed step's stabilizer."""
    if field.gamma2 is not None:
        return field.gamma2 * field.span**2
    curvature = field.potential(between_phases(field), 2)
    largest = float(curvature.max() if curvature.max() > 0 else -curvature.min())
    return largest / 2 or field.flat_curvature


@cache
def barrier(field: Profile) -> float:
    """The height of f above the line through its two phases."""
    phi = between_phases(field)
    f = field.potential(phi)
    return float((f - np.interp(phi, phi[[0, -1]], f[[0, -1]])).max())


def typical_curvature(field: Profile) -> float:
    """S₀, the stabilizer of a built-in well with this barrier. It ignores how steep the wells are."""
    steepest, typical = curvature_scale(field), 16 * barrier(field) / field.span**2
    return min(max(typical, 1e-6 * steepest), steepest) if typical else steepest


def tilt(field: Profile) -> float:
    """The slope of f from one phase to the other, in units of S₀ (b − a)."""
    rise = np.ptp(field.potential(between_phases(field)[[0, -1]]))
    return float(rise) / (typical_curvature(field) * field.span**2)


def mobility_range(field: Profile) -> tuple[float, float]:
    """Between the phases. Where it is negative or undefined, it counts as 0."""
    values = np.fmax(field.mobility(between_phases(field)), 0.0)
    return float(values.min()), float(values.max())


def barrier_energy(job: Job) -> float:
    """The most that separating can release: each field's barrier, in the whole box."""
    fields = [(profile(job, group), len(group.members)) for group in model_of(job).stages[0]]
    return sum(count * typical_curvature(f) * f.span**2 / 16 for f, count in fields) * math.prod(
        job.grid.size
    )


def step_for_noise(job: Job) -> float:
    """One that resolves the waves that make up an interface.

    Crank-Nicolson gets the variance of shorter ones right.
    """

    def rate(group: FieldGroup) -> float:
        field = profile(job, group)
        curvature = 2 * curvature_scale(field)
        flow = mobility_range(field)[1]
        k2 = curvature / (8 * field.gamma1) if field.gamma1 else min(job.grid.spacing) ** -2
        return flow * curvature * group.equation.operator(k2)

    counted = [group for group in model_of(job).groups if group.equation.is_pushed or group.is_noisy]
    return float(f"{0.05 / max([*map(rate, counted), 1 / job.time.end]):.1g}")


def energy_scale(energy: Any, first: Any, barrier_energy: float) -> Any:
    """What a gap between the energies is set against: the energy, or a fifth of its fall if that is more.

    A gap that opened while the phases separated stays, however little energy coarsening leaves. But a fall
    that separating cannot explain comes of a wild start, and excuses nothing.
    """
    return np.maximum(abs(energy), np.minimum(abs(first - energy), 2 * barrier_energy) / 5)
