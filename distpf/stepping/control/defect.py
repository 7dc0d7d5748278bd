"""The real error e of a step δ. With F the true right-hand side and J its Jacobian, at the step's midpoint,

    (I − m Δt J/2) e = δ − Δt F.

Neither F nor J is written anywhere. To first order, that equation is  δ − e − Δt F(ψ) = 0  at the state
ψ = midpoint − m e/2, and the step's own parts and solver give its preconditioned residual z: a step of m Δt
from ψ, with no extrapolation and the push −m (δ − e), moves by −m z. So any part is audited.

The iteration is Orthomin(1), or conjugate residuals: it keeps one earlier direction p, and its image q.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from distpf.compiled import Kernel, inlined, kernel
from distpf.grid.layout import Field, zeros
from distpf.solvers.system import StepSystem
from distpf.stepping.control.tiles import Segments, Tiles
from distpf.terms.part import Step
from distpf.workspace.shared import Group, Workspace

STRETCH = 8.0  # m. It filters out the stiff part of the error, which does not add up.
_NUDGE = 0.01  # of δ: about an error's own size, where neither round-off nor curvature spoils a difference
_STALLED = 1e-5  # of an image's square. What is new in it is then round-off.

Levels = tuple[Field, Field, Field, Field]
Ratios = tuple[float, float]  # of Δt to the last step, and to the one before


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


class _Sheet:
    """The rows of one group, which are equally long. Its z, p and q are in each member's unit."""

    def __init__(self, work: Workspace, group: Group, segments: Segments) -> None:
        self.rows, self.segments = slice(group.rows.start, group.rows.stop), segments
        history, shape = work.history, (len(group.rows), work.history.now.blocks[group.rows.start].size)
        self.levels = tuple(
            level.rows[self.rows] for level in (history.new, history.now, history.previous, history.oldest)
        )
        self.state, self.image = self.levels[3], work.scratch.rows[self.rows]
        self.z, self.p, self.q = (zeros(shape, np.float32) for _ in range(3))
        self.units = np.ones(len(group.rows))


class Defect:
    """It is measured before the step is accepted. ψ takes the room of the oldest level, now spent.

    `linearise` gives the systems of the true equations at the present level, and `solve` solves them aside.
    Call `motion`, `begin` and `estimates` in that order. All are collective.
    """

    def __init__(
        self,
        work: Workspace,
        linearise: Callable[[Step], list[StepSystem]],
        solve: Callable[[list[StepSystem]], None],
    ) -> None:
        self._work, self._history, self._linearise, self._solve = work, work.history, linearise, solve
        self.tiles = Tiles(work.grid)

    def motion(self, step: Step) -> Motion:
        self._step, history, work, tiles = step, self._history, self._work, self.tiles
        self._ratios = (step.dt / history.last_step, step.dt / history.step_before)
        of_entries = tiles.of_entries(work.grains.patches.pattern) if work.grains else tiles.segments
        self._sheets = [
            _Sheet(work, g, of_entries if g.settings.is_sparse else tiles.segments) for g in work.groups
        ]
        return Motion(*self._summed(_sum_motion, len(Motion._fields), lambda _: ()))

    def begin(self, units: Field) -> Field:
        """Returns the sums of v², and of v times its image. A member's unit is a norm of its motion."""
        history, self._units = self._history, units
        for state, new, now in zip(
            history.oldest.blocks, history.new.blocks, history.now.blocks, strict=True
        ):
            np.multiply(np.add(new, now, out=state), 0.5, out=state)
        for own in self._sheets:
            own.units = units[own.rows]
        self._find_image("z", 1.0)  # with z = 0, that is minus the first residual
        self._advance(0.0, 0.0, 1.0)
        for own in self._sheets:
            own.q.fill(0.0)
            _copy_motion(own.p, own.levels, self._ratios, own.units)
        self._find_image("p", _NUDGE)
        for own in self._sheets:
            _nudge(own.state, own.p, own.units, -_NUDGE)
        return self._summed(_sum_image, 2, lambda own: (own.image, own.units))

    def estimates(self) -> Iterator[Estimate]:
        """Ever better ones, from e = 0 on."""
        last_square = math.inf
        while True:
            estimate = Estimate(
                *self._summed(_sum_error, len(Estimate._fields), lambda own: (own.z, own.units))
            )
            yield estimate
            if not (size := math.sqrt(estimate.residual_square.sum(axis=1) @ self._units**-2)) > 0:
                return
            square, with_last, with_residual = self._find_image("z", _NUDGE / size)
            keep = -with_last / last_square
            if not (last_square := square + keep * with_last) > _STALLED * square:
                return
            self._advance(_NUDGE / size, keep, with_residual / last_square)

    def end(self) -> None:
        """Let go of the vectors, and of the stacks, which may move before the next audit."""
        self._sheets = []

    def _find_image(self, direction: str, nudge: float) -> Field:
        """By a difference of residuals, into the scratch. Returns its products with itself, q and z."""
        for own in self._sheets:
            _nudge(own.state, getattr(own, direction), own.units, nudge)
        self._probe()
        products = [_image(own.image, own.state, own.z, own.q, own.units, nudge) for own in self._sheets]
        return self._work.grid.sum(np.sum(products, axis=0))

    def _advance(self, nudge: float, keep: float, amount: float) -> None:
        for own in self._sheets:
            _advance(own.state, own.image, own.z, own.p, own.q, own.units, nudge, keep, amount)

    def _probe(self) -> None:
        """Leaves ψ − m z in the scratch."""
        work, history = self._work, self._history
        new, now, state = history.new, history.now, history.oldest
        trial = Step(work, self._step.time, self._step.dt, 0.0)
        if any(group.settings.rates for group in work.groups):  # they read the step's end, φⁿ⁺¹ − e
            for row, out in enumerate(work.scratch.blocks):
                _corrected(out.ravel(), new.rows[row], now.rows[row], state.rows[row])
        with work.standing_at(state):
            systems, shifts = self._linearise(trial), []
            for row, system in enumerate(systems):
                # A nonlocal term's equation holds the increment, which would be 2 (ψ − φⁿ).
                half = np.subtract(state.blocks[row], now.blocks[row], out=system.out) if system.terms else 0
                shifts += [2 * work.grid.cell_volume * _product(term.u, half) for term in system.terms]
                room = work.pushes if work.members[row] in work.dense else work.scratch  # to save a row
                _push(trial.push(row, room).ravel(), new.rows[row], now.rows[row], state.rows[row])
            totals = iter(work.grid.sum(shifts).tolist() if shifts else ())
            for system in systems:
                system.terms = [term._replace(s=term.s + next(totals)) for term in system.terms]
                system.operator.dt, system.is_aside = STRETCH * trial.dt, True
            self._solve(systems)

    def _summed(self, add: Kernel, count: int, more: Callable[[_Sheet], tuple[Field, ...]]) -> Field:
        sums = np.zeros((len(self._work.members), count, self.tiles.count))
        for own in self._sheets:
            add(sums[own.rows], own.segments, own.levels, self._ratios, *more(own))
        return self._work.grid.sum(sums).swapaxes(0, 1)


