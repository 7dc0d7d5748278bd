"""The energy by which a boundary differs from the potential's own: g ηᵢ² ηⱼ² for each pair of grains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from distpf.model.boundaries import pair_laws
from distpf.terms.energy.term import Contribution, EnergyTerm

if TYPE_CHECKING:
    from distpf.model import Model
    from distpf.workspace.history import Stack
    from distpf.workspace.shared import Workspace


class GrainBoundaries(EnergyTerm):
    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        assert work.grains
        self._grains, settings = work.grains, work.grains.settings
        self._excess = pair_laws(work.job, settings).excess
        # A negative g only takes away some of the potential's own coupling, which S covers already.
        self._curvature = 3 * max(self._excess.max(), 0.0) * settings.wells[1] ** 2

    @staticmethod
    def applies_to(model: Model) -> bool:
        return bool(model.grains and model.grains.boundaries and model.grains.boundaries.energy != 1)

    def evaluate(self, fields: Stack, time: float) -> list[Contribution]:
        eta = fields.blocks[self._grains.row].ravel()
        energy = self._grains.pairs.energy(force := np.empty_like(eta), eta, self._excess)
        member = self._work.members[self._grains.row]
        return [Contribution(member, energy, force, slice(eta.size), self._curvature)]
