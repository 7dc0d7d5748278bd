"""What each key of a job means for a simulation that is under way."""

import re

from distpf.errors import InputError
from distpf.job import Job
from distpf.job.field_tables import formula_of
from distpf.job.schema import effective_settings
from distpf.model import model_of
from distpf.simulation.schedule import reached

_REFUSED = {
    r"grid\.(cells|size|origin|inside_\w+)": (
        "the field belongs to its grid. Make a new Simulation, and give it a field as initial="
    ),
    r"fields\.\w+\.(count|sum_to_one)": "the fields stay what they are. Make a new Simulation with initial=",
    r"(.*\.)?initial\..*": "the start is past. Make a new Simulation to start from another field",
    r"output\.(directory|precision|compression|stress)|(checkpoint|analysis|batch)\..*|time\.wall_limit": (
        "only distpf.run uses it, and a Simulation would ignore it"
    ),
}
_SAME_EQUATIONS = r"time\.(end|steady|max_step|tolerance)|(solver|output)\..*"


def changed_keys(before: Job, after: Job) -> list[str]:
    """Also through a definition; but one that a start used does not change that start."""
    old, new = (
        effective_settings(job) | {key: text for key, text in job.settings().items() if "initial." in key}
        for job in (before, after)
    )
    return [key for key in old | new if old.get(key) != new.get(key)]


def require_possible(before: Job, after: Job, time: float) -> None:
    if model_of(before).stepped != model_of(after).stepped:
        raise InputError("fields: none can be added or removed. Make a new Simulation, with initial=")
    if _shape(before) != _shape(after):
        raise InputError("grid.inside: the shape cannot change. Make a new Simulation, with initial=")
    for key in changed_keys(before, after):
        for pattern, reason in _REFUSED.items():
            if re.fullmatch(pattern, key):
                raise InputError(f"{key}: cannot be updated: {reason}")
    if not reached(after.time.end, time):
        raise InputError(f"time.end: is {after.time.end:g}, and t is already {time:g}. Choose a later end")


def _shape(job: Job) -> object:
    """It may change through a definition."""
    if not isinstance(job.grid.inside, str):
        return job.grid.inside
    formula = formula_of(job, job.grid.inside)
    return formula.tree, formula.parameters


def keeps_the_equations(before: Job, after: Job) -> bool:
    return all(re.fullmatch(_SAME_EQUATIONS, key) for key in changed_keys(before, after))
