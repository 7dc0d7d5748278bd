"""Now and then the real error e of a step is measured, and judged as an error of speed, (v, e)/(v, v).

v is the motion in one step. It is held in regions: each member as a whole, its pattern without its mean, and
each of its tiles. Nothing here knows the physics. docs/method.md, "The audit", gives the reasons.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from distpf.errors import NumericalError
from distpf.grid.layout import Field
from distpf.solvers.planning.rates import MARGIN, tolerance
from distpf.stepping.control.defect import STRETCH, Defect, Motion
from distpf.terms.part import Step
from distpf.workspace.shared import Workspace

E_FOLDS = 10  # that a faint wave may grow through; each adds the error of its rate to its amplitude
_DEVELOPED = 0.1  # of the span: a wave of this amplitude has no e-folds left
_COHERENT = 0.9  # the cosine between a motion and its change, if it grows and keeps its shape
_BRIEF = 5  # steps. What turns about in fewer has no speed to speak of.
_NEGLIGIBLE = 0.003  # of a field's scale, if no more is covered in the age of the run
_LAST_MOTION = 3  # times the largest motion. So when only negligible ones are left, they may be 10% off.
_ROUND_OFF = 1e-12  # of φ
_FOR_LASTING = 0.4  # the power by which an error counts less if its motion is briefer than the age of the run
_IN_A_TILE, _AT_LEAST = 0.8, 0.7  # what an error counts for at most in a tile, and at least in a whole member
_ERRING, _SPARED = 0.1, 0.2  # of the tiles that are over this share of the aim, so many are passed over
_DELAY_AIM = 3  # times the aim in speed, as a share of the age
_HORIZON = 0.15  # of the age, once a step is long enough to have inertia
_DOUBT = 0.5  # of the aim, which the iteration may leave
_MOST_PROBES = 16
_TINY = 1e-300

_WHOLE, _PATTERN, _TILES = np.s_[:, :1], np.s_[:, 1:2], np.s_[:, 2:]  # of an array (member, region)
_UNTILED = np.s_[:, :2]


class Finding(NamedTuple):
    excess: float  # the worst error of speed, over its aim
    lateness: float  # the delay, as a share of the run's age, over its aim
    delay: float  # the steps that an error takes to show, and to clear
    probes: int  # the solves that this took
    horizon: float = math.inf  # the steps for which it holds at most


class _Regions(NamedTuple):
    motions: Field  # (v, v), with floors
    weights: Field  # how much an error counts there
    shares: Field  # from 1, where the motion matters, to 0


class Audit:
    def __init__(self, work: Workspace, defect: Defect, aim: float) -> None:
        self._work, self._defect, self._aim = work, defect, aim
        self._cells = work.grid.volume / work.grid.cell_volume
        # A sparse family's row holds many grains, so its mean is nothing that a pattern could hide behind.
        self._per_cell = np.array([(member in work.dense) / self._cells for member in work.members])
        self._spans = np.array([[member.group.profile.span] for member in work.members])

    def __call__(self, step: Step, scales: Field, sizes: Field) -> Finding:
        """Of a step that has been solved. Each member has a scale, and a size that sets its round-off."""
        motion, age = self._defect.motion(step), 1 + step.time / step.dt
        most_gains = np.array([[self._most_gain(step, row)] for row in range(len(scales))])
        regions = self._regions(motion, age, scales[:, None], _ROUND_OFF * most_gains * sizes[:, None])
        try:
            return self._find(step, motion, regions, age, most_gains)
        except NumericalError:  # the step is so wrong that its correction leaves the formulas' domain
            return Finding(math.inf, 0.0, 0.0, 1)
        finally:
            self._defect.end()

    def _find(self, step: Step, motion: Motion, regions: _Regions, age: float, most_gains: Field) -> Finding:
        motions, weights = regions.motions, regions.weights / self._aim
        # The step's inertia delays a motion's response. It is also what the preconditioner shrinks it by.
        units = np.sqrt(motions[:, 0] / regions.weights[:, 0])
        square, with_image = map(_by_region, self._defect.begin(units))
        gains = np.clip(square / (np.abs(with_image) + _TINY), 1.0, most_gains)
        allowed = _DELAY_AIM * self._aim * age
        lateness = _worst(regions.shares * (gains - 1) / (STRETCH * allowed))

        # No shorter step would mend what an iterative solve leaves.
        of_the_solve = (
            0.0 if all(one.is_direct for one in step.solutions) else tolerance(self._work.job) / MARGIN
        )
        moves, probes = motion.move.sum(axis=1), 1
        for estimate in itertools.islice(self._defect.estimates(), _MOST_PROBES):
            along = _by_region(estimate.along, moves * estimate.error.sum(axis=1) * self._per_cell)
            excess = _worst(weights * np.maximum(np.abs(along) / motions - of_the_solve, 0.0))
            doubt = _worst(weights * gains * np.sqrt(_by_region(estimate.residual_square) / motions))
            probes += 1
            if not doubt > _DOUBT * max(excess, 1.0):
                break
        excess = max(excess, min(doubt, _DOUBT)) if math.isfinite(excess + doubt) else math.inf
        horizon = _HORIZON * age if most_gains.max() > STRETCH else math.inf
        return Finding(excess, lateness, lateness * allowed, probes, horizon)

    def _most_gain(self, step: Step, row: int) -> float:
        """1 + m Δt G S, on a wave as long as an interface."""
        operator = step.systems[row].operator
        k2 = min(operator.stabilizer / operator.gamma1, self._work.k2) if operator.conserved else 1.0
        return 1 + STRETCH * operator.dt * operator.mobility_range[1] * operator.stabilizer * k2

    def _regions(self, motion: Motion, age: float, scales: Field, noise: Field) -> _Regions:
        """`age` is that of the run, in steps of the present length."""
        move, turn, tile = motion.move.sum(axis=1), motion.turn.sum(axis=1), self._defect.tiles.cells
        square = np.abs(_by_region(motion.square, move * move * self._per_cell))
        turn_square = np.abs(_by_region(motion.turn_square, turn * turn * self._per_cell))
        gain = _by_region(motion.gain, move * turn * self._per_cell)
        lasting = np.sqrt(square) / np.sqrt(turn_square + _TINY)  # in steps
        is_growing = gain > _COHERENT * np.sqrt(square) * np.sqrt(turn_square)
        is_growing[_TILES] = False  # there it is mostly the tail of something that comes nearer

        fastest = np.sqrt(motion.square.max(axis=1, keepdims=True) / tile)
        negligible = tile * (scales * _NEGLIGIBLE / age) ** 2
        fading = np.minimum(negligible, tile * (scales * _LAST_MOTION * (fastest / scales).max()) ** 2)
        motions = square + _BRIEF**2 * turn_square + np.where(is_growing, 0.0, fading) + _TINY
        motions[_UNTILED] += self._cells * noise**2
        motions[_TILES] += tile * noise**2
        motions[_PATTERN] += np.where(is_growing[_PATTERN], _ROUND_OFF, 1.0) * square[_WHOLE]

        weights = _IN_A_TILE * np.minimum(lasting / age, 1.0) ** _FOR_LASTING
        amplitudes = fastest * np.sqrt(square[_UNTILED] / motions[_WHOLE]) * lasting[_UNTILED] / self._spans
        faintness = _DEVELOPED / np.clip(amplitudes, _ROUND_OFF, _DEVELOPED)
        folds = np.minimum(faintness, E_FOLDS + np.log(faintness) ** 2 / E_FOLDS)  # Σ 1/folds stays bounded
        # A front that keeps its pace lasts for ever, however soon it passes a cell.
        keeping_pace = np.minimum(square / (age * np.abs(gain) + _TINY), 1.0)[_UNTILED]
        weights[_UNTILED] = np.maximum(keeping_pace**_FOR_LASTING, _AT_LEAST) * np.where(
            is_growing[_UNTILED], folds, 1.0
        )
        return _Regions(motions, weights, square / (motions + negligible))


def _by_region(tiles: Field, of_the_mean: Field | float = 0.0) -> Field:
    whole = tiles.sum(axis=1)
    return np.column_stack([whole, whole - of_the_mean, tiles])


def _worst(excesses: Field) -> float:
    """In a large pattern, some tiles are always briefly over their aim."""
    rank = -1 - int(_SPARED * np.count_nonzero(excesses[_TILES] > _ERRING))
    return float(max(excesses[_UNTILED].max(), np.partition(excesses[_TILES], rank, axis=None)[rank]))
