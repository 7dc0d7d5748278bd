"""Now and then, the real error of a step is measured, and judged as an error of speed, (δ, e)/(δ, δ).

It is held for each member as a whole, for its pattern without its mean, and in each tile. Nothing here knows
the physics. docs/method.md, "The audit", gives the reasons.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from distpf.errors import NumericalError
from distpf.grid.layout import Field
from distpf.schemes.defect import STRETCH, Defect, Estimate, Motion
from distpf.schemes.part import Step
from distpf.schemes.workspace import Workspace
from distpf.solvers.planning.rates import MARGIN, tolerance

E_FOLDS = 10  # that a faint wave may grow through; each adds the error of its rate to its amplitude
_DEVELOPED = 0.1  # of the span: a wave of this amplitude has no e-folds left
_BRIEF = 5  # steps. What turns about in fewer is ringing or a turning point, and has no speed to speak of.
_NEGLIGIBLE = 0.003  # of a field's scale, covered in the age of the run
_LAST_MOTION = 3  # times the largest motion. If none is left but negligible ones, they are held ten times less.
_IN_A_TILE = 0.5
_ROUND_OFF = 1e-12  # of φ
_DOUBT = 0.5  # of the aim, that the iteration may leave at the very most
_MOST_PROBES = 24
import os
DEBUG = os.environ.get("DEBUG")


class Finding(NamedTuple):
    excess: float  # the worst error over its aim
    settling: float  # the steps that this error takes to follow a change of Δt
    probes: int  # the solves that it took to find


class Audit:
    def __init__(self, work: Workspace, defect: Defect, aim: float) -> None:
        self._work, self._defect, self._aim = work, defect, aim
        self._cells = work.grid.volume / work.grid.cell_volume

    def __call__(self, step: Step, scales: Field, sizes: Field) -> Finding:
        """Of a step that has been solved. Each member has a scale, and a greatest magnitude."""
        motion = self._defect.motion(step)
        gains = np.array([[self._gain(step, row)] for row in range(len(scales))])
        weights, motions, lasting = self._weights(step, motion, scales[:, None], _ROUND_OFF * gains * sizes[:, None])
        excess, probes = math.inf, 0
        of_the_solve = 0.0 if step.solutions[0].is_direct else tolerance(self._work.job) / MARGIN
        try:
            square, product = (_by_region(each, 0.0) for each in self._defect.begin(step, np.sqrt(motions[:, 0] / weights[:, 0])))
            felt = np.clip(square / np.maximum(np.abs(product), 1e-300), 1.0, gains)
            delays = (felt - 1) / STRETCH * self.share
            settling = _worst(delays, self.spared)
            slow = settling / (1 + step.time / step.dt) / (float(os.environ.get("MEM", 3)) * self._aim)
            if os.environ.get("FELT"): gains = np.minimum(gains, 1 + STRETCH * 2 * settling)
            estimates = self._defect.estimates()
            for probes, estimate in enumerate(itertools.islice(estimates, _MOST_PROBES), 1):
                speeds = np.maximum(np.abs(self._along(motion, estimate)) / motions - of_the_solve, 0.0)
                worst = np.unravel_index(np.argmax(weights * speeds), speeds.shape)
                excess = _worst(weights * speeds, self.spared) / self._aim
                residuals = _by_region(estimate.residual_square, 0.0)
                doubt = _worst(gains * weights * np.sqrt(residuals / motions), self.spared) / self._aim
                if not doubt > _DOUBT * max(excess, 1.0):
                    break
        except NumericalError:  # the step is so wrong that its correction leaves the formulas' domain
            pass
        excess, probes = max(excess, slow), probes + 1
        if DEBUG: print(f"t={step.time:.5g} dt={step.dt:.3g} x={excess:.2f} slow={slow:.2f} at={worst} w={weights[worst]:.2g} n={lasting[worst]:.3g} N={settling:.2g} probes={probes} doubt={doubt:.2g} gain={gains.max():.3g} whole={speeds[:,0].max()*100:.2f}")
        if DEBUG=="2":
            for nm,a in (("v",np.sqrt(motion.square/8)),("a",np.sqrt(motion.turn_square/8)),("ve/vv",estimate.along/motion.square),("z",np.sqrt(estimate.residual_square/8)),("mot",np.sqrt(motions/8))): print("    ",nm," ".join(f"{x:.1e}" for x in a[0][:12]))
        return Finding(excess if math.isfinite(excess) else math.inf, settling, probes)

    def _gain(self, step: Step, row: int) -> float:
        """By how much the preconditioner can shrink the residual of a slow motion."""
        operator = step.systems[row].operator
        k2 = min(operator.stabilizer / operator.gamma1, self._work.k2) if operator.conserved else 1.0
        return 1 + STRETCH * operator.dt * operator.mobility_range[1] * operator.stabilizer * k2

    def _weights(self, step: Step, motion: Motion, scales: Field, noise: Field) -> tuple[Field, Field, Field]:
        """For each member and region: how much its error counts, its δ², and the steps that its motion lasts."""
        whole, turn = motion.move.sum(axis=1), motion.turn.sum(axis=1)
        square = np.abs(_by_region(motion.square, whole * whole / self._cells))
        turn_square = np.abs(_by_region(motion.turn_square, turn * turn / self._cells))
        gain = _by_region(motion.gain, whole * turn / self._cells)
        tile, age = self._defect.tiles.cells, 1 + step.time / step.dt
        floor = np.where(np.arange(square.shape[1]) < 2, self._cells, tile) * noise**2 + np.finfo(float).tiny
        lasting = np.sqrt(square / (turn_square + np.finfo(float).tiny))

        fastest = np.sqrt(motion.square.max(axis=1, keepdims=True) / tile)
        negligible = scales * min(_NEGLIGIBLE / age, _LAST_MOTION * (fastest / scales).max())
        is_growing = gain > 0.9 * np.sqrt(square * turn_square)
        # A pattern without its mean counts even if it is faint, but only while it grows.
        is_growing[:, 2:] = False
        motions = square + _BRIEF**2 * turn_square + floor + np.where(is_growing, 0.0, tile * negligible**2)
        motions[:, 1] += np.where(is_growing[:, 1], 1e-12, 1.0) * square[:, 0]

        self.spared = int((square[:, 2:] > motions[:, 2:] / 2).sum() * float(os.environ.get("SPARE", .05)))
        self.share = square / (motions + tile * (scales * _NEGLIGIBLE / age) ** 2)
        weights = _IN_A_TILE * np.minimum(lasting / age, 1.0) ** float(os.environ.get("POW", .5))
        spans = np.array([[member.kind.profile.span] for member in self._work.members])
        amplitudes = fastest * np.sqrt(square[:, :2] / motions[:, :1]) * lasting[:, :2]
        folds = _DEVELOPED * spans / np.clip(amplitudes, _DEVELOPED / E_FOLDS * spans, _DEVELOPED * spans)
        weights[:, :2] = np.where(is_growing[:, :2], folds, 1.0)
        return weights, motions, lasting

    def _along(self, motion: Motion, estimate: Estimate) -> Field:
        return _by_region(estimate.along, motion.move.sum(axis=1) * estimate.error.sum(axis=1) / self._cells)


def _by_region(tiles: Field, of_the_mean: Field | float) -> Field:
    """A member's sums: over the whole grid, the same without what its mean gives, and then over each tile."""
    whole = tiles.sum(axis=1)
    return np.column_stack([whole, whole - of_the_mean, tiles])


def _worst(errors: Field, spared: int) -> float:
    """Of all regions, but for so many tiles."""
    return float(max(errors[:, :2].max(), np.partition(errors[:, 2:], -1 - spared, axis=None)[-1 - spared]))
