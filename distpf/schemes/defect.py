"""The real error e of a step δ. With F the true right-hand side and J its Jacobian, at the step's midpoint,

    (I − m Δt J/2) e = δ − Δt F.

Neither F nor J is written anywhere. To first order, that equation is  δ − e − Δt F(ψ) = 0  at the state
ψ = midpoint − m e/2, and the step's own parts and solver give its preconditioned residual z: a step of m Δt
from ψ, with no extrapolation and the push −m (δ − e), moves by −m z. So whatever plugs into the step is audited.

The iteration is Orthomin(1), or conjugate residuals: it keeps one earlier direction p, and its image q.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.grid.layout import Field, zeros
from distpf.schemes.part import Step
from distpf.schemes.tiles import Segments, Tiles
from distpf.schemes.workspace import Workspace
from distpf.solvers.system import StepSystem

STRETCH = 8.0  # m. It filters out the stiff part of the error, which does not add up.
_NUDGE = 0.01  # of δ: about an error's own size, where neither round-off nor curvature spoils a difference
_STALLED = 1e-5  # of an image's square. What is new in it is then round-off.

Levels = tuple[Field, Field, Field, Field]


class Motion(NamedTuple):
    """Sums for each member and tile, of the motion v in one step and of its change a.

    Both are taken over two steps, which cancels the ringing of Crank-Nicolson's stiff modes.
    """

    move: Field  # v
    square: Field  # v²
    turn: Field  # a
    gain: Field  # v a
    turn_square: Field  # a²


class Estimate(NamedTuple):
    """Likewise."""

    error: Field  # e
    along: Field  # v e
    residual_square: Field  # z²


class Defect:
    """It is measured before the step is accepted, in the room of the oldest level, which is spent by then.

    `linearise` gives the true equations' systems at the present level, and `solve` solves them aside.
    """

    def __init__(
        self,
        work: Workspace,
        linearise: Callable[[Step], list[StepSystem]],
        solve: Callable[[list[StepSystem]], None],
    ) -> None:
        self._work, self._linearise, self._solve = work, linearise, solve
        self.tiles = Tiles(work.grid)
        self._cells = math.prod(work.grid.local_shape)
        # z, p and q, in each member's unit. Two digits would do.
        self._vectors = tuple(zeros((len(work.members), self._cells), np.float32) for _ in range(3))

    def motion(self, step: Step) -> Motion:
        history, tiles = self._work.history, self.tiles
        sums = tiles.zeros(len(self._work.members), len(Motion._fields))
        levels = (history.new.rows, history.now.rows, history.previous.rows, history.oldest.rows)
        ratios = (step.dt / history.last_step, step.dt / history.step_before)
        _sum_motion(sums, tiles.segments, levels, ratios)
        return Motion(*tiles.total(sums))

    def begin(self, step: Step, units: Field) -> Field:
        """Returns v times its image, for each member and tile. A member's unit is a norm of its motion."""
        history, (z, p, q) = self._work.history, self._vectors
        self._step, self._units = step, units
        np.add(history.new.rows, history.now.rows, out=history.oldest.rows)
        history.oldest.rows *= 0.5
        for vector in self._vectors:
            vector.fill(0.0)
        self._image(z, 1.0)  # with z = 0, that is minus the first residual
        self._advance(z, 0.0, 0.0, 1.0)
        self._first = self._estimate()
        cells = np.s_[:, : self._cells]
        for row, unit in enumerate(units):
            np.subtract(history.new.rows[row], history.previous.rows[row], out=self._work.scratch.rows[row])
            np.multiply(self._work.scratch.rows[row, : self._cells], step.dt / (step.dt + history.last_step) / unit, out=p[row], casting="same_kind")
        self._image(p, _NUDGE)
        _nudge(history.oldest.rows, p, units, -_NUDGE)
        sums = self.tiles.zeros(len(units), 2)
        _sum_products(sums, self.tiles.segments, p, self._work.scratch.rows)
        q.fill(0.0)
        return self.tiles.total(sums)

    def estimates(self) -> Iterator[Estimate]:
        """Ever better ones, from e = 0 on."""
        estimate, last_square, z = self._first, math.inf, self._vectors[0]
        while True:
            yield estimate
            size = math.sqrt(estimate.residual_square.sum(axis=1) @ self._units**-2)
            square, with_last, with_residual = self._image(z, nudge := _NUDGE / size)
            keep = -with_last / last_square
            if not (last_square := square + keep * with_last) > _STALLED * square:
                return
            self._advance(z, nudge, keep, with_residual / last_square)
            estimate = self._estimate()

    def _image(self, direction: Field, nudge: float) -> list[float]:
        work, state, (z, _, q) = self._work, self._work.history.oldest.rows, self._vectors
        _nudge(state, direction, self._units, nudge)
        self._probe(self._step)
        return work.grid.sum(_image(work.scratch.rows, state, z, q, self._units, nudge)).tolist()  # type: ignore[no-any-return]

    def _advance(self, z, *amounts: float) -> None:
        _advance(self._work.history.oldest.rows, self._work.scratch.rows, *self._vectors, self._units, *amounts)

    def _estimate(self) -> Estimate:
        history, sums = self._work.history, self.tiles.zeros(len(self._units), len(Estimate._fields))
        levels = (history.new.rows, history.now.rows, history.previous.rows, history.oldest.rows)
        _sum_error(sums, self.tiles.segments, levels, self._step.dt / history.last_step, self._vectors[0], self._units)
        return Estimate(*self.tiles.total(sums))

    def _probe(self, step: Step) -> None:
        """Leaves ψ − m z in the scratch."""
        work, history = self._work, self._work.history
        new, now, state = history.new, history.now, history.oldest
        with work.standing_at(state):
            trial = Step(step.time, step.dt, 0.0, [])
            systems, shifts = self._linearise(trial), []
            for row, system in enumerate(systems):
                # A nonlocal term's equation holds the increment, which would be 2 (ψ − φⁿ).
                half = np.subtract(state.blocks[row], now.blocks[row], out=system.out) if system.terms else 0
                shifts += [2 * work.grid.cell_volume * _product(term.u, half) for term in system.terms]
                _push(trial.push(row, work.pushes).ravel(), new.rows[row], now.rows[row], state.rows[row])
            totals = iter(work.grid.sum(shifts).tolist() if shifts else ())
            for system in systems:
                system.terms = [term._replace(s=term.s + next(totals)) for term in system.terms]
                system.operator.dt, system.is_aside = STRETCH * step.dt, True
            self._solve(systems)


