"""Expressions in the fields of one cell, as functions that a kernel can call.

A kernel takes the cells in blocks. `prepare` first works out what all members share in each cell of a block:
other fields, sums over families, and whatever follows from those alone. Then a function gives one member's
value from its own φ, its number, and that.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from distpf.compiled import Kernel, inlined
from distpf.grid.layout import Field

if TYPE_CHECKING:  # sympy is slow to import, and the built-in well does without
    from distpf.physics.symbolic import Algebra, Expr

BLOCK = 2048
PITCH = BLOCK + 8  # of the shared values; being constant, it lets the compiler see that they do not overlap


class Own(NamedTuple):
    """A group's numbers. Its members are rows `first` to `end` of a stack."""

    first: int
    end: int
    a: float
    b: float
    stabilizer: float


class Constants(NamedTuple):
    groups: tuple[Own, ...]
    numbers: tuple[float, ...]  # γ2, and then the defined ones
    root_c0: float
    time: float
    x: Field  # of this rank's cells
    y: Field
    z: Field


class Cellwise(NamedTuple):
    functions: Mapping[int, Sequence[Kernel]]  # of (φ, number, shared, cell, constants), for each group
    identity: str  # determines them
    prepare: Kernel = inlined(lambda shared, first, second, start, size, c: None)  # at the mean of two levels
    slots: int = 0  # that it fills


@inlined
def locate(shared: Field, start: int, size: int, c: Constants) -> None:
    """Fill the first three slots with x, y and z."""
    row, i = divmod(start, c.x.size)
    k, j = divmod(row, c.y.size)
    for cell in range(size):
        shared[cell], shared[PITCH + cell], shared[2 * PITCH + cell] = c.x[i], c.y[j], c.z[k]
        i += 1
        if i == c.x.size:
            i, j, k = 0, (j + 1) % c.y.size, k + (j + 1) // c.y.size


def compiled(algebra: "Algebra", expressions: "Mapping[int, Sequence[Expr]]") -> Cellwise:
    writer = _Writer(algebra)
    sources = {group: [writer.function(group, e) for e in listed] for group, listed in expressions.items()}
    prepare = "\n".join(writer.preparation())
    functions = {group: [_defined(source) for source in listed] for group, listed in sources.items()}
    return Cellwise(functions, repr((sources, prepare)), _defined(prepare), len(writer.slots))


def _defined(source: str) -> Kernel:
    """The text is sympy's print of a checked expression; nothing that a user wrote is in it."""
    names = {"math": math, "locate": locate}
    exec(source, names)
    return inlined(names["function"])  # type: ignore[arg-type]


