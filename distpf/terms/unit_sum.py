"""A family whose members sum to one. They have the same P, so it is enough that their forces sum to 0."""

from distpf.compiled import kernel
from distpf.grid.layout import Field
from distpf.kernels.entries import BLOCK
from distpf.terms.part import Part, Step, Turn
from distpf.workspace.shared import Group, Workspace


class UnitSum(Part):
    turn = Turn.PROJECTION

    def __init__(self, work: Workspace, group: Group) -> None:
        super().__init__(work)
        self._group, self._rows = group, slice(group.rows.start, group.rows.stop)
        self._mean = work.grid.field().ravel()

    def linearise(self, step: Step) -> None:
        group = self._group
        for stack in reversed(self._work.linear_in_forces):  # the force last, so that its mean is kept
            _subtract_mean(stack.rows[self._rows], self._mean)
        for row in group.rows:
            step.systems[row].offset = -2 * group.stabilizer / len(group.rows)  # less the mean of L φ
            step.systems[row].family = group.settings.name

    def propose(self, step: Step) -> None:
        """The mean force does work only on the round-off of Σδ. Near rest, that would pass for an error."""
        work = _work_of_mean(
            self._mean, self._history.new.rows[self._rows], self._history.now.rows[self._rows]
        )
        step.sums[self._group.place]["missed_work"] -= step.force_scale * work * self._grid.cell_volume


@kernel
def _subtract_mean(members: Field, all_means: Field) -> None:
    for start in range(0, all_means.size, BLOCK):
        mean = all_means[start : start + BLOCK]
        for member in range(members.shape[0]):
            row = members[member, start:]
            for i in range(mean.size):
                mean[i] = (mean[i] if member else 0.0) + row[i] / members.shape[0]
        for member in range(members.shape[0]):
            row = members[member, start:]
            for i in range(mean.size):
                row[i] -= mean[i]


@kernel
def _work_of_mean(mean: Field, new: Field, now: Field) -> float:
    work = 0.0
    for member in range(new.shape[0]):
        after, before = new[member], now[member]
        for i in range(mean.size):
            work += mean[i] * (after[i] - before[i])
    return work
