"""Defaults that follow from the physics, and carry no units of their own."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from distpf.errors import InputError
from distpf.physics.potential import potential

if TYPE_CHECKING:
    from distpf.job import Job
    from distpf.job.sections import ModelSettings

TOLERANCE = 3e-5
_C0_FACTOR = 1000.0
# Curvature pushes the bulk past its well, where f″ > 2S. Cahn-Hilliard's short waves then grow at large
# steps, and hold an automatic step back.
_OVERSHOOT_MARGIN = 1.25
_SAMPLES = 2001


def resolve(job: "Job") -> "Job":
    """The job with its stabilizer, C0 and tolerance filled in."""
    scheme, model = job.scheme, job.model
    defaults: dict[str, float] = {}
    if job.time.tolerance is None and job.time.step == "auto":
        defaults["time.tolerance"] = TOLERANCE
    if scheme.c0 is None or scheme.stabilizer is None:
        stabilizer = c0 = 0.0
        if scheme.quadratization == "shifted":
            stabilizer = curvature_scale(job)
            c0 = _C0_FACTOR * max(stabilizer, scheme.stabilizer or 0.0) * max(well**2 for well in model.wells)
            if model.potential is not None:
                c0 += max(0.0, -float(potential(model, between_phases(model)).min()))
            c0 *= float(np.prod(job.grid.size)) if scheme.method == "sav" else 1.0
            if model.equation == "cahn-hilliard" and job.time.step == "auto":
                stabilizer *= _OVERSHOOT_MARGIN
        if scheme.stabilizer is None:
            defaults["scheme.stabilizer"] = stabilizer
        if scheme.c0 is None:
            defaults["scheme.c0"] = c0
    return job.replace(defaults) if defaults else job


def curvature_scale(job: "Job") -> float:
    """Half the largest |f″| between the phases: the scale of the stabilizer, and of bulk energy."""
    model = job.model
    if model.gamma2 is not None:
        return model.gamma2 * (model.wells[1] - model.wells[0]) ** 2
    curvature = potential(model, between_phases(model), 2)
    scale = curvature.max() if curvature.max() > 0 else -curvature.min()
    return float(scale) / 2 or model.gamma1 / max(job.grid.size) ** 2  # a flat f has only the box


def between_phases(model: "ModelSettings") -> NDArray[np.float64]:
    """Values of φ from one phase to the other.

    These are the wells, unless f is singular there, as Flory-Huggins is at 0 and 1. Then they are the
    points of f's common tangent.
    """
    phi = np.linspace(model.wells[0], model.wells[1], _SAMPLES)
    is_smooth = np.isfinite(potential(model, phi) + potential(model, phi, 2))
    if is_smooth.all():
        return phi
    if not is_smooth[1:-1].all():
        raise InputError(
            f"model.potential is undefined at phi = {phi[1:-1][~is_smooth[1:-1]][0]:.4g}, between the wells "
            f"{list(model.wells)}. Correct the formula, or set model.wells to the values of its two phases"
        )
    phi = phi[1:-1]
    hull = phi[_lower_hull(phi, potential(model, phi))]
    widest = int(np.argmax(np.diff(hull)))
    if hull[widest + 1] - hull[widest] < 1.5 * (phi[1] - phi[0]):  # convex: there is only one phase
        return phi[_SAMPLES // 20 : -_SAMPLES // 20]
    return np.linspace(hull[widest], hull[widest + 1], _SAMPLES)


def _lower_hull(x: NDArray[np.float64], y: NDArray[np.float64]) -> list[int]:
    def slope(i: int, j: int) -> float:
        return float((y[j] - y[i]) / (x[j] - x[i]))

    hull: list[int] = []
    for i in range(x.size):
        while len(hull) > 1 and slope(hull[-2], hull[-1]) > slope(hull[-1], i):
            hull.pop()
        hull.append(i)
    return hull
