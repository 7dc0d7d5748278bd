"""Two passes for an energy that depends on the fields only through a few quantities Q in each cell.

The first works those out. Given the weights w = ∂E/∂Q, the second finds the force Σ w ∂Q/∂φ, and bounds the
curvature. For that, the Hessian of E in the Q must be at most (Σ g |δQ|)² in each cell, with a reach g for
each quantity. Fields are taken in units of their spans, as in `families.curvature`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from distpf.compiled import Kernel, inlined
from distpf.expressions import families
from distpf.expressions.algebra import subtract
from distpf.expressions.tree import Expression
from distpf.grid.layout import Field
from distpf.kernels import formulas
from distpf.kernels.cellwise import BLOCK, Cellwise, compiled
from distpf.kernels.passes import Block, for_each_group, kernel_for, ordered_bits
from distpf.model import Model


def values_of(model: Model, quantities: Sequence[Expression]) -> Cellwise:
    """A function for each quantity, by its place."""
    values = compiled(model, {0: []}, *quantities)
    return values._replace(functions={place: [one] for place, one in enumerate(values.functions[0])})


def derivatives_of(model: Model, quantities: Sequence[Expression]) -> tuple[Cellwise, list[tuple[int, int]]]:
    """For each group that a quantity pushes: its slope, its bend, and the pull of the other members.

    The list has the places of the group and of the quantity for each of these triples.
    """
    own: dict[int, list[Expression]] = {}
    pairs = []
    for place, group in enumerate(model.groups):
        for q, quantity in enumerate(quantities if group.equation.is_pushed else ()):
            if (slope := families.slope(quantity, group.name, model.counts)) != 0:
                bend = families.slope(slope, group.name, model.counts)
                bound = families.curvature(slope, group.name, model.counts, formulas.spans(model))
                own.setdefault(place, []).extend([slope, bend, subtract(bound, bend)])
                pairs.append((place, q))
    found = compiled(model, own)
    flat = [function for listed in found.functions.values() for function in listed]
    return found._replace(functions={n: flat[3 * n : 3 * n + 3] for n in range(len(pairs))}), pairs


def evaluation(values: Cellwise) -> Kernel:
    """Fills a row of `out` for each quantity."""
    prepare = values.prepare

    def of_quantity(q: int) -> Kernel:
        (function,) = values.functions[q]

        def fill(block: Block, inside: None, arguments: Any) -> None:
            (start, size, shared, _, c), (out, level) = block, arguments
            row, phi = out[q, start:], level[0, start:]
            for i in range(size):
                row[i] = function(phi[i], 1.0, shared, i, c)

        return inlined(fill)

    fill = for_each_group(of_quantity, values)

    def evaluate(out: Field, level: Field, *where: Any) -> None:
        cells, inside, shared, c = where
        for start in range(0, cells, BLOCK):
            size = min(BLOCK, cells - start)
            prepare(shared[0], level, level, start, size, c)
            fill(Block(start, size, shared[0], shared[1], c), inside, (out, level))

    return kernel_for(evaluate, values.identity)


def pull_back(derivatives: Cellwise, pairs: list[tuple[int, int]], first_rooted: int) -> Kernel:
    """Fills the force of the members in `rows`, and raises their `curvatures`.

    The reach of a quantity is its entry in `reaches`; from `first_rooted` on, that times √w. `room` has two
    rows of a block for each member, and for one more.
    """
    prepare = derivatives.prepare

    def of_pair(n: int) -> Kernel:
        (slope, bend, pull), (group, q) = derivatives.functions[n], pairs[n]
        is_rooted, is_first = q >= first_rooted, n == 0 or pairs[n - 1][0] != group

        def add(block: Block, inside: None, arguments: Any) -> None:
            (start, size, shared, _, c), (force, level, weights, reaches, room) = block, arguments
            w, reach = weights[q, start:], reaches[q]
            for member in range(c.groups[group].first, c.groups[group].end):
                number = float(member - c.groups[group].first + 1)
                phi, out = level[member, start:], force[member, start:]
                through, local = room[member, 0], room[member, 1]  # Σ g |∂Q/∂φ|, and the bound on Σ w ∂²Q
                for i in range(size):
                    rate = slope(phi[i], number, shared, i, c)
                    bound = w[i] * bend(phi[i], number, shared, i, c)
                    bound += abs(w[i]) * pull(phi[i], number, shared, i, c)
                    moved = reach * abs(rate) * (math.sqrt(w[i]) if is_rooted else 1.0)
                    out[i] = w[i] * rate + (0.0 if is_first else out[i])
                    through[i] = moved + (0.0 if is_first else through[i])
                    local[i] = bound + (0.0 if is_first else local[i])

        return inlined(add)

    add = for_each_group(of_pair, derivatives)

    def pull(arguments: Any, rows: Any, spans: Field, curvatures: Field, *where: Any) -> None:
        (cells, inside, shared, c), level, room = where, arguments[1], arguments[4]
        for start in range(0, cells, BLOCK):
            size = min(BLOCK, cells - start)
            prepare(shared[0], level, level, start, size, c)
            add(Block(start, size, shared[0], shared[1], c), inside, arguments)
            _raise_curvatures(curvatures, room, rows, spans, size)

    return kernel_for(pull, derivatives.identity, pairs, first_rooted)


@inlined
def _raise_curvatures(curvatures: Field, room: Field, rows: Any, spans: Field, size: int) -> None:
    """To Gershgorin's bound in this block."""
    total = room[-1, 0]
    for n, member in enumerate(rows):
        through, span = room[member, 0], spans[member]
        for i in range(size):
            total[i] = span * through[i] + (total[i] if n else 0.0)
    for member in rows:
        through, local, span = room[member, 0], room[member, 1], spans[member]
        most = ordered_bits(curvatures[member])
        for i in range(size):
            bound = through[i] * total[i] / span + local[i]
            most = max(most, ordered_bits(bound if bound < math.inf else 0.0))
        curvatures[member] = np.int64(most).view(np.float64)
