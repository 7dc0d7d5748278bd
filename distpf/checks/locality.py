"""Whether a sparse family may leave a grain out where it is 0."""

import numpy as np

from distpf.errors import InputError
from distpf.expressions import Formula
from distpf.expressions.algebra import simplified, substituted
from distpf.expressions.arrays import evaluated
from distpf.expressions.tree import EACH, names, sums
from distpf.job import Job
from distpf.job.field_tables import formula_of, written_formulas
from distpf.model import FieldGroup
from distpf.model.grain_pair import grain_pair, grain_pairs
from distpf.model.tails import tails

_SAMPLES = np.array([0.137, 0.613, 0.829])
_ROUND_OFF = 1e-12
_OR_DENSE = "or give the family a number as its count"


def require_local(job: Job, group: FieldGroup) -> None:
    name, why = group.name, f'grains would not stay local, as {group.key("count")} = "grains" needs.'
    for written in (each for each in written_formulas(job) if not each.key.startswith("define.")):
        if _counts_the_absent(formula_of(job, written.text), group):
            raise InputError(
                f"{written.key}: has a sum whose term is not 0 at {name} = 0, so it would count the grains "
                f"that are absent. Take that constant out of the sum, {_OR_DENSE}."
            )
    pair = grain_pair(job, group)
    if not pair.tail_curvature > 0:
        raise InputError(
            f"model.potential: does not drive a grain to 0 inside another, so {why} Check "
            f"{group.key('wells')}, and couple them as 0.75*(sum({name}^2)^2 - sum({name}^4)) does, "
            f"{_OR_DENSE}."
        )
    forces = [abs(each(_SAMPLES * pair.well, 0.0, 1)) for each in grain_pairs(job, group)]
    if np.nanmax(forces) > _ROUND_OFF * pair.tail_curvature * pair.well:
        raise InputError(
            f"model.potential: pushes on a grain that is 0, so {why} Write it in {name}^2 and higher powers, "
            f"{_OR_DENSE}."
        )
    tails(job, group)  # which refuses boundaries that cannot be had


def spreads_into_nothing(job: Job, group: FieldGroup) -> bool:
    """Whether a cell with no grain is unstable. A front into such cells is pulled by its faintest tail."""
    return bool(grain_pair(job, group)(0.0, 0.0, 1, 1) < 0)


def _counts_the_absent(formula: Formula, group: FieldGroup) -> bool:
    for one in (one for one in sums(formula.tree) if one.family == group.name):
        term = substituted(simplified(one.term), {EACH: 0.0})
        values = evaluated(term, dict.fromkeys(names(term), _SAMPLES) | formula.parameters)
        if not np.all(abs(values) <= _ROUND_OFF * max(map(abs, (1.0, *formula.parameters.values())))):
            return True
    return False
