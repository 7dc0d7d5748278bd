"""When a sparse family's entries are renewed, and the account of the energy that this drops."""

from typing import ClassVar

from distpf.checks.memory import in_bytes, node_memory
from distpf.errors import NumericalError
from distpf.grid.state import State
from distpf.model.tails import COLUMNS
from distpf.notices import Notify, warning
from distpf.parallel import ranks_on_this_node
from distpf.stepping.grain_memory import bytes_a_value
from distpf.stepping.measurement import Reading
from distpf.workspace.grains import Grains
from distpf.workspace.shared import Workspace
from distpf.workspace.stored_grains import StoredGrains

_MATTERS = 0.01  # of the most energy that the boundaries have had
_MOST_MEMORY = 0.85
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
        room = _MOST_MEMORY * node_memory() / ranks_on_this_node(work.grid.comm)
        self._most_values = room / bytes_a_value(work.job, grains.settings)

    @property
    def row(self) -> dict[str, float]:
        return dict(zip(COLUMNS, (self._grains.entries_per_cell, self.dropped), strict=True))

    def is_due(self) -> bool:
        return self._grains.is_due()

    def renew(self, time: float) -> None:
        grains = self._grains
        grains.renew()
        is_spread = grains.entries_per_cell > _MOST_ENTRIES[self._grid.ndim - 1]
        if is_spread or self._grid.max([grains.is_entry.size > self._most_values])[0]:
            cost = "" if is_spread else f", which nearly fills the memory ({in_bytes(node_memory())} a node)"
            raise NumericalError(
                f"grains do not stay local: at t = {time:.4g} a cell holds {grains.entries_per_cell:.3g} on "
                f"average{cost}. Make model.potential drive a grain to 0 inside any other, whatever the "
                "other fields are; or start from grains that are larger than their boundaries are wide"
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
