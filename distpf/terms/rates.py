"""The part of a source that has rate(...): latent heat, or the solute that a moving interface rejects.

A diffusion field is solved after the others, so it gets what they really did in the same step. With a
constant factor, the field less factor × quantity is then conserved to round-off.
"""

import numpy as np

from distpf.kernels import formulas, passes
from distpf.terms.part import Part, Step
from distpf.workspace.shared import Group, Workspace


class Rates(Part):
    def __init__(self, work: Workspace, group: Group) -> None:
        super().__init__(work)
        self._group, self._change, self._factor = group, work.stack(), work.stack()
        self._rates = [
            [
                passes.extrapolation(work.reserve(formulas.of_one_group(work.model, each, group.place)))
                if each.constant is None
                else each.constant
                for each in rate
            ]
            for rate in group.settings.rates
        ]

    def follow(self, step: Step) -> None:
        work, history, where = self._work, self._history, (np.zeros(2), *self._work.at(step.middle))
        for factor, quantity in self._rates:
            weight = 1.0 if callable(factor) else factor
            quantity(self._change.rows, history.new.rows, step.origin.rows, weight, weight, *where)  # type: ignore[operator]
            if callable(factor):
                factor(self._factor.rows, *history.last_two(), 1 + step.w, step.w, *where)
            for row in self._group.rows:
                change, push = self._change.blocks[row], step.push(row, work.pushes)
                if callable(factor):
                    change *= self._factor.blocks[row]
                push += change
