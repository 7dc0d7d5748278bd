"""When a sparse family's entries are renewed, and the account of the energy that this drops."""

from typing import ClassVar

from distpf.errors import NumericalError
from distpf.grid.state import State
from distpf.model.tails import COLUMNS
from distpf.notices import Notify, warning
from distpf.stepping.measurement import Reading
from distpf.workspace.grains import Grains
from distpf.workspace.shared import Workspace
from distpf.workspace.stored_grains import StoredGrains

_MATTERS = 0.01  # of the energy that has been dissipated, or of the boundaries' if that is more
_MOST_ENTRIES = (
    16,
    48,
    96,
)  # a cell, by dimension. Grains that are as small as their tails have a third of it.


class Renewal(State):
    NUMBERS: ClassVar = {"dropped_energy": "dropped", "energy_at_stake": "_at_stake"}

    def __init__(self, work: Workspace, grains: Grains, notify: Notify) -> None:
        member, self._grid = work.members[grains.row], work.grid
        self.prefix, self._place = member.prefix, member.group.place
        self._grains, self._notify = grains, notify
        self.inner = (StoredGrains(work.grid, grains, self.prefix),)
        self.dropped = self._at_stake = 0.0
        self._has_warned = False

    @property
    def row(self) -> dict[str, float]:
        return dict(zip(COLUMNS, (self._grains.entries_per_cell, self.dropped), strict=True))

    def is_due(self) -> bool:
        return self._grains.is_due()

    def renew(self, time: float) -> None:
        self._grains.renew()
        if self._grains.entries_per_cell > (most := _MOST_ENTRIES[self._grid.ndim - 1]):
            raise NumericalError(
                f"at t = {time:.4g} a cell holds over {most} grains on average, so they do not stay local. "
                "Make model.potential drive a grain to 0 inside any other, whatever the other fields are; or "
                "start from grains that are larger than their boundaries are wide"
            )

    def account(self, change: float, level: Reading) -> None:
        self.dropped += change
        self._at_stake = max(self._at_stake, 2 * level.groups[self._place].gradient_energy)
        if abs(self.dropped) > _MATTERS * self._at_stake and not self._has_warned:
            self._has_warned = True
            self._notify(
                warning(
                    f"leaving out the faint tails of grains has changed the energy by {self.dropped:.3g}, "
                    f"over {_MATTERS:.0%} of the boundaries'; lower time.tolerance, and so their threshold"
                )
            )
