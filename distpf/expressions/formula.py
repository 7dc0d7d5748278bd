"""A formula from a job file: arithmetic, and nothing that could run code."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

from distpf.expressions.algebra import simplified
from distpf.expressions.operations import ADD, DIVIDE, MULTIPLY, NEGATE, SUBTRACT, Operation
from distpf.expressions.parser import Scope, parse
from distpf.expressions.text import FormulaError
from distpf.expressions.tree import (
    EACH,
    EACH_NUMBER,
    WHERE_FLAT,
    Apply,
    Expression,
    Symbol,
    fold,
    member_names,
    names,
    symbols,
)

if TYPE_CHECKING:
    import numpy as np


class Formula:
    """A checked formula in the given variables, with the definitions of its scope written out.

    `used` holds the variables that appear in it, families and i among them, and `free` those that appear
    outside any sum. `parameters` holds the defined numbers, whose values are no part of `tree`. `constant`
    is the formula's value if no variable appears, and otherwise None.

    One that is undefined for any value of its variables, as 1/0 is, is refused unless it `may_be_undefined`.
    `fault` then says why it is.
    """

    def __init__(
        self,
        text: str,
        variables: Iterable[str],
        scope: Scope = Scope(),  # noqa: B008
        may_be_undefined: bool = False,
    ) -> None:
        self.text, self.families = text, dict(scope.families)
        tree, self.constant, self._numbers, self.definitions, self.fault = parse(
            text, tuple(variables), scope
        )
        if self.fault and not may_be_undefined:
            raise FormulaError(self.fault)
        self._take(tree)

    def with_tree(self, tree: Expression) -> Formula:
        """A part of this formula."""
        part = copy.copy(self)
        part._take(tree)
        if not (varying := names(simplified(tree)).difference(self._numbers)):
            part._take(simplified(tree))
        part.constant = None if varying else float(part.evaluate())
        return part

    def _take(self, tree: Expression) -> None:
        self.tree, named = tree, names(tree)
        self.parameters = {name: value for name, value in self._numbers.items() if name in named}
        self.used = named.difference(self._numbers)
        self.free = self.used & symbols(tree)

    @property
    def has_normal(self) -> bool:
        return not self.used.isdisjoint(WHERE_FLAT)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    def evaluate(self, **arrays: Any) -> np.ndarray:
        """The values, in the arguments' broadcast shape; NaN or infinite where the formula is undefined.

        A family has its members along the first axis. Outside a sum it stands for member `i`, from 1.
        """
        import numpy as np

        from distpf.expressions.arrays import in_numpy

        values = {name: np.asarray(array, dtype=float) for name, array in arrays.items()}
        for name in self.families.keys() & values.keys():
            family = values.pop(name)
            values |= zip(member_names(name, len(family)), family, strict=True)
            if name in self.free:
                values[name] = family[int(arrays["i"]) - 1]
        with np.errstate(all="ignore"):
            result = self.interpret(values, in_numpy)
        shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        return np.array(np.broadcast_to(result, shape), dtype=float)

    def interpret(self, values: Mapping[str, Any], apply: Apply) -> Any:
        """The value in the arithmetic that `apply` does, with sums written out over their members.

        `values` has an entry for each variable and member that is needed. It may also replace parameters.
        The normal, unless it is given, is that of a flat field.
        """
        known = {**WHERE_FLAT, **self.parameters, **values}

        def value_of(symbol: Symbol) -> Any:
            if isinstance(symbol, str):
                return known[symbol]
            members = member_names(symbol.family, self.families[symbol.family])
            each = ({**known, EACH: known[name], EACH_NUMBER: float(i)} for i, name in enumerate(members, 1))
            terms = (fold(symbol.term, own.__getitem__, apply) for own in each)  # type: ignore[arg-type]
            return reduce(lambda a, b: apply(ADD, [a, b]), terms)

        return fold(self.tree, value_of, apply)

    def coupled(self, fields: Iterable[str]) -> frozenset[str]:
        """Those of `fields`, each a field or a member, that share a term with another of them."""
        found: set[str] = set()

        def apply(op: Operation, operands: Sequence[Any]) -> set[str]:
            parts = [x if isinstance(x, set) else set() for x in operands]
            a, b = parts[0], set().union(*parts[1:])
            if op in (MULTIPLY, DIVIDE):
                found.update({name for name in a if b - {name}}, {name for name in b if a - {name}})
                if op is DIVIDE and len(b) > 1:
                    found.update(b)
            elif op not in (ADD, SUBTRACT, NEGATE) and len(a | b) > 1:
                found.update(a | b)
            return a | b

        self.interpret(dict.fromkeys(self.used) | {name: {name} for name in fields}, apply)
        return frozenset(found)
