"""Expressions in the fields of one cell, as functions that a kernel can call.

A kernel takes the cells in blocks. `prepare` first works out what all members share in each cell of a block:
other fields, sums over families, and whatever follows from those alone. Then a function gives one member's
value from its own φ, its number, and that.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from distpf.compiled import Kernel, inlined
from distpf.expressions.operations import ADD, MULTIPLY
from distpf.expressions.source import NAMESPACE, printed
from distpf.expressions.tree import EACH, EACH_NUMBER, WHERE_FLAT, Expression, Node, Sum, Symbol, symbols
from distpf.grid.layout import Field
from distpf.kernels.entries import BLOCK, CHUNK, Entries, collect, patches_in, spread
from distpf.lanes import WIDTH
from distpf.model import FieldGroup, Model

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
    numbers: tuple[float, ...]  # the model's parameters
    root_c0: float
    time: float
    x: Field  # of this rank's cells
    y: Field
    z: Field
    entries: Entries | None  # of a sparse family


class Cellwise(NamedTuple):
    functions: Mapping[int, Sequence[Kernel]]  # of (φ, number, shared, cell, constants), for each group
    identity: str  # determines them
    prepare: Kernel = inlined(lambda shared, first, second, start, size, c: None)  # at the mean of two levels
    slots: int = 0  # that it fills
    sparse: tuple[int, tuple[int, ...]] = (
        -1,
        (),
    )  # the sparse group, and where the slots start that it reads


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


def own_number(group: FieldGroup, name: str) -> str:
    """The symbol for one of a group's numbers in `Own`."""
    return f"{group.name}.{name}"


def compiled(
    model: Model, own: Mapping[int, Sequence[Expression]], *common: Expression, is_directed: bool = False
) -> Cellwise:
    """`own` has simplified expressions for each group, by its place in the model.

    The `common` ones are the same for all members, and are worked out once. They come first in each group.
    If it `is_directed`, each function takes one more argument: the member's normal and sharpness.
    """
    writer = _Writer(model)
    sources = {
        place: [
            writer.function(model.groups[place], e, n < len(common), is_directed)
            for n, e in enumerate((*common, *listed))
        ]
        for place, listed in own.items()
    }
    prepare = "\n".join(writer.preparation())
    functions = {place: [_defined(source) for source in listed] for place, listed in sources.items()}
    values = Cellwise(functions, repr((sources, prepare)), _defined(prepare), len(writer.slots))
    for place in (place for place in own if model.groups[place].is_sparse):
        sparse = place, _slots_in(sources[place][len(common) :])
        return values._replace(identity=repr((values.identity, sparse)), sparse=sparse)
    return values


def _slots_in(lines: Sequence[str]) -> tuple[int, ...]:
    """Where each starts. There is always one, since a kernel cannot loop over an empty tuple."""
    return tuple(sorted({int(start) for start in re.findall(r"shared\[(\d+)", "".join(lines))} or {0}))


@cache
def _defined(source: str) -> Kernel:
    """The text is printed from a checked tree; nothing that a user wrote is in it."""
    names: dict[str, Any] = NAMESPACE | {
        each.__name__: each for each in (locate, patches_in, spread, collect)
    }
    exec(source, names)
    return inlined(names["function"])


