"""A field that diffuses is stepped as Cahn-Hilliard with an energy of its own, u²/2.

Crank-Nicolson alone would leave the short waves ringing. So S is above ½ by the usual margin, and the rest of
μ = u is extrapolated, which damps them.
"""

from distpf.solvers.vectors import combine
from distpf.terms.part import Part, Step
from distpf.workspace.shared import Group, Workspace


class Diffusion(Part):
    def __init__(self, work: Workspace, group: Group) -> None:
        super().__init__(work)
        self._group, self._force = group, work.stack()

    def linearise(self, step: Step) -> None:
        history, rest = self._history, 1 - 2 * self._group.stabilizer
        for row in self._group.rows:
            system, levels = step.systems[row], (history.now.blocks[row], history.previous.blocks[row])
            system.force, system.scale = self._force.blocks[row], 1.0
            combine(system.force, (rest * (1 + step.w), -rest * step.w), levels)
