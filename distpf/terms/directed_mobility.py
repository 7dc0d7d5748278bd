"""A mobility that uses the normal.

The normal is that of the extrapolated field. In a bulk phase it is all but random, and extrapolating the
mobility itself would take that far out of its range.
"""

from typing import Any

import numpy as np

from distpf.expressions import Formula
from distpf.grid.layout import Field
from distpf.grid.padded import Padded
from distpf.kernels import normals
from distpf.workspace.shared import Group, Workspace

_ROUND_OFF = 1e-12  # of φ: a difference that has no direction


class DirectedMobility:
    """It is called as a clipped `passes.extrapolation` is. The call is collective."""

    def __init__(self, work: Workspace, group: Group, mobility: Formula) -> None:
        grid, values = work.grid, work.reserve(normals.directed(work.model, mobility, group.place))
        self._fill = normals.directed_extrapolation(values, group.place, grid.ndim)
        self._rows, self._padded, self._spacing = (
            group.rows,
            Padded(grid.layout, grid.timings),
            grid.spacing[::-1],
        )
        self._flat = (_ROUND_OFF * group.magnitude / min(work.job.grid.spacing)) ** 2

    def __call__(
        self, out: Field, now: Field, previous: Field, alpha: float, beta: float, bounds: Field, *where: Any
    ) -> None:
        (cells, _, shared, constants), inner = where, self._padded.inner
        for row in self._rows:
            values, *levels = (stack[row, :cells].reshape(inner.shape) for stack in (out, now, previous))
            normals.extrapolate_into(self._padded.values, *levels, beta)
            phi = self._padded.exchange()
            self._fill(
                values, phi, self._spacing, self._flat, (now, previous, alpha, beta), row, shared, constants
            )
            bounds[:] = np.minimum(bounds[0], values.min()), np.maximum(bounds[1], values.max())
