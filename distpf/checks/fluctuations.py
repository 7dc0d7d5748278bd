"""Whether noise is likely to throw a cell to where the potential is undefined.

By Boltzmann, a cell reaches the edge of f's domain with the chance exp(−W/kT). The work W is that against
f, and against the gradient energy as the other cells give way. Each cell tries anew whenever it has relaxed.
"""

import math

import numpy as np

from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.defaults import mobility_range
from distpf.model.interface import interface
from distpf.model.profile import Profile, profile

_RISK = 0.1  # escapes to be expected in the whole run
_WAVES = 32  # along each axis, in a mean over the grid's
_SAMPLES = 2000


def escape_warnings(job: Job, group: FieldGroup, least: float, greatest: float) -> list[str]:
    """From the least and the greatest value of the start."""
    if not (group.temperature and model_of(job).stands_alone(group)):
        return []
    field, states = profile(job, group), [(least + greatest) / 2]
    may_separate = (field.potential(np.linspace(least, greatest, 101), 2) < 0).any()
    if (may_separate or not group.holds_volume) and (flat := interface(field, group.holds_volume)):
        states = list(flat.phases)
    volume, k2 = math.prod(job.grid.spacing), _squared_wavenumbers(job)
    for state in states:
        if not (curvature := float(field.potential(state, 2))) > 0:
            continue
        stiffness = 1 / float(np.mean(1 / (curvature + 2 * field.gamma1 * k2)))
        pace = mobility_range(field)[1] * stiffness * group.equation.operator(float(k2.mean()))
        tries = math.prod(job.grid.cells) * job.time.end * min(pace, 1 / float(job.time.step))
        for edge in _edges(field, state):
            way = edge - state
            rise = float(field.potential(edge) - field.potential(state) - field.potential(state, 1) * way)
            work = volume * (rise + (stiffness - curvature) * way**2 / 2) / group.temperature
            if work > 0 and tries * math.erfc(math.sqrt(work)) / 2 > _RISK:
                spread = math.sqrt(group.temperature / (volume * stiffness))
                shown = round(edge / field.span, 6) * field.span + 0.0
                return [
                    f"noise is likely to throw {group.name} past {shown:.3g}, where model.potential is "
                    f"undefined, since a cell at {state:.3g} strays by about {spread:.2g}; use larger cells "
                    "or a lower noise.temperature, or extend the potential with if(...)"
                ]
    return []


def thickness_notes(job: Job) -> list[str]:
    if not any(group.temperature for group in model_of(job).groups) or job.grid.ndim == 3:
        return []
    what = "thickness" if job.grid.ndim == 2 else "cross-section"
    return [
        f"in {job.grid.ndim}D, noise.temperature is kT for a sample of unit {what}; for a real one, "
        f"divide kT by its {what}"
    ]


def _squared_wavenumbers(job: Job) -> np.ndarray:
    """The stencil's, evenly over the grid's waves."""
    along = (2 * np.sin(np.pi / 2 * (np.arange(_WAVES) + 0.5) / _WAVES)) ** 2
    axes = [along / h**2 for h, cells in zip(job.grid.spacing, job.grid.cells, strict=True) if cells > 1]
    return np.asarray(sum(np.ix_(*axes)))


def _edges(field: Profile, state: float) -> list[float]:
    """The last values on either side at which f is defined, if they lie within two spans."""
    edges = []
    for side in (-1, 1):
        near, far = state, state + side * 2 * field.span
        for _ in range(3):
            phi = np.linspace(near, far, _SAMPLES)
            if not (first := int(np.isnan(field.potential(phi)).argmax())):
                break
            near, far = phi[first - 1 : first + 1]
        else:
            edges.append(float(near))
    return edges
