"""The passes over the grid that a step makes, compiled around the job's own functions of the fields.

A level is a stack with a flat row for each member. The job's numbers are arguments, so that only a new
formula needs compiling. `inside` is a shape's flat mask, or None.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from distpf.compiled import Kernel, inlined, kernel, source_digest
from distpf.grid.layout import Field
from distpf.kernels import cellwise, formulas
from distpf.kernels.cellwise import Cellwise, Constants
from distpf.kernels.entries import BLOCK, CHUNK, block_at, faint, patches_in, spread
from distpf.lanes import WIDTH

Mask = Field | None
SUMS = ("square", "square_before", "change", "travel", "error", "missed_work", "potential")
MAXIMA = ("curvature", "most_square", "depth")

_compiled: dict[str, Kernel] = {}


class Block(NamedTuple):
    start: int
    size: int
    shared: Field  # at one level
    other_shared: Field  # and at another
    c: Constants


def extrapolation(values: Cellwise, place: int = 0, is_clipped: bool = False) -> Kernel:
    """out = α × a function at φⁿ − β × the same at φⁿ⁻¹, and 0 outside the shape.

    Clipped at 0, it also lowers `bounds[0]` and raises `bounds[1]` to what it finds.
    """
    prepare = values.prepare

    def of_group(group: int) -> Kernel:
        function = values.functions[group][place]

        def fill(block: Block, inside: Mask, arguments: Any) -> None:
            (start, size, shared, other, c), (out, now, previous, alpha, beta, bounds) = block, arguments
            least, most = _order(bounds[0]), _order(bounds[1])
            for member in range(c.groups[group].first, c.groups[group].end):
                number = float(member - c.groups[group].first + 1)
                row, phi, before = out[member, start:], now[member, start:], previous[member, start:]
                for i in range(size):
                    value = alpha * function(phi[i], number, shared, i, c)
                    if beta:
                        value -= beta * function(before[i], number, other, i, c)
                    is_in = _is_in(inside, start + i)
                    row[i] = value = value if is_in and not (is_clipped and value <= 0) else 0.0
                    if is_clipped:
                        least, most = min(least, _order(value) if is_in else least), max(most, _order(value))
            bounds[0], bounds[1] = _unordered(least), _unordered(most)

        return inlined(fill)

    fill = for_each_group(of_group, values)

    def extrapolate(
        out: Field, now: Field, previous: Field, alpha: float, beta: float, bounds: Field, *where: Any
    ) -> None:
        cells, inside, shared, c = where
        for near in range(0, cells, BLOCK):
            start, size = block_at(near, cells, c.entries)
            prepare(shared[0], now, now, start, size, c)
            if beta:
                prepare(shared[1], previous, previous, start, size, c)
            fill(
                Block(start, size, shared[0], shared[1], c), inside, (out, now, previous, alpha, beta, bounds)
            )

    return kernel_for(extrapolate, values.identity, place, is_clipped)


def measurement(energy: Cellwise, force: Cellwise, volumes: list[Cellwise]) -> Kernel:
    """Adds to each group's row of `SUMS` and `MAXIMA`, and to each member's volume."""
    at_new, at_middle, f = energy.prepare, force.prepare, energy.functions[0][0]

    def of_group(group: int) -> Kernel:
        (_, curvature), is_sparse = energy.functions[group], group == energy.sparse[0]
        (df1,) = force.functions[group]
        h = volumes[group].functions[group][0]

        def add(block: Block, inside: Mask, arguments: Any) -> None:
            start, size, shared, middle, c = block
            midway, levels, (w0, w1, w2), applied, scale, sums, maxima, volume = arguments
            for member in range(c.groups[group].first, c.groups[group].end):
                number = float(member - c.groups[group].first + 1)
                new, now, felt = levels[0][member, start:], levels[1][member, start:], applied[member, start:]
                previous, oldest = levels[2][member, start:], levels[3][member, start:]
                square = square_before = change = travel = error = missed = bulk = content = 0.0
                steepest = most_square = depth = np.int64(0)
                for i in range(size):
                    phi, phi0, phi1 = new[i], now[i], previous[i]
                    delta = phi - phi0
                    density = 0.0 if is_sparse else f(phi, number, shared, i, c)
                    bend = curvature(phi, number, shared, i, c)
                    shortfall = df1(phi0 + delta / 2, number, middle, i, midway) - scale * felt[i]
                    share = h(phi, number, shared, i, c)
                    change += delta * delta
                    travel += abs(delta)
                    local_error = w0 * delta + w1 * (phi0 - phi1) + w2 * (phi1 - oldest[i])
                    error += 0.0 if is_sparse and abs(phi) < faint(c.entries) else local_error**2
                    if not _is_in(inside, start + i):
                        phi = phi0 = density = bend = shortfall = share = 0.0
                    square += phi * phi
                    square_before += phi0 * phi0
                    missed += delta * shortfall
                    bulk += density
                    content += share
                    steepest = max(steepest, ordered_bits(bend if bend < math.inf else 0.0))
                    most_square, depth = (
                        max(most_square, ordered_bits(phi * phi)),
                        max(depth, ordered_bits(-density)),
                    )
                # Summed by blocks, these are good to a few ulps on any grid.
                for n, value in enumerate(
                    (square, square_before, change, travel, error, missed, 0.0 if member else bulk)
                ):
                    sums[group, n] += value
                for n, bits in enumerate((steepest, most_square, depth)):
                    maxima[group, n] = max(maxima[group, n], np.int64(bits).view(np.float64))
                volume[member] += content

        return inlined(add)

    def add_bulk(block: Block, inside: Mask, arguments: Any) -> None:
        """f goes with the first member's cells, and a sparse family has entries instead."""
        (start, size, shared, _, c), sums, maxima = block, arguments[-3], arguments[-2]
        bulk, depth = 0.0, ordered_bits(maxima[0, -1])
        for i in range(size):
            density = f(0.0, 1.0, shared, i, c) if _is_in(inside, start + i) else 0.0
            bulk, depth = bulk + density, max(depth, ordered_bits(-density))
        sums[0, -1], maxima[0, -1] = sums[0, -1] + bulk, np.int64(depth).view(np.float64)

    add = for_each_group(of_group, energy, force)
    add = add if energy.sparse[0] else _both(inlined(add_bulk), add)

    def measure(arguments: Any, *where: Any) -> None:
        (cells, inside, shared, c, middle), (new, now, _, _) = where, arguments[0]
        midway = Constants(c.groups, c.numbers, c.root_c0, middle, c.x, c.y, c.z, c.entries)
        for near in range(0, cells, BLOCK):
            start, size = block_at(near, cells, c.entries)
            at_new(shared[0], new, new, start, size, c)
            at_middle(shared[1], new, now, start, size, midway)
            add(Block(start, size, shared[0], shared[1], c), inside, (midway, *arguments))

    return kernel_for(measure, energy.identity, force.identity, [volume.identity for volume in volumes])


