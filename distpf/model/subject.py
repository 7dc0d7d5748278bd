"""What is measured or drawn: one field, one member, or a family as a whole."""

from typing import NamedTuple

from distpf.job.field_tables import measured
from distpf.job.tables import Tables
from distpf.model.description import FieldGroup, model_of


class Subject(NamedTuple):
    name: str
    members: tuple[str, ...]  # as snapshots name them
    group: FieldGroup

    @property
    def is_family(self) -> bool:
        return len(self.members) > 1

    @property
    def is_polycrystal(self) -> bool:
        """Then a member only labels grains, and two that merge have lost a boundary that should be there."""
        return self.is_family and not self.group.holds_volume


def subjects(job: Tables) -> list[Subject]:
    return [Subject(group.name, group.stored, group) for group in model_of(job).groups]


def subject(job: Tables, name: str | None = None) -> Subject:
    """By default analysis.field, or else a family that starts from grains, or else the first."""
    return Subject(*measured(job, model_of(job).groups, name))
