"""What each key of a job means for a simulation that is under way."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from distpf.errors import InputError
from distpf.simulation.schedule import reached

if TYPE_CHECKING:
    from distpf.job import Job

_REFUSED = {
    r"grid\.(cells|size|origin)": (
        "the field belongs to its grid. Make a new Simulation, and give it a field as initial="
    ),
    r"(.*\.)?initial\..*": "the start is past. Make a new Simulation to start from another field",
    r"output\.(directory|precision|compression)|(checkpoint|analysis|batch)\..*|time\.wall_limit": (
        "only distpf.run uses it, and a Simulation would ignore it"
    ),
}
_SAME_EQUATIONS = r"time\.(end|steady|max_step|tolerance)|(solver|output)\..*"


def changed_keys(before: Job, after: Job) -> list[str]:
    old, new = before.settings(), after.settings()
    return [key for key in old | new if old.get(key) != new.get(key)]


def require_possible(before: Job, after: Job, time: float) -> None:
    for key in changed_keys(before, after):
        for pattern, reason in _REFUSED.items():
            if re.fullmatch(pattern, key):
                raise InputError(f"{key}: cannot be updated: {reason}")
    if not reached(after.time.end, time):
        raise InputError(f"time.end: is {after.time.end:g}, and t is already {time:g}. Choose a later end")


def keeps_the_equations(before: Job, after: Job) -> bool:
    return all(re.fullmatch(_SAME_EQUATIONS, key) for key in changed_keys(before, after))