def _product(u: Field | float, v: Any) -> float:
    return float(u * v.sum() if isinstance(u, float) else np.vdot(u, v))


@inlined
def _from(levels: Levels, member: int, start: int) -> Levels:
    new, now, previous, last = levels
    return new[member, start:], now[member, start:], previous[member, start:], last[member, start:]


@inlined
def _move(levels: Levels, ratios: Ratios, i: int) -> float:
    new, now, previous, _ = levels
    return float(new[i] - now[i] + ratios[0] * (now[i] - previous[i])) / 2


@kernel
def _sum_motion(sums: Field, segments: Segments, all_levels: Levels, ratios: Ratios) -> None:
    for member in range(sums.shape[0]):
        for piece, tile in enumerate(segments.tiles):
            new, now, previous, oldest = levels = _from(all_levels, member, segments.edges[piece])
            moves = square = turns = gain = turn_square = 0.0
            for i in range(segments.edges[piece + 1] - segments.edges[piece]):
                move, turn = (
                    _move(levels, ratios, i),
                    (new[i] - now[i] - ratios[1] * (previous[i] - oldest[i])) / 2,
                )
                moves, square, turns = moves + move, square + move * move, turns + turn
                gain, turn_square = gain + move * turn, turn_square + turn * turn
            for n, value in enumerate((moves, square, turns, gain, turn_square)):
                sums[member, n, tile] += value


@kernel
def _sum_image(
    sums: Field, segments: Segments, all_levels: Levels, ratios: Ratios, images: Field, units: Field
) -> None:
    for member, unit in enumerate(units):
        for piece, tile in enumerate(segments.tiles):
            start = segments.edges[piece]
            levels, image, square, along = _from(all_levels, member, start), images[member, start:], 0.0, 0.0
            for i in range(segments.edges[piece + 1] - start):
                move = _move(levels, ratios, i)
                square, along = square + move * move, along + move * unit * image[i]
            sums[member, 0, tile] += square
            sums[member, 1, tile] += along


@kernel
def _sum_error(
    sums: Field, segments: Segments, all_levels: Levels, ratios: Ratios, z: Field, units: Field
) -> None:
    for member, unit in enumerate(units):
        for piece, tile in enumerate(segments.tiles):
            start = segments.edges[piece]
            new, now, _, psi = levels = _from(all_levels, member, start)
            residual, errors, along, square = z[member, start:], 0.0, 0.0, 0.0
            for i in range(segments.edges[piece + 1] - start):
                error = (new[i] - now[i] - 2 * (psi[i] - now[i])) / STRETCH
                errors, along = errors + error, along + error * _move(levels, ratios, i)
                square += (unit * residual[i]) ** 2
            for n, value in enumerate((errors, along, square)):
                sums[member, n, tile] += value


@kernel
def _copy_motion(out: Field, all_levels: Levels, ratios: Ratios, units: Field) -> None:
    for member, unit in enumerate(units):
        levels, row = _from(all_levels, member, 0), out[member]
        for i in range(row.size):
            row[i] = _move(levels, ratios, i) / unit


@kernel
def _push(push: Field, new: Field, now: Field, state: Field) -> None:
    """What the parts push in Δt, less δ − e; and that stretched."""
    for i in range(push.size):
        delta = new[i] - now[i]
        push[i] = STRETCH * (push[i] - delta) + (delta - 2 * (state[i] - now[i]))


@kernel
def _corrected(out: Field, new: Field, now: Field, state: Field) -> None:
    for i in range(out.size):
        out[i] = new[i] - (new[i] + now[i] - 2 * state[i]) / STRETCH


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
    state: Field,
    images: Field,
    z: Field,
    p: Field,
    q: Field,
    units: Field,
    nudge: float,
    keep: float,
    amount: float,
) -> None:
    """p = z + keep × p, and q likewise. Then e loses its nudge and gains amount × p, and z follows."""
    for member, unit in enumerate(units):
        psi, image, residual, direction, last = state[member], images[member], z[member], p[member], q[member]
        for i in range(residual.size):
            direction[i] = residual[i] + keep * direction[i]
            last[i] = image[i] + keep * last[i]
            psi[i] += STRETCH / 2 * unit * (nudge * residual[i] - amount * direction[i])
            residual[i] -= amount * last[i]
