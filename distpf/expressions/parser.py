"""A formula's text, checked against an allow-list and made a tree, definitions and all."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple

from distpf.expressions.operations import (
    ADD,
    CHOOSE,
    DIVIDE,
    FUNCTIONS,
    MULTIPLY,
    NEGATE,
    POWER,
    RATE,
    STEP,
    SUBTRACT,
    Operation,
)
from distpf.expressions.text import ALLOWED, MAX_FORMULA_NESTING, TEMPERATURE, TOO_DEEP, FormulaError, syntax
from distpf.expressions.tree import EACH, EACH_NUMBER, NORMAL, Expression, Node, Sum
from distpf.spelling import show, suggest

MAX_POWER = 100
MAX_EXPANDED_TERMS = 5000  # of a formula with its definitions written out
MAX_EXPANDED_NESTING = 64

_ARITHMETIC: dict[type, Operation] = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE}
# Whether each holds for a rise from left to right, and its value at a tie.
_COMPARISONS: dict[type, tuple[bool, float]] = {
    ast.Lt: (True, 0.0),
    ast.LtE: (True, 1.0),
    ast.Gt: (False, 0.0),
    ast.GtE: (False, 1.0),
}
_NOT_FINITE = (
    "a constant in the formula is not a finite real number. Look for a huge power, "
    "a division by zero, or the root or logarithm of a negative number."
)


class Scope(NamedTuple):
    """What a formula may name besides its variables."""

    definitions: tuple[tuple[str, float | str], ...] = ()
    families: tuple[tuple[str, int], ...] = ()  # each with its count
    own: tuple[str, ...] = ()  # the families that may stand outside sum(...), for the member at hand
    has_rates: bool = False
    normal_axes: int = 0  # those of the grid, if the formula may use the normal


class Parsed(NamedTuple):
    tree: Expression  # as it is written, but for arithmetic on plain numbers
    constant: float | None
    parameters: Mapping[str, float]  # the definitions that came out as numbers; in the tree they are names
    definitions: frozenset[str]  # all that went into it
    fault: str | None  # why it is undefined whatever its variables are


@lru_cache(maxsize=256)  # the members of a sweep share their formulas
def parse(text: str, variables: tuple[str, ...], scope: Scope) -> Parsed:
    parser = _Parser(variables, scope)
    try:
        tree, value, _, fault = parser.visit(syntax(text), depth=0)
    except FormulaError as error:
        if not parser.expanding:
            raise
        raise FormulaError(f"in define.{parser.expanding[-1]}, {error}") from None
    return Parsed(tree, value, parser.parameters, frozenset(parser.expanded), fault)


class _Piece(NamedTuple):
    tree: Expression
    value: float | None  # if no variable appears
    power: float = 0  # the highest to which it raises a variable
    fault: str | None = None  # no error yet, since it may lie in a branch that is not taken


_FALSE, _TRUE = _Piece(0.0, 0.0), _Piece(1.0, 1.0)


class _Parser:
    """Takes the allowed part of Python's syntax tree, folding constants."""

    def __init__(self, variables: tuple[str, ...], scope: Scope) -> None:
        self.variables, self.own, self._has_rates = variables, scope.own, scope.has_rates
        self.definitions, self.families = dict(scope.definitions), dict(scope.families)
        self._normal = [n for n in NORMAL if scope.normal_axes and n not in (*variables, *self.families)]
        self._absent = list(NORMAL)[scope.normal_axes :]
        self.parameters: dict[str, float] = {}
        self.expanding: list[str] = []  # the definitions being read, outermost first
        self.expanded: set[str] = set()
        self._summed: set[str] | None = None  # inside sum(...), the families met so far
        self._terms = self._outer_depth = 0

    def _count(self, depth: int) -> None:
        if depth > MAX_FORMULA_NESTING:
            raise FormulaError(TOO_DEEP)
        self._terms += 1
        if self._terms > MAX_EXPANDED_TERMS or self._outer_depth + depth > MAX_EXPANDED_NESTING:
            self.expanding.clear()  # no one of them is at fault
            raise FormulaError(
                f"with its definitions written out, the formula passes the limit of {MAX_EXPANDED_TERMS:,} "
                f"terms, nested {MAX_EXPANDED_NESTING} deep. Simplify it."
            )

    def visit(self, node: ast.expr, depth: int) -> _Piece:
        self._count(depth)
        match node:
            case ast.Constant(value=int() | float() as value):
                return _constant(float, value)
            case ast.Name(id="pi"):
                return _Piece(math.pi, math.pi)
            case ast.Name(id=name) if name in self.definitions:  # so a defined T is not t
                return self._definition(name, depth)
            case ast.Name(id=name) if name.lower() in self.definitions:
                return self._definition(name.lower(), depth)
            case ast.Name(id=name) if name.lower() in self._normal:
                return self._component(name.lower())
            case ast.Name(id=name):
                return _Piece(self._variable(name.lower()), None, 1)
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                piece = self.visit(operand, depth + 1)
                return _apply(NEGATE, piece) if isinstance(sign, ast.USub) else piece
            case ast.BinOp(op=ast.Pow()):
                return self._power(node, depth)
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self._chain(node, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name.lower(), arguments, depth)
            case ast.Call():
                raise FormulaError(f"only a function's name may stand before (. Is a * missing? {ALLOWED}")
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                raise FormulaError("a condition is not a number. Put it first in if(x < 0, 1, 0).")
            case ast.Tuple():
                raise FormulaError("a comma only separates a function's arguments. Write 0.5, not 0,5.")
        raise FormulaError(f"the formula is not plain arithmetic. {ALLOWED}")

    def _condition(self, node: ast.expr, depth: int) -> _Piece:
        """1 or 0. In `a and b`, b may be undefined where a is false."""
        self._count(depth)
        match node:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _choose(self._condition(operand, depth + 1), _FALSE, _TRUE)
            case ast.BoolOp(op=word, values=operands):
                parts = [self._condition(operand, depth + 1) for operand in operands]
                if isinstance(word, ast.Or):
                    return reduce(lambda a, b: _choose(a, _TRUE, b), parts)
            case ast.Compare(left, signs, others) if all(type(sign) in _COMPARISONS for sign in signs):
                sides, parts = [self.visit(side, depth + 1) for side in (left, *others)], []
                for sign, (a, b) in zip(signs, pairwise(sides), strict=True):
                    rises, at_a_tie = _COMPARISONS[type(sign)]
                    gap = _apply(SUBTRACT, b, a) if rises else _apply(SUBTRACT, a, b)
                    parts.append(_apply(STEP, gap, _Piece(at_a_tie, at_a_tie))._replace(power=0))
            case _:
                raise FormulaError(
                    "if needs a condition first. Compare with <, <=, > or >=: if(x > 0, a, b)."
                )
        return reduce(lambda a, b: _choose(a, b, _FALSE), parts)

    def _choice(self, arguments: list[ast.expr], depth: int) -> _Piece:
        if len(arguments) != 3:
            raise FormulaError(
                f"if takes three arguments, not {len(arguments)}. Write if(x < 0, a, b), and 0.5, not 0,5."
            )
        holds = self._condition(arguments[0], depth + 1)
        return _choose(holds, *(self.visit(branch, depth + 1) for branch in arguments[1:]))

    def _variable(self, name: str) -> str:
        if name in (*FUNCTIONS, "sum", "if"):
            raise FormulaError(f"{name} needs its argument in parentheses: {name}(...).")
        if name in self.families and self._summed is not None:
            self._summed.add(name)
            return EACH
        if name in self.families:
            if name not in self.own:
                raise FormulaError(
                    f"{name} is a family, and stands outside sum(...). Write sum({name}^2) or the like, "
                    f"or name one member: {name}1."
                )
        elif name == "i" and (self.families or self.own):
            if self._summed is not None:
                return EACH_NUMBER
            if not self.own:
                raise FormulaError("i, a member's number, stands outside sum(...). Move it inside.")
        elif name not in self.variables:
            raise FormulaError(f"{show(name)} is not a name that this formula can use. {self._fix(name)}")
        return name

    def _component(self, name: str) -> _Piece:
        if self._summed is not None:
            raise FormulaError(f"{name} is of one member's normal, and stands inside sum(...). Move it out.")
        return _Piece(0.0, 0.0) if name in self._absent else _Piece(NORMAL[name], None, 1)

    def _fix(self, name: str) -> str:
        if name in NORMAL:
            return "The normal is only for `anisotropy` and `mobility`."
        if name == "t" and TEMPERATURE in self.definitions:
            return "It is the time; the defined T is a capital."
        if name == "e":
            return "Write exp(...)."
        if (family := name.rstrip("0123456789")) in self.families:
            return f"The members of {family} are {family}1 to {family}{self.families[family]}."
        return suggest(name, [*self.variables, *self.families, *self.definitions, *self._normal, "pi"])

    def _definition(self, name: str, depth: int) -> _Piece:
        if name in self.expanding:
            circle = " → ".join([*self.expanding[self.expanding.index(name) :], name])
            self.expanding.clear()
            raise FormulaError(f"the definitions go in a circle: {circle}. Write one without the others.")
        self.expanded.add(name)
        fault = None
        if isinstance(value := self.definitions[name], str):
            self.expanding.append(name)
            self._outer_depth += depth + 1
            piece = self.visit(syntax(value), depth=0)
            self._outer_depth -= depth + 1
            self.expanding.pop()
            if (fault := piece.fault) and not fault.startswith("in define."):
                fault = f"in define.{name}, {fault}"
            if piece.value is None:
                return piece._replace(fault=fault)
            value = piece.value
        self.parameters[name] = value
        return _Piece(name, value, 0, fault)

    def _sum(self, arguments: list[ast.expr], depth: int) -> _Piece:
        if not self.families:
            raise FormulaError(
                "sum(...) adds up a family of fields, and this formula can use none. Write the terms with +."
            )
        if len(arguments) != 1:
            raise FormulaError(
                f"sum takes one argument, not {len(arguments)}. Write decimals as 0.5, not 0,5."
            )
        first = next(iter(self.families))
        if self._summed is not None:
            raise FormulaError(
                "one sum(...) stands inside another. Take it out as a factor: over pairs of different "
                f"members, write (sum({first})^2 - sum({first}^2))/2."
            )
        self._summed = set()
        term = self.visit(arguments[0], depth + 1)
        summed, self._summed = sorted(self._summed), None
        if not summed:
            raise FormulaError(f"sum(...) names no family. Write one in it, as in sum({first}^2).")
        if len(summed) > 1:
            a, b = summed[:2]
            raise FormulaError(
                f"one sum(...) holds two families, {a} and {b}. Give each its own, as in sum({a})*sum({b}), "
                f"or name the members: {a}1*{b}1 + {a}2*{b}2."
            )
        return _Piece(Sum(summed[0], term.tree), None, term.power, term.fault)

    def _rate(self, arguments: list[ast.expr], depth: int) -> _Piece:
        if not self._has_rates:
            raise FormulaError('rate(...) is only for the source of a field with equation = "diffusion".')
        if self._summed is not None or len(arguments) != 1:
            raise FormulaError("rate takes one argument, and stands outside sum(...). Write rate(sum(...)).")
        self._has_rates = False
        quantity, self._has_rates = self.visit(arguments[0], depth + 1), True
        return (
            _Piece(Node(RATE, quantity.tree), None, quantity.power, quantity.fault)
            if quantity.value is None
            else _Piece(0.0, 0.0)
        )

    def _chain(self, node: ast.expr, depth: int) -> _Piece:
        """a + b - c + ... leans left in the tree, but its length is not nesting."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            links.append(node)
            node = node.left
        piece = self.visit(node, depth + 1)
        for link in reversed(links):
            piece = _apply(_ARITHMETIC[type(link.op)], piece, self.visit(link.right, depth + 1))
        return piece

    def _power(self, node: ast.BinOp, depth: int) -> _Piece:
        base, exponent = self.visit(node.left, depth + 1), self.visit(node.right, depth + 1)
        if not base.power or exponent.value is None or exponent.fault:
            return _apply(POWER, base, exponent)
        power = base.power * max(abs(exponent.value), 1)
        if power > MAX_POWER:
            raise FormulaError(
                f"the formula has a power of {power:g} and the limit is {MAX_POWER}. Lower it."
            )
        # A number, even if it is a defined one: polynomials stay polynomials.
        return _Piece(Node(POWER, base.tree, exponent.value), None, power, base.fault)

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> _Piece:
        if name == "sum":
            return self._sum(arguments, depth)
        if name == "if":
            return self._choice(arguments, depth)
        if name in (*self.variables, *self.families, *map(str.lower, self.definitions), "pi"):
            is_hidden = name == "rate" and self._has_rates
            other = " For a rate of change, give your own `rate` another name." if is_hidden else ""
            raise FormulaError(f"{name} is not a function. For a product write {name}*(...).{other}")
        if name == "rate":
            return self._rate(arguments, depth)
        if name not in FUNCTIONS:
            known = sorted([*FUNCTIONS, "sum"] if self.families else FUNCTIONS)
            raise FormulaError(f"{show(name)} is not a known function. {suggest(name, known)}")
        function = FUNCTIONS[name]
        if len(arguments) != function.arity:
            wanted = "one argument" if function.arity == 1 else "two arguments"
            raise FormulaError(
                f"{name} takes {wanted}, not {len(arguments)}. Write decimals as 0.5, not 0,5."
            )
        return _apply(function, *(self.visit(argument, depth + 1) for argument in arguments))


def _apply(op: Operation, *operands: _Piece) -> _Piece:
    trees, values, powers, faults = zip(*operands, strict=True)
    fault = next(filter(None, faults), None)
    if None not in values:
        piece = _Piece(math.nan, math.nan, 0, fault) if fault else _constant(op.on_floats, *values)
        return piece if trees == values else piece._replace(tree=Node(op, *trees))
    if op is DIVIDE and values[-1] == 0:
        fault = fault or "the formula divides by zero. Check its constants."
    return _Piece(Node(op, *trees), None, max(powers), fault)


def _choose(holds: _Piece, chosen: _Piece, other: _Piece) -> _Piece:
    """A choice by defined numbers is made here, so that kernels have only the branch that is taken."""
    if holds.value is not None:
        return holds if holds.fault else chosen if holds.value else other
    return _apply(CHOOSE, holds, chosen, other)._replace(fault=holds.fault)


def _constant(function: Callable[..., float], *operands: Any) -> _Piece:
    with suppress(ArithmeticError, ValueError):
        if math.isfinite(value := float(function(*operands))):
            return _Piece(value, value)
    return _Piece(math.nan, math.nan, 0, _NOT_FINITE)
