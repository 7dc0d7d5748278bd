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

    def estimates(self, step: Step, units: Field) -> Iterator[Estimate]:
        """Ever better ones, from e = 0 on. Each member's residual counts against its unit, a norm of δ."""
        work, history, vectors = self._work, self._work.history, self._vectors
        state, out = history.oldest.rows, work.scratch.rows
        np.add(history.new.rows, history.now.rows, out=state)
        state *= 0.5
        for vector in vectors:
            vector.fill(0.0)

        def advance(*amounts: float) -> Estimate:
            sums = self.tiles.zeros(len(units), len(Estimate._fields))
            _advance(state, out, *vectors, units, *amounts)
            levels = (history.new.rows, history.now.rows, history.previous.rows, state)
            _sum_error(sums, self.tiles.segments, levels, step.dt / history.last_step, vectors[0], units)
            return Estimate(*self.tiles.total(sums))

        def images(nudge: float) -> list[float]:
            _nudge(state, vectors[0], units, nudge)
            self._probe(step)
            return work.grid.sum(_image(out, state, vectors[0], vectors[2], units, nudge)).tolist()  # type: ignore[no-any-return]

        images(1.0)  # with z = 0, the "image" is minus the first residual
        estimate, last_square = advance(0.0, 0.0, 1.0), math.inf
        vectors[2].fill(0.0)
        while True:
            yield estimate
            size = math.sqrt(estimate.residual_square.sum(axis=1) @ units**-2)
            square, with_last, with_residual = images(nudge := _NUDGE / size)
            keep = -with_last / last_square
            if not (last_square := square + keep * with_last) > 0:
                return
            estimate = advance(nudge, keep, with_residual / last_square)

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
