"""What is measured or drawn: one field, one member, or a family as a whole."""

from dataclasses import replace
from typing import NamedTuple

from distpf.job.field_tables import measured
from distpf.job.tables import Tables
from distpf.model.description import FieldGroup, model_of


class Subject(NamedTuple):
    name: str
    members: tuple[str, ...]  # as snapshots name them
    group: FieldGroup
    by_orientation: bool = False  # whether pictures colour a sparse family's grains so, or by number
    is_stress: bool = False  # then its group is only a stand-in, with no phases

    @property
    def is_family(self) -> bool:
        return len(self.members) > 1

    @property
    def is_sparse(self) -> bool:
        """Then its members are the leading grain's number, and the sum of squares."""
        return self.is_family and self.group.is_sparse

    @property
    def is_polycrystal(self) -> bool:
        """Then a member only labels grains, and two that merge have lost a boundary that should be there."""
        return self.is_family and not self.group.holds_volume


def subjects(job: Tables) -> list[Subject]:
    return [Subject(group.name, group.stored, group) for group in model_of(job).groups]


def stress_subject(job: Tables, name: str) -> Subject:
    stand_in = replace(model_of(job).groups[0], name=name, count=None, equation_name="fixed")
    return Subject(name, (name,), stand_in, is_stress=True)


def subject(job: Tables, name: str | None = None) -> Subject:
    """By default analysis.field, or else a family that starts from grains, or else the first."""
    name, members, group = measured(job, model_of(job).groups, name)
    if group.is_sparse and name == group.stored[0]:  # grains' numbers mean nothing as a field of values
        name, members = group.name, group.stored
    return Subject(name, members, group)
