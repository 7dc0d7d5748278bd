"""Defaults and scales that follow from the physics, and carry no units of their own."""

import math
from functools import cache
from typing import Any

import numpy as np

from distpf.job import Job
from distpf.job.sections import ModelSettings
from distpf.physics.phases import between_phases, is_smooth_at, phases
from distpf.physics.potential import potential

TOLERANCE = 3e-5
C0_FACTOR = 1000.0


def resolve(job: Job) -> Job:
    """The job with its wells and tolerance filled in; and its S and C0, unless they follow the field."""
    model = job.model
    defaults: dict[str, Any] = {}
    if job.time.tolerance is None and job.time.step == "auto":
        defaults["time.tolerance"] = TOLERANCE
    sampled = job
    if model.leaves_wells_open:
        low, high = defaults["model.wells"] = phases(model) or model.wells
        # Between singularities at 0 and 1, a fixed step keeps the S and C0 that it has always had.
        if is_smooth_at(model, np.array(model.wells)).all() or not 0 < low < high < 1:
            sampled = job.replace(defaults)
    if job.time.step != "auto" or job.scheme.quadratization == "natural":
        defaults |= _constant_scheme(sampled)
    return job.replace(defaults) if defaults else job


def resolve_as_released(job: Job) -> Job:
    """The job as distpf 0.1.0 stored it in a run: with wells at 0 and 1, and a constant S and C0."""
    defaults: dict[str, Any] = {"model.wells": job.model.wells, **_constant_scheme(job)}
    if job.time.step == "auto":
        defaults["time.tolerance"] = job.time.tolerance or TOLERANCE
        if job.model.equation == "cahn-hilliard" and job.scheme.stabilizer is None:
            defaults["scheme.stabilizer"] *= 1.25
    return job.replace(defaults)


def _constant_scheme(job: Job) -> dict[str, float]:
    """Those of S and C0 that the job leaves out."""
    scheme, model = job.scheme, job.model
    stabilizer = c0 = 0.0
    if scheme.quadratization == "shifted" and None in (scheme.stabilizer, scheme.c0):
        stabilizer = curvature_scale(job)
        c0 = C0_FACTOR * max(stabilizer, scheme.stabilizer or 0.0) * max(well**2 for well in model.wells)
        if model.potential is not None:
            c0 += max(0.0, -float(potential(model, between_phases(model)).min()))
        c0 *= float(np.prod(job.grid.size)) if scheme.method == "sav" else 1.0
    values = {"stabilizer": stabilizer, "c0": c0}
    return {f"scheme.{key}": value for key, value in values.items() if getattr(scheme, key) is None}


def curvature_scale(job: Job) -> float:
    """Half the largest |f″| between the phases: a fixed step's stabilizer."""
    return _largest_curvature(job.model) / 2 or job.model.gamma1 / max(job.grid.size) ** 2  # if f is flat


@cache
def _largest_curvature(model: ModelSettings) -> float:
    if model.gamma2 is not None:
        return 2 * model.gamma2 * (model.wells[1] - model.wells[0]) ** 2
    curvature = potential(model, between_phases(model), 2)
    return float(curvature.max() if curvature.max() > 0 else -curvature.min())


@cache
def barrier(model: ModelSettings) -> float:
    """The height of f above the line through its two phases."""
    phi = between_phases(model)
    f = potential(model, phi)
    return float((f - np.interp(phi, phi[[0, -1]], f[[0, -1]])).max())


def typical_curvature(job: Job) -> float:
    """S₀, the stabilizer of a built-in well with this barrier. It ignores how steep the wells are."""
    model, steepest = job.model, curvature_scale(job)
    typical = 16 * barrier(model) / (model.wells[1] - model.wells[0]) ** 2
    return min(max(typical, 1e-6 * steepest), steepest) if typical else steepest


def tilt(job: Job) -> float:
    """The slope of f from one phase to the other, in units of S₀ (b − a)."""
    rise = np.ptp(potential(job.model, between_phases(job.model)[[0, -1]]))
    return float(rise) / (typical_curvature(job) * (job.model.wells[1] - job.model.wells[0]) ** 2)


def barrier_energy(job: Job) -> float:
    """The most that separating can release: the barrier, in the whole box."""
    span = job.model.wells[1] - job.model.wells[0]
    return typical_curvature(job) * span**2 / 16 * math.prod(job.grid.size)


def energy_scale(energy: Any, first: Any, barrier_energy: float) -> Any:
    """What a gap between the energies is set against: the energy, or a fifth of its fall if that is more.

    A gap that opened while the phases separated stays, however little energy coarsening leaves. But a fall
    that separating cannot explain comes of a wild start, and excuses nothing.
    """
    return np.maximum(abs(energy), np.minimum(abs(first - energy), 2 * barrier_energy) / 5)
