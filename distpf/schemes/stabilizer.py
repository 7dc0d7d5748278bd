"""The S and C0 that a job leaves open, chosen anew from each level of φ.

A step is stable only where f″ ≤ 2S + 1/(Δt G). But a needless S adds inertia, which shortens the steps.
"""

import math

from distpf.physics import defaults
from distpf.schemes.measurement import Extremes
from distpf.schemes.part import Workspace

_MARGIN = 1.25  # what damps the waves that Crank-Nicolson would leave ringing; 1.1 is too little


class FollowingStabilizer:
    def __init__(self, work: Workspace) -> None:
        self._work, job = work, work.job
        self._stabilizer, self._c0 = job.scheme.stabilizer, job.scheme.c0
        self._scale = defaults.curvature_scale(job)
        self._least_square = max(well**2 for well in job.model.wells)
        self._extent = math.prod(job.grid.size) if job.scheme.method == "sav" else 1.0  # r² is an integral

    def follow(self, field: Extremes, reach: float) -> float:
        """`reach` is Δt G for the next step, on the shortest wave. Returns the change of S."""
        stabilizer, c0, square = self._stabilizer, self._c0, max(field.square, self._least_square)
        if stabilizer is None:
            stabilizer = max(0.0, _MARGIN * field.curvature - 1 / reach) / 2 if reach else 0.0
            if c0 is not None:  # the radicand must stay positive
                stabilizer = min(
                    stabilizer, max(self._scale, (c0 / self._extent - field.depth) / (2 * square))
                )
        if c0 is None:
            c0 = (defaults.C0_FACTOR * max(stabilizer, self._scale) * square + 2 * field.depth) * self._extent
        change = stabilizer - self._work.stabilizer
        self._work.stabilizer, self._work.root_c0 = stabilizer, math.sqrt(c0)
        return change
