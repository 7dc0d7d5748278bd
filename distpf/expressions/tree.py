"""The one representation of a formula, and the one walk over it that every back end uses."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from distpf.expressions.operations import Operation

# In a sum's term, the member at hand and its number. Like every symbol of distpf's own, neither is a name
# that a user could write.
EACH, EACH_NUMBER = "[member]", "[number]"
# The symbols of the unit normal ∇φ/|∇φ|, and of how well it is defined, from 0 to 1.
NORMAL, SHARPNESS = {"nx": "[nx]", "ny": "[ny]", "nz": "[nz]"}, "[sharpness]"
WHERE_FLAT = dict(zip((*NORMAL.values(), SHARPNESS), (1.0, 0.0, 0.0, 0.0), strict=True))


class Sum(NamedTuple):
    """Over a family. To the tree around it this is one symbol, so no tree grows with a family's size."""

    family: str
    term: Expression


class Node:
    """An operation and its operands. Equal nodes have equal digests, in every process."""

    def __init__(self, operation: Operation, *operands: Expression) -> None:
        self.operation, self.operands = operation, operands
        self.symbols: frozenset[Symbol] = frozenset().union(*map(symbols, operands))
        self.digest = hashlib.blake2b(repr((operation.code, operands)).encode(), digest_size=16).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"{self.operation.in_numpy}#{self.digest}"

    @cached_property
    def steps(self) -> list[tuple[Expression, list[int], list[int]]]:
        """Each distinct part after its operands; with their places, and those of them needed no more."""
        places: dict[Expression, int] = {}
        waiting: list[Expression] = [self]  # not by recursion: a + b + ... may be thousands deep
        while waiting:
            if missing := [x for x in _operands(waiting[-1]) if x not in places]:
                waiting += reversed(missing)
            else:
                places.setdefault(waiting.pop(), len(places))
        inputs = [[places[x] for x in _operands(part)] for part in places]
        last_use = {place: step for step, own in enumerate(inputs) for place in own}
        return [
            (part, own, [place for place in own if last_use[place] == step])
            for step, (part, own) in enumerate(zip(places, inputs, strict=True))
        ]


Symbol = str | Sum  # a name is that of a variable or of a parameter
Expression = float | Symbol | Node
Apply = Callable[[Operation, Sequence[Any]], Any]
Counts = Mapping[str, int | None]  # each field's name with None, and each family's with its size


def fold(expression: Expression, value_of: Callable[[Symbol], Any], apply: Apply) -> Any:
    """The value of an expression in some arithmetic. A part that occurs twice is worked out once.

    `value_of` gives the value of a symbol, and `apply` does an operation on its operands' values. A number
    reaches it as a float. In a simplified expression, ADD and MULTIPLY may have more than two operands.
    """
    values: list[Any] = []
    for part, operands, spent in expression.steps if isinstance(expression, Node) else [(expression, [], [])]:
        if isinstance(part, Node):
            values.append(apply(part.operation, [values[place] for place in operands]))
        else:
            values.append(value_of(part) if isinstance(part, Symbol) else part)
        for place in spent:  # it may be a large array
            values[place] = None
    return values[-1]


def symbols(expression: Expression) -> frozenset[Symbol]:
    """Those outside any sum, and the sums."""
    if isinstance(expression, Node):
        return expression.symbols
    return frozenset([expression] if isinstance(expression, Symbol) else [])


def sums(expression: Expression) -> list[Sum]:
    return sorted((symbol for symbol in symbols(expression) if isinstance(symbol, Sum)), key=repr)


def names(expression: Expression) -> frozenset[str]:
    """All that appear, also in sums. Those name their families, and perhaps i."""
    found = {symbol for symbol in symbols(expression) if isinstance(symbol, str)}
    for family, term in sums(expression):
        found |= {family, *("i" if name == EACH_NUMBER else name for name in names(term) - {EACH})}
    return frozenset(found)


def member_names(name: str, count: int | None) -> tuple[str, ...]:
    """Of a family with this count, or with None of a single field."""
    return (name,) if count is None else tuple(f"{name}{i}" for i in range(1, count + 1))


def members_of(counts: Counts) -> tuple[str, ...]:
    return tuple(member for name, count in counts.items() for member in member_names(name, count))


def _operands(expression: Expression) -> tuple[Expression, ...]:
    return expression.operands if isinstance(expression, Node) else ()
