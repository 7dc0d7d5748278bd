"""The operators that a job is likely to meet, told from its settings alone."""

import math

import numpy as np

from distpf.expressions import Formula
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.defaults import C0_FACTOR, curvature_scale, mobility_range
from distpf.model.profile import profile
from distpf.solvers.system import Operator

HELD = ("value", "chemical_potential")  # the keys of a wall that change the operator


def likely_operators(job: Job, groups: list[FieldGroup]) -> list[list[Operator]]:
    """Of each group once the phases have separated, at every size that an automatic step may have."""
    time = job.time
    longest = min(time.max_step or time.end, time.end)
    steps = np.geomspace(1e-12 * longest, longest, 25).tolist() if time.step == "auto" else [time.step]
    of_each = (_operators(job, group, steps) for group in groups)
    return list(map(list, zip(*of_each, strict=True)))


def has_steep_slope(job: Job) -> bool:
    """Whether one field's b² may vary too much to be lagged. The default C0 keeps it near S/1000."""
    if job.scheme.method != "eq" or len(model_of(job).members) > 1:
        return False
    if job.scheme.quadratization == "natural":
        return True
    if job.scheme.c0 is None:
        return False
    (group,) = model_of(job).groups
    usual = C0_FACTOR * _scales(job, group)[0] * max(well**2 for well in group.wells)
    return job.scheme.c0 < usual / 10


def _operators(job: Job, group: FieldGroup, steps: list[float]) -> list[Operator]:
    (scale, mobilities), is_eq, some_field = (
        _scales(job, group),
        job.scheme.method == "eq" and group.equation.is_pushed,
        np.empty(0),
    )
    steepest = is_eq * scale * (1.0 if has_steep_slope(job) else 1e-3)
    given = [group.walls.get(f"{axis}_{end}", {}) for axis in "zyx" for end in ("low", "high")]
    slip, flow_slip = (tuple(0.0 if key in wall else math.inf for wall in given) for key in HELD)
    return [
        Operator(
            dt,
            group.equation.is_conserved,
            group.implicit_gamma1 or 1e-18 * scale * min(job.grid.spacing) ** 2,
            scale if job.scheme.stabilizer is None else job.scheme.stabilizer,
            some_field if isinstance(group.mobility, Formula) else group.mobility,
            mobilities,
            some_field if is_eq else None,
            (0.0, steepest),
            (0.0,) * 6 if "relaxing" in job.grid.boundary else slip,
            flow_slip,
        )
        for dt in steps
    ]


def _scales(job: Job, group: FieldGroup) -> tuple[float, tuple[float, float]]:
    """A fixed step's stabilizer, and the range of the mobility between the phases."""
    field = profile(job, group)
    least, most = mobility_range(field)
    return curvature_scale(field), (max(least, 1e-30), max(most, 1e-30))