class _Writer:
    def __init__(self, model: Model) -> None:
        self._model, self._is_alone = model, len(model.members) == 1
        self.slots: dict[Expression, int] = {}
        self._needs_places = False
        self._uniform: dict[Symbol, str] = {"t": "c.time"}  # the code for what is the same in every cell
        self._uniform |= {name: f"c.numbers[{place}]" for place, name in enumerate(model.parameters)}
        for place, group in enumerate(model.groups):
            self._uniform |= {own_number(group, name): f"c.groups[{place}].{name}" for name in Own._fields}

    def function(self, group: FieldGroup, expression: Expression, is_common: bool, is_directed: bool) -> str:
        own: dict[Symbol, str] = {group.name: "u", "i": "i"} if self._is_alone or not is_common else {}
        own |= {symbol: f"normal[{axis}]" for axis, symbol in enumerate(WHERE_FLAT)}

        @cache
        def hoisted(part: Expression) -> Expression:
            """What does not depend on the member is worked out once for them all, and read as a symbol."""
            if not isinstance(part, Node) or self._is_alone or part.symbols <= self._uniform.keys():
                return part
            if part.symbols.isdisjoint(own):
                own[symbol := repr(part)] = self._slot(part)
                return symbol
            if not group.count:
                return part
            operands = list(part.operands)
            shared = [x for x in operands if symbols(x).isdisjoint(own)]
            if part.operation in (ADD, MULTIPLY) and len(shared) > 1:
                operands = [Node(part.operation, *shared), *(x for x in operands if x not in shared)]
            return Node(part.operation, *map(hoisted, operands))

        lines, (value,) = self._printed([hoisted(expression)], own)
        more = ", normal" * is_directed
        return "\n    ".join([f"def function(u, i, shared, cell, c{more}):", *lines, f"return {value}"])

    def preparation(self) -> Iterator[str]:
        """Each loop is short and plain, so that it vectorises. Printing one may ask for more slots."""
        last = self._filling([e for e in self.slots if isinstance(e, Node)], "=")
        sums = {
            place: (own, self._filling(own, "=" if group.is_sparse else "+="))
            for place, group in enumerate(self._model.groups)
            if (own := [e for e in self.slots if isinstance(e, Sum) and e.family == group.name])
        }
        yield "def function(shared, first, second, start, size, c):\n    pass"
        if self._needs_places:
            yield "    locate(shared, start, size, c)"
        for place, group in enumerate(self._model.groups):
            for row in (row for row, name in enumerate(group.members) if name in self.slots):
                yield f"    member = c.groups[{place}].first + {row}"
                yield "    one, other = first[member, start:], second[member, start:]"
                yield from _loop(1, [f"{self._slot(group.members[row])} = 0.5 * (one[cell] + other[cell])"])
        for place, (own, lines) in sums.items():
            yield from _loop(1, [f"{self._slot(one)} = 0.0" for one in own])
            if self._model.groups[place].is_sparse:
                yield from _over_entries(place, _slots_in([self._slot(one) for one in own]), lines)
                continue
            yield f"    for member in range(c.groups[{place}].first, c.groups[{place}].end):"
            yield f"        j = float(member - c.groups[{place}].first + 1)"
            yield "        one, other = first[member, start:], second[member, start:]"
            yield from _loop(2, ["v = 0.5 * (one[cell] + other[cell])", *lines])
        if last:
            yield from _loop(1, last)

    def _filling(self, parts: Sequence[Expression], how: str) -> list[str]:
        """The lines that set the slots of `parts`, or add one member's terms to those of sums."""
        terms = [part.term if isinstance(part, Sum) else part for part in parts]
        lines, values = self._printed(terms, {EACH: "v", EACH_NUMBER: "j"})
        return lines + [
            f"{self._slot(part)} {how} {value}" for part, value in zip(parts, values, strict=True)
        ]

    def _printed(self, parts: list[Expression], local: Mapping[Symbol, str]) -> tuple[list[str], list[str]]:
        return printed(
            parts, lambda symbol: local.get(symbol) or self._uniform.get(symbol) or self._slot(symbol)
        )

    def _slot(self, expression: Expression) -> str:
        self.slots = self.slots or {axis: place for place, axis in enumerate("xyz")}
        self._needs_places |= expression in ("x", "y", "z")
        return f"shared[{self.slots.setdefault(expression, len(self.slots)) * PITCH} + cell]"


def _over_entries(place: int, sums: tuple[int, ...], lines: list[str]) -> Iterator[str]:
    """The lines work out the terms of the sums, for a chunk of entries as if they were cells."""
    read = tuple(slot for slot in _slots_in(lines) if slot not in sums)
    yield f"    of_cells, shared, member = shared, c.entries.wide[0], c.groups[{place}].first"
    yield "    low, high = patches_in(start, c.entries)"
    yield f"    for patch in range(low, high, {CHUNK}):"
    yield f"        end = min(patch + {CHUNK}, high)"
    if read:
        yield f"        spread(shared, of_cells, {read}, start, patch, end, c.entries)"
    yield f"        one, other = first[member, {WIDTH} * patch :], second[member, {WIDTH} * patch :]"
    yield from _loop(2, ["v = 0.5 * (one[cell] + other[cell])", *lines], f"{WIDTH} * (end - patch)")
    yield f"        collect(of_cells, shared, {sums}, start, patch, end, c.entries)"
    yield "    shared = of_cells"


def _loop(depth: int, lines: list[str], size: str = "size") -> Iterator[str]:
    yield "    " * depth + f"for cell in range({size}):"
    yield from ("    " * (depth + 1) + line for line in lines)
