"""The S and C0 that a job leaves open, chosen from the fields as they go.

A step is stable only where f″ ≤ 2S + 1/(Δt G). But a needless S adds inertia, which shortens the steps. With
automatic steps S is chosen anew for each. With a fixed one it starts from the wells, and only rises, if it
must; under noise it follows the curvature that most cells have.
"""

import math

from distpf.model import defaults
from distpf.stepping.measurement import Integrals, Reading
from distpf.workspace.shared import MARGIN, Group, Workspace

_OVERSHOOT = 1.2  # that a fixed step's S lets pass, as it does where it is set beforehand


class FollowingStabilizer:
    def __init__(self, work: Workspace) -> None:
        self._work, job = work, work.job
        self._stabilizer = job.scheme.stabilizer
        self._c0 = job.scheme.c0
        self._is_fixed = job.time.step != "auto"
        self._scales = [defaults.curvature_scale(group.profile) for group in work.groups]
        self._extent = math.prod(job.grid.size) if job.scheme.method == "sav" else 1.0  # r² is an integral

    def follow(self, level: Reading, reaches: list[float]) -> list[float] | None:
        """A reach is Δt G for the next step, on the shortest wave.

        Returns the changes of S, unless all stays.
        """
        work, depth, changes, held = self._work, level.groups[0].depth, [], 0.0
        for group, own, scale, reach in zip(work.groups, level.groups, self._scales, reaches, strict=True):
            if not group.is_pushed:
                changes.append(0.0)
                continue
            a, b = group.settings.wells
            square = max(own.most_square, a * a, b * b) * len(group.rows)
            stabilizer = (
                self._needed(group, own, scale, reach) if self._stabilizer is None else self._stabilizer
            )
            if self._stabilizer is None and self._c0 is not None:  # the radicand must stay positive
                room = (self._c0 / self._extent - depth) / (2 * square * len(work.groups))
                stabilizer = min(stabilizer, max(scale, room))
            if group.settings.anisotropy:  # its term is below 0, by at most what L holds in its place
                depth += group.gamma1 * work.k2 * square
            changes.append(stabilizer - group.stabilizer)
            group.stabilizer, held = stabilizer, held + max(stabilizer, scale) * square
        c0 = (defaults.C0_FACTOR * held + 2 * depth) * self._extent if self._c0 is None else self._c0
        c0 = c0 if work.pushed else 2 * depth * self._extent + 1.0  # any will do
        if self._c0 is None and work.model.elasticity and work.job.scheme.method == "sav":
            c0 = max(c0, -defaults.C0_FACTOR * level.total("terms_energy"))  # a load's may lie far below 0
        if self._is_fixed and not any(changes) and c0 <= 4 * work.root_c0**2:
            return None
        work.root_c0 = math.sqrt(c0)
        return changes

    def _needed(self, group: Group, own: Integrals, scale: float, reach: float) -> float:
        needed = max(0.0, MARGIN * own.curvature - 1 / reach) / 2 if reach else 0.0
        if group.conserved and not group.settings.gamma1:  # S is then all that H has
            needed = max(needed, MARGIN * own.curvature / 2 or scale)
        if not self._is_fixed:
            return needed
        present = group.usual_curvature / 2 or max(group.stabilizer, scale)
        return needed if needed > _OVERSHOOT * MARGIN * present else present
