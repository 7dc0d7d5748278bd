"""What a user means by a field's name: one field, one member, or a whole family."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from distpf.errors import InputError
from distpf.job.fields import member_names
from distpf.job.groups import groups

if TYPE_CHECKING:
    import numpy as np

    from distpf.job.tables import Tables

Counts = Mapping[str, int | None]  # each field's name with None, and each family's with its size


def counts_of(job: Tables) -> Counts:
    return {group.name: group.count for group in groups(job)}


def members_of(counts: Counts) -> tuple[str, ...]:
    return tuple(member for name, count in counts.items() for member in member_names(name, count))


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


def listed(counts: Counts) -> str:
    return ", ".join(name if n is None else f"{name} ({name}1 to {name}{n})" for name, n in counts.items())
