"""A source with rate(...) in it, taken apart into  rest + Σ factor × rate(quantity)."""

from collections.abc import Sequence
from typing import NamedTuple

from distpf.expressions.algebra import derivative, simplified
from distpf.expressions.formula import Formula
from distpf.expressions.operations import RATE, Operation
from distpf.expressions.text import FormulaError
from distpf.expressions.tree import Expression, Node, fold, symbols


class Rate(NamedTuple):
    factor: Formula
    quantity: Formula


def split_rates(source: Formula) -> tuple[Formula, tuple[Rate, ...]]:
    standing_for: dict[Expression, str] = {}

    def named(operation: Operation, operands: Sequence[Expression]) -> Expression:
        if operation is RATE:
            return standing_for.setdefault(operands[0], f"[rate {len(standing_for)}]")
        return Node(operation, *operands)

    tree = fold(source.tree, lambda symbol: symbol, named)
    if not standing_for:
        return source, ()
    rates, whole = set(standing_for.values()), simplified(tree)
    if any(symbols(derivative(whole, rate)) & rates for rate in rates) or _is_switched(whole, rates):
        raise FormulaError("rate(...) may only be added, or multiplied by something that has no rate.")

    rest = fold(tree, lambda symbol: 0.0 if symbol in rates else symbol, named)
    return source.with_tree(rest), tuple(
        Rate(source.with_tree(derivative(whole, rate)), source.with_tree(quantity))
        for quantity, rate in standing_for.items()
    )


def _is_switched(whole: Expression, rates: set[str]) -> bool:
    """A jump has no slope, so derivatives alone do not show it."""
    steps = whole.steps if isinstance(whole, Node) else []
    nodes = (part for part, _, _ in steps if isinstance(part, Node))
    return any(set(node.operation.partials) == {"0"} and node.symbols & rates for node in nodes)
