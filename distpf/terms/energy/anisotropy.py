"""The gradient energy γ1 a(n)² |∇φ|², less the isotropic one that L holds in its place.

With |∇φ|² taken at the corners of cells (C) or across their faces (F), and ⟨a²⟩ the mean over directions,

    energy = γ1 [a² C + ⅔ ⟨a²⟩ (F − C)]

At a = 1 that is ⅔ F + ⅓ C, whose leading error is the same in every direction, in any dimension.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distpf.grid.layout import Shape, zeros
from distpf.model import model_of
from distpf.terms.energy.term import Contribution, EnergyTerm

if TYPE_CHECKING:
    from distpf.job import Job
    from distpf.model import Model
    from distpf.workspace.history import Stack
    from distpf.workspace.shared import Member, Workspace

_OF_FACES = 2 / 3


class Anisotropy(EnergyTerm):
    def __init__(self, work: Workspace) -> None:
        from distpf.grid.padded import Padded  # starts MPI
        from distpf.kernels.normals import gradient_force

        super().__init__(work)
        self._kernels = {
            group: gradient_force(work.model, group.settings.anisotropy, group.place, work.grid.ndim)
            for group in work.groups
            if group.settings.anisotropy
        }
        self._padded = Padded(work.grid.layout, work.grid.timings)
        self._flux = zeros((3, work.grid.local_shape[2] + 1))

    @staticmethod
    def applies_to(model: Model) -> bool:
        return any(group.anisotropy for group in model.groups)

    @staticmethod
    def is_timed(model: Model) -> bool:
        return False

    @classmethod
    def fields_held(cls, job: Job, process_grid: Shape) -> float:
        """The padded copy; and a member's force at three levels, and in the audit."""
        return 1 + 4 * sum(len(group.members) for group in model_of(job).groups if group.anisotropy)

    def evaluate(self, fields: Stack, time: float) -> list[Contribution]:
        return [self._of(member, fields) for member in self._work.members if member.group in self._kernels]

    def _of(self, member: Member, fields: Stack) -> Contribution:
        grid, group, padded = self._work.grid, member.group, self._padded
        place, gamma1 = member.row - group.rows.start, group.settings.gamma1
        blended = _OF_FACES * gamma1 * group.settings.tensions[place].mean_square
        padded.inner[...], force = fields.blocks[member.row], np.empty(grid.local_shape)
        energy = self._kernels[group](
            force,
            padded.exchange(),
            padded.walls,
            self._flux,
            grid.spacing[::-1],
            (gamma1, blended, blended - group.gamma1),
            group.settings.wells[0],
            place + 1.0,
            self._work.at(0.0)[-1],
        )
        return Contribution(member, energy, force.ravel(), slice(force.size), 0.0)  # L covers its curvature
