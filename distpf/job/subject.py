"""What is measured or drawn: one field, one member, or a family as a whole."""

from typing import NamedTuple

from distpf.errors import InputError
from distpf.job.groups import Group, groups
from distpf.job.initial import Grains
from distpf.job.selection import counts_of, listed
from distpf.job.tables import Tables


class Subject(NamedTuple):
    name: str
    members: tuple[str, ...]
    group: Group

    @property
    def is_family(self) -> bool:
        return len(self.members) > 1

    @property
    def is_polycrystal(self) -> bool:
        """Then a member only labels grains, and two that merge have lost a boundary that should be there."""
        return self.is_family and (self.group.equation, self.group.constraint) == ("allen-cahn", "none")


def subjects(job: Tables) -> list[Subject]:
    return [Subject(group.name, group.members, group) for group in groups(job)]


def subject(job: Tables, name: str | None = None) -> Subject:
    """By default analysis.field, or else a family that starts from grains, or else the first."""
    whole = subjects(job)
    if not (name := name or (job.analysis and job.analysis.field) or None):
        return next((one for one in whole if isinstance(one.group.initial, Grains)), whole[0])
    single = [Subject(member, (member,), one.group) for one in whole for member in one.members]
    for one in whole + single:
        if one.name == str(name).strip().lower():
            return one
    raise InputError(f"there is no field {name}; the job has {listed(counts_of(job))}")
