"""One time level as snapshots, measures and users see it."""

from collections.abc import Iterator, Mapping

from distpf.grid.layout import Field
from distpf.workspace.history import Stack
from distpf.workspace.shared import Workspace


class Fields(Mapping[str, Field]):
    """This rank's blocks, by their stored names. Those of a sparse family are worked out on each access."""

    def __init__(self, work: Workspace, level: Stack) -> None:
        self._work, self._level = work, level

    def __getitem__(self, name: str) -> Field:
        grains, level = self._work.grains, self._level
        if grains and name in grains.settings.stored:
            return grains.shown(level, name)
        return level.blocks[{member.name: member.row for member in self._work.dense}[name]]

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __iter__(self) -> Iterator[str]:
        return (name for group in self._work.model.groups for name in group.stored)

    def __len__(self) -> int:
        return sum(1 for _ in self)
