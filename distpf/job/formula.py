"""Formulas from a job file: arithmetic, and nothing that could run code.

The text is compiled to a postfix program. numpy and sympy each interpret that program; neither ever sees
the text.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

from distpf.job.compiler import (
    ADD,
    DIVIDE,
    FUNCTIONS,
    MULTIPLY,
    NEGATE,
    POWER,
    SUBTRACT,
    FormulaError,
    Instruction,
    Known,
    Operation,
    Parameter,
    Program,
    Scope,
    Sum,
    compile_text,
    value_of,
)

if TYPE_CHECKING:
    import numpy as np
    import sympy

__all__ = ["FUNCTIONS", "Formula", "FormulaError", "Scope"]

_Apply = Callable[[Operation, list[Any]], Any]


class Formula:
    """A checked formula in the given variables, with the definitions of its scope written out.

    `used` holds the variables that appear in it, families and i among them, and `free` those that appear
    outside any sum. `parameters` holds the defined numbers, whose values are no part of `key`.
    """

    def __init__(self, text: str, variables: Iterable[str], scope: Scope = Scope()) -> None:  # noqa: B008
        self.text = text
        self.variables = tuple(variables)
        self._families = dict(scope.families)
        self._program, self.definitions = compile_text(text, self.variables, scope)
        steps = list(_unfolded(self._program))
        self.used = frozenset(step for step in steps if isinstance(step, str))
        self.free = frozenset(step for step in self._program if isinstance(step, str))
        self.parameters = {step.name: step.value for step in steps if isinstance(step, Parameter)}
        self.key = " ".join(_word(step) for step in steps)

    def __repr__(self) -> str:
        return f"Formula({self.text!r}, {self.variables!r})"

    @property
    def constant(self) -> float | None:
        """The value, if no variable appears."""
        return None if self.used else value_of(self._program[0])

    def evaluate(self, **arrays: Any) -> np.ndarray:
        """The values, in the arguments' broadcast shape; NaN or infinite where the formula is undefined.

        A family has its members along the first axis. Outside a sum it stands for member `i`, from 1.
        """
        import numpy as np

        values = {name: np.asarray(array, dtype=float) for name, array in arrays.items()}
        members = {name: values.pop(name) for name in self._families if name in values}
        for name, family in members.items():
            values |= {f"{name}{i}": member for i, member in enumerate(family, 1)}
            if name in self.free:
                values[name] = family[int(arrays["i"]) - 1]

        def apply(op: Operation, operands: list[Any]) -> Any:
            return getattr(np, op.in_numpy)(*operands)

        with np.errstate(all="ignore"):
            result = self.interpret(values, apply)
        shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        return np.array(np.broadcast_to(result, shape), dtype=float)

    def interpret(self, values: Mapping[str, Any], apply: _Apply) -> Any:
        """The value in another arithmetic, which `apply` does. Sums are written out over their members."""
        return self._interpret(self._program, {**values, **self.parameters}, apply)

    def to_sympy(self) -> sympy.Expr:
        """Variables and parameters are real symbols. A sum is `Function("sum")` of its family's symbol."""
        import sympy

        def number(value: Any, is_exponent: bool = False) -> sympy.Expr:
            if not isinstance(value, float):
                return value
            # Exact exponents keep polynomials and roots recognisable. 17 digits print a double in full.
            return (
                sympy.Rational(value) if is_exponent and (2 * value).is_integer() else sympy.Float(value, 17)
            )

        def apply(op: Operation, operands: list[Any]) -> sympy.Expr:
            function = getattr(sympy, op.in_sympy) if op.in_sympy else op.on_floats
            return function(*(number(x, op is POWER and i == 1) for i, x in enumerate(operands)))

        def total(step: Sum) -> sympy.Expr:
            term = self._interpret(step.steps, symbols, apply)
            if term.has(symbols[step.family]):
                return sympy.Function("sum")(term)
            numbers = range(1, self._families[step.family] + 1)  # the family has cancelled out
            return sympy.Add(*(term.subs(sympy.Symbol("i", real=True), i) for i in numbers))

        symbols = {name: sympy.Symbol(name, real=True) for name in (*self.used, *self.parameters)}
        return number(self._interpret(self._program, symbols, apply, total))

    def fold(self, values: Mapping[str, Any], apply: _Apply) -> Any:
        """In any arithmetic, which `apply` does.

        A family stands for all its members, so a sum has one term.
        """

        def total(step: Sum) -> Any:
            return apply(
                MULTIPLY, [self._interpret(step.steps, known, apply), float(self._families[step.family])]
            )

        known = {**values, **self.parameters}
        return self._interpret(self._program, known, apply, total)

    def coupled(self, fields: Iterable[str]) -> frozenset[str]:
        """Those of `fields`, each a field or a member, that share a term with another of them."""
        found: set[str] = set()

        def apply(op: Operation, operands: list[Any]) -> set[str]:
            parts = [x if isinstance(x, set) else set() for x in operands]
            a, b = parts[0], parts[-1]
            if op in (MULTIPLY, DIVIDE):
                found.update({name for name in a if b - {name}}, {name for name in b if a - {name}})
                if op is DIVIDE and len(b) > 1:
                    found.update(b)
            elif op not in (ADD, SUBTRACT, NEGATE) and len(a | b) > 1:
                found.update(a | b)
            return a | b

        values = dict.fromkeys((*self.used, *self.parameters)) | {name: {name} for name in fields}
        self._interpret(self._program, values, apply)
        return frozenset(found)

    def _interpret(
        self,
        program: Program,
        values: Mapping[str, Any],
        apply: _Apply,
        total: Callable[[Sum], Any] | None = None,
    ) -> Any:
        """Unless `total` is given, a sum is written out over its members."""
        stack: list[Any] = []
        for step in program:
            if isinstance(step, Operation):
                stack[-step.arity :] = [apply(step, stack[-step.arity :])]
            elif isinstance(step, Sum):
                stack.append(total(step) if total else self._add_up(step, values, apply))
            elif isinstance(step, Known):
                stack.append(self._interpret(step.steps, values, apply))
            elif isinstance(step, Parameter):
                stack.append(values[step.name])
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]

    def _add_up(self, step: Sum, values: Mapping[str, Any], apply: _Apply) -> Any:
        name = step.family
        terms = (
            self._interpret(step.steps, {**values, name: values[f"{name}{i}"], "i": float(i)}, apply)
            for i in range(1, self._families[name] + 1)
        )
        return reduce(lambda a, b: apply(ADD, [a, b]), terms)


def _unfolded(program: Program) -> Iterator[Instruction]:
    for step in program:
        if isinstance(step, (Known, Sum)):
            yield from _unfolded(step.steps)
        if not isinstance(step, Known):
            yield step


def _word(step: Instruction) -> str:
    if isinstance(step, Operation):
        return f"{step.in_numpy}()"
    if isinstance(step, Sum):
        return "sum()"
    return f"${step.name}" if isinstance(step, Parameter) else str(step)
