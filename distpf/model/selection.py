"""What a user means by a field's name: one field, one member, or a whole family."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from distpf.errors import InputError
from distpf.expressions.tree import Counts, member_names, members_of
from distpf.job.fields import listed

if TYPE_CHECKING:
    import numpy as np


def select(counts: Counts, name: str | None, read: Callable[[str], np.ndarray], owner: str) -> np.ndarray:
    """A member's values, or a family's stacked along a new first axis. None stands for the only one."""
    import numpy as np

    members = members_of(counts)
    if name is None and len(members) == 1:
        return read(members[0])
    if name is None:
        name, *others = counts
        if others:
            raise InputError(f'{owner} has {listed(counts)}; name one, as in field="{name}"')
    if name in members:
        return read(name)
    if name not in counts:
        raise InputError(f"{owner} has no field {name}; it has {listed(counts)}")
    return np.stack([read(member) for member in member_names(name, counts[name])])
