"""A mobility that uses the normal. That is taken from the extrapolated field, so one pass finds it."""

from typing import Any

import numpy as np

from distpf.expressions import Formula
from distpf.grid.layout import Field
from distpf.grid.padded import Padded
from distpf.kernels import normals
from distpf.workspace.shared import Group, Workspace

_FAINT = 1e-3  # of b − a: the difference from cell to cell below which the normal fades out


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
        self._faint = _FAINT * group.profile.span / min(work.job.grid.spacing)

    def __call__(
        self, out: Field, now: Field, previous: Field, alpha: float, beta: float, bounds: Field, *where: Any
    ) -> None:
        (cells, _, shared, constants), inner = where, self._padded.inner
        for row in self._rows:
            values, *levels = (stack[row, :cells].reshape(inner.shape) for stack in (out, now, previous))
            normals.extrapolate_into(self._padded.values, *levels, beta)
            phi = self._padded.exchange()
            self._fill(
                values, phi, self._spacing, self._faint, (now, previous, alpha, beta), row, shared, constants
            )
            bounds[:] = np.minimum(bounds[0], values.min()), np.maximum(bounds[1], values.max())