def linearisation_of_q(root: Cellwise) -> Kernel:
    """Fills in b and the force 2qb; first p = q − √C0, if it is re-based. `bounds` gets each member's b²."""
    prepare = root.prepare

    def of_group(group: int) -> Kernel:
        excess, slope = root.functions[group]

        def fill(block: Block, inside: Mask, arguments: Any) -> None:
            start, size, shared, other, c = block
            force, b, all_p, now, previous, w, rebase, bounds = arguments
            for member in range(c.groups[group].first, c.groups[group].end):
                number, p = float(member - c.groups[group].first + 1), all_p[start:]
                phi = now[member, start:]
                before = previous[member, start:]
                slopes = b[member, start:]
                forces = force[member, start:]
                least, most = _order(bounds[member, 0]), _order(bounds[member, 1])
                for i in range(size):
                    is_in = _is_in(inside, start + i)
                    value = (1 + w) * slope(phi[i], number, shared, i, c) - w * slope(
                        before[i], number, other, i, c
                    )
                    if rebase and not member:
                        p[i] = excess(phi[i], number, shared, i, c) if is_in else 0.0
                    slopes[i] = value = value if is_in else 0.0
                    forces[i] = 2 * (p[i] + c.root_c0) * value
                    least, most = min(least, _order(value * value)), max(most, _order(value * value))
                bounds[member, 0], bounds[member, 1] = _unordered(least), _unordered(most)

        return inlined(fill)

    fill = for_each_group(of_group, root)

    def linearise_q(arguments: Any, *where: Any) -> None:
        (cells, inside, shared, c), now, previous = where, arguments[3], arguments[4]
        for start in range(0, cells, BLOCK):
            size = min(BLOCK, cells - start)
            prepare(shared[0], now, now, start, size, c)
            prepare(shared[1], previous, previous, start, size, c)
            fill(Block(start, size, shared[0], shared[1], c), inside, arguments)

    return kernel_for(linearise_q, root.identity)


