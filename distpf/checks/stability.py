"""`distpf.stability`: which small waves grow on a job's mean state."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from distpf import advice
from distpf.checks import dispersion as linear
from distpf.checks.resolution import resolution_warnings
from distpf.checks.spinodal import coherence
from distpf.errors import InputError
from distpf.expressions import plain_name
from distpf.job import Job
from distpf.job.fields import listed
from distpf.job.schema import require_job
from distpf.model import model_of
from distpf.model.defaults import resolve
from distpf.model.description import timed


def stability(
    job: Job, mean: float | Mapping[str, float] | None = None, time: float = 0.0, modes: int = 12
) -> dict[str, Any]:
    """How fast small waves grow on a uniform state, as `distpf stability --json` prints it.

    The state is the start's mean, unless `mean` gives a number, or one for each field that it names.
    Formulas are taken at `time`, and `modes` waves along x are listed.
    """
    if not (isinstance(time, Real) and math.isfinite(time)):
        raise InputError(f"{advice.either('--time', 'time')} must be a finite number, not {time!r}")
    if not (isinstance(modes, Integral) and modes > 0):
        raise InputError(f"modes must be a whole number above 0, not {modes!r}")
    job = resolve(require_job(job, needs_start=mean is None))
    if grains := model_of(job).grains:
        raise InputError(
            f'{grains.key("count")} = "grains" has no uniform state. Give the family a number as its count.'
        )
    state, naming = linear.mean_state(job, _by_name(job, mean)), model_of(job).naming
    dispersion = linear.Dispersion(job, state, time)
    band = dispersion.band()

    def wave(k: float) -> dict[str, Any]:
        rates = dispersion.rates(k**2)
        found = {"wavenumber": k, "wavelength": 2 * math.pi / k if k else None, "rate": float(rates[0].real)}
        return found | naming.either({}, {"rates": rates.real.tolist(), "frequency": abs(rates[0].imag)})

    def mode(number: int) -> dict[str, Any]:
        dispersion.turn(np.eye(3)[0])
        k = linear.wavenumber(job, 0, number)
        on_grid = dispersion.rate(linear.on_grid(k, job.grid.spacing[0]))
        return {"mode": number, **wave(k), "rate_on_grid": on_grid}

    fastest = wave(band.fastest) if band else None
    if band and fastest and naming.is_by_field:
        fastest["matrix"] = (dispersion.matrix(band.fastest**2) + 0.0).tolist()
    of_elasticity = {"elasticity": coherence(job, dispersion, time)} if job.elasticity else {}
    # The listed modes reach to a little beyond the band, or to the shortest on the grid.
    shortest = job.grid.cells[0] // 2 if job.grid.boundary[0] == "periodic" else job.grid.cells[0] - 1
    beyond = math.ceil(1.2 * band.highest / linear.wavenumber(job, 0, 1)) if band else 0
    last = min(shortest, max(modes - 1, beyond))
    return {
        "mean": state if naming.is_by_field else state["phi"],
        "curvature": dispersion.curvature.tolist() if naming.is_by_field else dispersion.curvature.item(),
        "unstable_above_wavenumber": band.lowest if band else None,
        "unstable_below_wavenumber": band.highest if band else None,
        "fastest": fastest,
        **of_elasticity,
        "modes": [mode(n) for n in sorted({round(i * last / max(modes - 1, 1)) for i in range(modes)})],
        "warnings": [*linear.band_warnings(job, band), *resolution_warnings(job), *_left_out(job, time)],
    }


def _left_out(job: Job, time: float) -> list[str]:
    model, warnings = model_of(job), []
    keys = [f"grid.{job.grid.shape_key}"] if job.grid.shape_key else []
    if keys := keys + [group.key("walls") for group in model.groups if group.walls]:
        warnings.append(f"these are the waves of a plain box, without {' and '.join(keys)}")
    if any(group.is_directed for group in model.groups):
        warnings.append("these are waves along x; with formulas in the normal, other directions differ")
    if timed(
        *model.bulk_formulas, *(value for group in model.groups for value in (group.mobility, group.source))
    ):
        warnings.append(
            f"the model changes in time, and these rates are at t = {time:g}; "
            f"{advice.argument('time')} sets that"
        )
    return warnings


def _by_name(job: Job, mean: Any) -> dict[str, float]:
    model = model_of(job)
    first, *others = model.counts
    if mean is None:
        return {}
    given = mean if isinstance(mean, Mapping) else {"" if others else first: mean}
    means = {plain_name(str(name)): value for name, value in given.items()}
    if not means.keys() <= {*model.counts, *model.members}:
        raise InputError(f'mean: name some of {listed(model.counts)}, as in {{"{first}": 0.5}}')
    if not all(isinstance(value, Real) for value in means.values()):
        raise InputError(f"mean must be given in numbers, not {mean!r}")
    return {name: float(value) for name, value in means.items()}
