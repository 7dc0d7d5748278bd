"""What is measured or drawn: one field, one member, or a family as a whole."""

from dataclasses import replace
from typing import NamedTuple

from distpf.job.field_tables import measured
from distpf.job.tables import Tables
from distpf.model.description import FieldGroup, model_of


class Subject(NamedTuple):
    name: str
    members: tuple[str, ...]
    group: FieldGroup
    is_stress: bool = False  # then its group is only a stand-in, with no phases

    @property
    def is_family(self) -> bool:
        return len(self.members) > 1

    @property
    def is_polycrystal(self) -> bool:
        """Then a member only labels grains, and two that merge have lost a boundary that should be there."""
        return self.is_family and not self.group.holds_volume


def subjects(job: Tables) -> list[Subject]:
    return [Subject(group.name, group.members, group) for group in model_of(job).groups]


def stress_subject(job: Tables, name: str) -> Subject:
    stand_in = replace(model_of(job).groups[0], name=name, count=None, equation_name="fixed")
    return Subject(name, (name,), stand_in, is_stress=True)


def subject(job: Tables, name: str | None = None) -> Subject:
    """By default analysis.field, or else a family that starts from grains, or else the first."""
    return Subject(*measured(job, model_of(job).groups, name))
