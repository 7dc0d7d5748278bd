"""A family whose members sum to one. They have the same P, so it is enough that their forces sum to 0."""

import math

from distpf.grid.layout import zeros
from distpf.schemes.auxiliary import Auxiliary
from distpf.schemes.cellwise import BLOCK
from distpf.schemes.kernels import subtract_mean
from distpf.schemes.part import Part, Step
from distpf.schemes.workspace import Kind, Workspace


class UnitSum(Part):
    def __init__(self, work: Workspace, kind: Kind, auxiliary: Auxiliary) -> None:
        super().__init__(work)
        self._kind, self._mean = kind, zeros((BLOCK,))
        self._stacks = [stack.rows[kind.rows.start : kind.rows.stop] for stack in auxiliary.linear_in_forces]

    def linearise(self, step: Step) -> None:
        kind = self._kind
        for members in self._stacks:
            subtract_mean(members, math.prod(self._grid.local_shape), self._mean)
        for row in kind.rows:  # the mean of L φ
            step.systems[row].offset, step.systems[row].family = (
                -2 * kind.stabilizer / len(kind.rows),
                kind.group.name,
            )
