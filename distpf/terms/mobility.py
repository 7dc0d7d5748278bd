"""The mobility in G: a constant, or the extrapolation of a formula, clipped at 0."""

import math

import numpy as np

from distpf.compiled import Kernel
from distpf.errors import NumericalError
from distpf.expressions import Formula
from distpf.kernels import formulas, passes
from distpf.model.defaults import curvature_scale
from distpf.terms.directed_mobility import DirectedMobility
from distpf.terms.part import Part, Step
from distpf.workspace.shared import Group, Workspace

_FROZEN = 1e-14  # the share of its way that the fastest wave goes in the whole run


class Mobility(Part):
    def __init__(self, work: Workspace, group: Group) -> None:
        super().__init__(work)
        self._group, self._given = group, group.settings.mobility or group.least_mobility
        if isinstance(self._given, Formula):
            self._values = work.stack(group.settings.is_sparse)
            self._extrapolate = _extrapolation(work, group, self._given)
            self._may_freeze = not self._given.used <= {"phi"}  # else it is for good
            k2 = sum(4 / h**2 for h in work.job.grid.spacing)
            stiffness = group.gamma1 * k2 + curvature_scale(group.profile)
            self._least = _FROZEN / (stiffness * group.settings.equation.operator(k2) * work.job.time.end)

    def linearise(self, step: Step) -> None:
        bounds = self.extrapolate(step.w, step.middle)
        for row in self._group.rows:
            operator = step.systems[row].operator
            operator.mobility = self._values.blocks[row] if isinstance(self._given, Formula) else self._given
            operator.mobility_range = bounds

    def extrapolate(self, w: float, time: float) -> tuple[float, float]:
        """Returns the least and the greatest value."""
        if not isinstance(self._given, Formula):
            return self._given, self._given
        bounds = np.array([math.inf, 0.0])
        self._extrapolate(
            self._values.rows, *self._history.last_two(), 1 + w, w, bounds, *self._work.at(time)
        )
        negated_least, most = self._grid.max([-bounds[0], bounds[1] if bounds[1] >= 0 else math.inf]).tolist()
        if most < self._least and self._may_freeze:  # the solvers divide by it, so it only all but stops
            for row in self._group.rows:
                self._values.blocks[row].fill(self._least)
            return self._least, self._least
        if not 0 < most < math.inf:
            fault = "is not positive anywhere" if most == 0 else "is not finite"
            raise NumericalError(
                f"{self._group.settings.key('mobility')} {fault} on the present field; "
                f"check it against the range of {self._group.settings.name}"
            )
        return -negated_least, most


def _extrapolation(work: Workspace, group: Group, mobility: Formula) -> Kernel:
    if mobility.has_normal:
        return DirectedMobility(work, group, mobility)
    function = formulas.of_one_group(work.model, mobility, group.place)
    return passes.extrapolation(work.reserve(function), is_clipped=True)