def _product(u: Field | float, v: Any) -> float:
    return float(u * v.sum() if isinstance(u, float) else np.vdot(u, v))


@kernel
def _sum_motion(sums: Field, segments: Segments, levels: Levels, ratios: tuple[float, float]) -> None:
    first_tiles, edges = segments
    for member in range(sums.shape[0]):
        for row, first_tile in enumerate(first_tiles):
            for piece in range(edges.size - 1):
                new, now, previous, oldest = _from(levels, member, row * edges[-1] + edges[piece])
                moves = square = turns = gain = turn_square = 0.0
                for i in range(edges[piece + 1] - edges[piece]):
                    delta = new[i] - now[i]
                    move = (delta + ratios[0] * (now[i] - previous[i])) / 2
                    turn = (delta - ratios[1] * (previous[i] - oldest[i])) / 2
                    moves, square, turns = moves + move, square + move * move, turns + turn
                    gain, turn_square = gain + move * turn, turn_square + turn * turn
                for n, value in enumerate((moves, square, turns, gain, turn_square)):
                    sums[member, n, first_tile + piece] += value


@kernel
def _sum_error(sums: Field, segments: Segments, levels: Levels, ratio: float, z: Field, units: Field) -> None:
    first_tiles, edges = segments
    for member, unit in enumerate(units):
        for row, first_tile in enumerate(first_tiles):
            for piece in range(edges.size - 1):
                start = row * edges[-1] + edges[piece]
                (new, now, previous, psi), residual = _from(levels, member, start), z[member, start:]
                errors = along = square = 0.0
                for i in range(edges[piece + 1] - edges[piece]):
                    delta = new[i] - now[i]
                    error = (delta - 2 * (psi[i] - now[i])) / STRETCH
                    along += error * (delta + ratio * (now[i] - previous[i])) / 2
                    errors, square = errors + error, square + (unit * residual[i]) ** 2
                for n, value in enumerate((errors, along, square)):
                    sums[member, n, first_tile + piece] += value


@kernel
def _sum_products(sums: Field, segments: Segments, u: Field, w: Field) -> None:
    first_tiles, edges = segments
    for member in range(sums.shape[0]):
        for row, first_tile in enumerate(first_tiles):
            for piece in range(edges.size - 1):
                start = row * edges[-1] + edges[piece]
                first, second = u[member, start:], w[member, start:]
                square = product = 0.0
                for i in range(edges[piece + 1] - edges[piece]):
                    square, product = square + np.float64(first[i]) ** 2, product + first[i] * second[i]
                sums[member, 0, first_tile + piece] += square
                sums[member, 1, first_tile + piece] += product


@inlined
def _from(levels: Levels, member: int, start: int) -> Levels:
    a, b, c, d = levels
    return a[member, start:], b[member, start:], c[member, start:], d[member, start:]


@kernel
def _push(push: Field, new: Field, now: Field, state: Field) -> None:
    """What the parts push in Δt, less δ − e; and that stretched."""
    for i in range(push.size):
        delta = new[i] - now[i]
        push[i] = STRETCH * (push[i] - delta) + (delta - 2 * (state[i] - now[i]))


@kernel
def _nudge(state: Field, z: Field, units: Field, nudge: float) -> None:
    """e += nudge × z."""
    for member, unit in enumerate(units):
        psi, residual = state[member], z[member]
        for i in range(residual.size):
            psi[i] -= STRETCH / 2 * unit * nudge * residual[i]


@kernel
def _image(out: Field, state: Field, z: Field, q: Field, units: Field, nudge: float) -> tuple[float, ...]:
    """Turns `out` into the image of z. Returns its products with itself, with q and with z."""
    square = with_last = with_residual = 0.0
    for member, unit in enumerate(units):
        image, psi, residual, last = out[member], state[member], z[member], q[member]
        for i in range(residual.size):
            image[i] = value = (residual[i] + (image[i] - psi[i]) / (STRETCH * unit)) / nudge
            square += value * value
            with_last += value * last[i]
            with_residual += value * residual[i]
    return square, with_last, with_residual


@kernel
def _advance(
    state: Field, images: Field, z: Field, p: Field, q: Field, units: Field, nudge: float, keep: float, amount: float
) -> None:
    """p = z + keep × p, and q likewise. Then e loses its nudge and gains amount × p, and z follows."""
    for member, unit in enumerate(units):
        psi, image, residual, direction, last = state[member], images[member], z[member], p[member], q[member]
        for i in range(residual.size):
            direction[i] = residual[i] + keep * direction[i]
            last[i] = image[i] + keep * last[i]
            psi[i] += STRETCH / 2 * unit * (nudge * residual[i] - amount * direction[i])
            residual[i] -= amount * last[i]