def definition_of_q(root: Cellwise) -> Kernel:
    """p = `defined` × (Q(φ) − √C0) + `keep` × p.

    Returns the sums of |e|, Q e, e² and q² − C0, with e = q − Q.
    """
    prepare, excess = root.prepare, root.functions[0][0]

    def define_q(p: Field, level: Field, defined: float, keep: float, *where: Any) -> tuple[float, ...]:
        cells, inside, shared, c = where
        absolute = cross = square = energy = 0.0
        for start in range(0, cells, BLOCK):
            size, phi, row = min(BLOCK, cells - start), level[0, start:], p[start:]
            prepare(shared[0], level, level, start, size, c)
            for i in range(size):
                value = excess(phi[i], 1.0, shared[0], i, c) if _is_in(inside, start + i) else 0.0
                row[i] = defined * value + keep * row[i]
                gap = row[i] - value
                absolute += abs(gap)
                cross += (value + c.root_c0) * gap
                square += gap * gap
                energy += row[i] * (row[i] + 2 * c.root_c0)
        return absolute, cross, square, energy

    return kernel_for(define_q, root.identity)


def volume_along(volume: Cellwise, group: int) -> Kernel:
    h, slope = volume.functions[group]

    def along(phi: Field, direction: Field, t: float, *where: Any) -> tuple[float, float]:
        """Σ h(φ + t × direction), and its derivative in t."""
        cells, inside, shared, c = where
        content = rate = 0.0
        for i in range(cells):
            if _is_in(inside, i):
                content += h(phi[i] + t * direction[i], 1.0, shared[0], i, c)
                rate += slope(phi[i] + t * direction[i], 1.0, shared[0], i, c) * direction[i]
        return content, rate

    return kernel_for(along, volume.identity)


@kernel
def advance_q(
    new_p: Field, p: Field, b: Field, new: Field, now: Field, root_c0: float
) -> tuple[float, float]:
    """q += Σ b δ. Returns the sums of q² − C0 and of the square of q's change."""
    energy = change = 0.0
    for start in range(0, p.size, BLOCK):
        rise, before = new_p[start : start + BLOCK], p[start:]
        for member in range(b.shape[0]):
            slope, after, phi = b[member, start:], new[member, start:], now[member, start:]
            for i in range(rise.size):
                rise[i] = (rise[i] if member else 0.0) + slope[i] * (after[i] - phi[i])
        for i in range(rise.size):
            change += rise[i] * rise[i]
            rise[i] += before[i]
            energy += rise[i] * (rise[i] + 2 * root_c0)
    return energy, change


@inlined
def _is_in(inside: Mask, cell: int) -> bool:
    return True if inside is None else bool(inside[np.uintp(cell)] > 0)


@inlined
def ordered_bits(value: float) -> Any:
    """Positive numbers order as these integers do, above the negative ones. Comparing integers vectorises."""
    return np.float64(value).view(np.int64)


@inlined
def _order(value: float) -> Any:
    """The same for numbers that are not negative, with a NaN of either sign last."""
    return np.float64(value).view(np.uint64)


@inlined
def _unordered(bits: Any) -> float:
    return float(np.uint64(bits).view(np.float64))


def for_each_group(
    of_group: Callable[[int], Kernel], values: Cellwise, other: Cellwise | None = None
) -> Kernel:
    """One function that does each group's work on a block. `other` fills the block's other shared values."""
    (sparse, slots), other_slots = values.sparse, (other or values).sparse[1]
    each = (
        _on_entries(of_group(n), slots, other_slots) if n == sparse else of_group(n) for n in values.functions
    )
    return reduce(_both, each)


def _both(first: Kernel, second: Kernel) -> Kernel:
    def in_turn(block: Block, inside: Mask, arguments: Any) -> None:
        first(block, inside, arguments)
        second(block, inside, arguments)

    return inlined(in_turn)


def _on_entries(work: Kernel, slots: tuple[int, ...], other_slots: tuple[int, ...]) -> Kernel:
    """A sparse family's entries in the block are taken in chunks, as if they were the cells of one member."""

    def in_chunks(block: Block, inside: Mask, arguments: Any) -> None:
        start, _, shared, other, c = block
        entries: Any = c.entries
        (low, high), wide, other_wide = patches_in(start, entries), entries.wide[0], entries.wide[1]
        for first in range(low, high, CHUNK):
            end = min(first + CHUNK, high)
            spread(wide, shared, slots, start, first, end, entries)
            spread(other_wide, other, other_slots, start, first, end, entries)
            work(
                Block(WIDTH * first, WIDTH * (end - first), wide, other_wide, c), entries.is_entry, arguments
            )

    return inlined(in_chunks)


def kernel_for(function: Kernel, *identity: object) -> Kernel:
    variant = repr(
        (function.__name__, identity, source_digest(formulas.__name__), source_digest(cellwise.__name__))
    )
    if variant not in _compiled:
        _compiled[variant] = kernel(function, variant)
    return _compiled[variant]
