"""The variance that noise gives at a fixed step. It is Boltzmann's at any Δt only where f″ = 2S.

So S is led to the curvature that most of the field has, and what is still wrong is warned of.
"""

import itertools
import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from distpf.grid.state import State
from distpf.kernels import formulas, passes
from distpf.stepping.measurement import Reading
from distpf.terms.part import Step
from distpf.workspace.shared import Group, Workspace

_EVERY = 16  # steps
_BINS = 512
_SAMPLES = 8  # that the bias is averaged over
_SLIGHT_BIAS, _GOOD_BIAS, _LARGE_BIAS = 0.005, 0.015, 0.03  # S stays; the step to advise; a warning
_WAVES = 16  # along an axis, which stand for all


class VarianceWatch(State):
    NUMBERS: ClassVar = {"draws": "_steps", "curvature_missed": "_missed"}  # the noise draws once a step

    def __init__(self, work: Workspace, group: Group, warn: Callable[[str, str], None]) -> None:
        self._work, self._group, self._warn, self.prefix = work, group, warn, group.prefix
        energy = formulas.energy(work.model)
        own = energy._replace(
            functions={group.place: energy.functions[group.place]},
            identity=f"{energy.identity} {group.place}",
        )
        self._curvatures = passes.extrapolation(work.reserve(own), 1)
        self._steps = self._missed = 0.0  # the second is a running mean of f″ − 2S
        angles = np.pi / 2 * (np.arange(_WAVES) + 0.5) / _WAVES
        axes = zip(work.job.grid.spacing, work.job.grid.cells, strict=True)
        along = [(2 * np.sin(angles) / h) ** 2 for h, cells in axes if cells > 1]
        self._k2 = np.array([sum(each) for each in itertools.product(*along)], dtype=float)

    def watch(self, step: Step, new: Reading) -> None:
        group, greatest = self._group, new.groups[self._group.place].curvature
        self._steps += 1
        if self._steps % _EVERY or not 0 < greatest < math.inf:
            return
        counts, edges = self._histogram(step, greatest)
        if 2 * counts.sum() * self._work.grid.cell_volume < len(group.rows) * self._work.grid.volume:
            return  # most of the field is unstable, and has no variance to settle at
        median = float(np.interp(counts.sum() / 2, np.cumsum(counts), edges[1:]))
        reach = step.dt * step.systems[group.rows.start].operator.mobility_range[1]
        if abs(self._bias(reach, median, median - 2 * group.stabilizer)) > _SLIGHT_BIAS:
            group.usual_curvature = median
        mean = float(counts @ (edges[1:] + edges[:-1]) / (2 * counts.sum()))
        if samples := self._steps // _EVERY - 1:  # S has followed the first by now
            self._missed += (mean - 2 * group.stabilizer - self._missed) / min(samples, _SAMPLES)
        if samples >= _SAMPLES / 2:
            self._judge(step.dt, reach / step.dt, mean)

    def _histogram(self, step: Step, greatest: float) -> tuple[np.ndarray, np.ndarray]:
        """Of the positive values of f″."""
        work, new = self._work, self._work.history.new.rows
        out = work.pushes  # which are spent
        self._curvatures(out.rows, new, new, 1.0, 0.0, np.zeros(2), *work.at(step.time + step.dt))
        bounds = (1e-6 * greatest, 1.000001 * greatest)
        counts = np.sum([np.histogram(out.blocks[row], _BINS, bounds)[0] for row in self._group.rows], axis=0)
        return work.grid.sum(counts), np.linspace(*bounds, _BINS + 1)

    def _judge(self, dt: float, mobility: float, curvature: float) -> None:
        if abs(bias := self._bias(dt * mobility, curvature, self._missed)) < _LARGE_BIAS:
            return
        while abs(self._bias(dt * mobility, curvature, self._missed)) > _GOOD_BIAS:
            dt *= 0.8
        self._warn(
            f"the noise in {self._group.settings.name} has too {'much' if bias > 0 else 'little'} variance, "
            f"as the potential's curvature differs from twice the stabilizer",
            f"Use time.step = {dt:.1g}",
        )

    def _bias(self, reach: float, curvature: float, missed: float) -> float:
        """Of the linearised step's variance, over the grid's waves. `reach` is Δt M; `missed`, f″ − 2S."""
        flow = reach * (self._k2 if self._group.conserved else 1.0)
        own = self._group.settings
        stiffness = curvature + 2 * own.mean_gamma1 * self._k2
        missed = missed + 2 * (own.mean_gamma1 - own.implicit_gamma1) * self._k2
        implicit, explicit = 1 + flow * stiffness / 2, np.minimum(flow * missed, 0.9)
        return float(np.average((1 - explicit / implicit) / (1 - explicit), weights=1 / stiffness)) - 1