class _Writer:
    def __init__(self, algebra: "Algebra") -> None:
        from distpf.physics import symbolic

        self._algebra, self._on = algebra, symbolic
        self._is_alone = [len(group.members) for group in algebra.groups] == [1]
        self.slots: dict[Any, int] = {}
        self._places = list(symbolic.AXES.values())
        self._needs_places = False

    def function(self, group: int, expression: "Expr") -> str:
        on, algebra = self._on, self._algebra
        if not algebra.groups[group].count and (self._is_alone or not algebra.is_whole(expression)):
            expression = expression.xreplace({algebra.member(group): on.OWN})
        lines, (value,) = self._printed([self._hoisted(expression, bool(algebra.groups[group].count))])
        return "\n    ".join(["def function(u, i, shared, cell, c):", *lines, f"return float({value})"])

    def preparation(self) -> Iterator[str]:
        """Each loop is short and plain, so that it vectorises."""
        algebra = self._algebra
        derived = [e for e in self.slots if not e.is_Symbol]
        for expression in derived:
            self._share_symbols(expression)
        sums = [symbol for symbol in self.slots if symbol in algebra.sums]
        for symbol in sums:
            self._share_symbols(algebra.sums[symbol][1])

        yield "def function(shared, first, second, start, size, c):\n    pass"
        if self._needs_places:
            yield "    locate(shared, start, size, c)"
        for symbol in (symbol for symbol in self.slots if symbol in algebra.named):
            group, place = algebra.named[symbol]
            yield f"    member = c.groups[{group}].first + {place}"
            yield "    one, other = first[member, start:], second[member, start:]"
            yield from _loop(1, [f"{self._slot(symbol)} = 0.5 * (one[cell] + other[cell])"])
        for group in sorted({algebra.sums[symbol][0] for symbol in sums}):
            own = [symbol for symbol in sums if algebra.sums[symbol][0] == group]
            lines, values = self._printed([algebra.sums[symbol][1] for symbol in own])
            yield from _loop(1, [f"{self._slot(symbol)} = 0.0" for symbol in own])
            yield f"    for member in range(c.groups[{group}].first, c.groups[{group}].end):"
            yield f"        j = float(member - c.groups[{group}].first + 1)"
            yield "        one, other = first[member, start:], second[member, start:]"
            additions = [
                f"{self._slot(symbol)} += {value}" for symbol, value in zip(own, values, strict=True)
            ]
            yield from _loop(2, ["v = 0.5 * (one[cell] + other[cell])", *lines, *additions])
        if derived:
            lines, values = self._printed(derived)
            yield from _loop(
                1, [*lines, *(f"{self._slot(e)} = {v}" for e, v in zip(derived, values, strict=True))]
            )

    def _hoisted(self, expression: "Expr", is_repeated: bool) -> "Expr":
        """What does not depend on the member is worked out once for them all."""
        on = self._on
        if not expression.has(on.OWN, on.NUMBER):
            if self._is_alone or not self._varying(expression):
                return self._share_symbols(expression)
            return self._named(expression)
        if not is_repeated or not (expression.is_Add or expression.is_Mul or expression.func is on.sympy.Abs):
            return self._share_symbols(expression)
        if expression.func is on.sympy.Abs:
            return on.sympy.Abs(self._hoisted(expression.args[0], True), evaluate=False)
        shared, own = expression.as_independent(on.OWN, on.NUMBER, as_Add=expression.is_Add)
        parts = (shared, *expression.func.make_args(own))
        return expression.func(*(self._hoisted(part, True) for part in parts))

    def _varying(self, expression: "Expr") -> list["Expr"]:
        known = (*self._algebra.named, *self._algebra.sums, *self._places)
        return [symbol for symbol in known if expression.has(symbol)]

    def _share_symbols(self, expression: "Expr") -> "Expr":
        return expression.xreplace({symbol: self._named(symbol) for symbol in self._varying(expression)})

    def _named(self, expression: "Expr") -> "Expr":
        self.slots = self.slots or {symbol: place for place, symbol in enumerate(self._places)}
        self.slots.setdefault(expression, len(self.slots))
        self._needs_places |= expression in self._places
        return self._on.real(self._slot(expression))

    def _slot(self, expression: "Expr") -> str:
        return f"shared[{self.slots[expression] * PITCH} + cell]"

    def _printed(self, expressions: list["Expr"]) -> tuple[list[str], list[str]]:
        """Assignments of what they have in common, and their values."""
        on, algebra = self._on, self._algebra
        names = {symbol: f"c.numbers[{place}]" for place, symbol in enumerate(algebra.parameters, 1)}
        names |= {symbol: f"c.groups[{g}].{name}" for (g, name), symbol in algebra.constants.items()}
        symbols = {symbol: on.real(name) for symbol, name in (names | {on.TIME: "c.time"}).items()}
        common, values = on.sympy.cse([self._share_symbols(e).xreplace(symbols) for e in expressions])
        return [f"{name} = {on.sympy.pycode(e)}" for name, e in common], [on.sympy.pycode(e) for e in values]


def _loop(depth: int, lines: list[str]) -> Iterator[str]:
    yield "    " * depth + "for cell in range(size):"
    yield from ("    " * (depth + 1) + line for line in lines)
