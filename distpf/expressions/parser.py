"""A formula's text, checked against an allow-list and made a tree, definitions and all."""

from __future__ import annotations

import ast
import math
import re
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from distpf.expressions.operations import (
    ADD,
    DIVIDE,
    FUNCTIONS,
    MULTIPLY,
    NEGATE,
    POWER,
    RATE,
    SUBTRACT,
    Operation,
)
from distpf.expressions.tree import EACH, EACH_NUMBER, Expression, Node, Sum
from distpf.spelling import show, suggest

MAX_FORMULA_LENGTH = 2000
MAX_FORMULA_NESTING = 32
MAX_POWER = 100
MAX_EXPANDED_TERMS = 5000  # of a formula with its definitions written out
MAX_EXPANDED_NESTING = 64

_ARITHMETIC: dict[type, Operation] = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "φ": "phi", "ϕ": "phi", "π": "pi"}
)


class Scope(NamedTuple):
    """What a formula may name besides its variables."""

    definitions: tuple[tuple[str, float | str], ...] = ()
    families: tuple[tuple[str, int], ...] = ()  # each with its count
    own: tuple[str, ...] = ()  # the families that may stand outside sum(...), for the member at hand
    has_rates: bool = False


class FormulaError(ValueError):
    """The text is not a formula that distpf accepts."""


class Parsed(NamedTuple):
    tree: Expression  # as it is written, but for arithmetic on plain numbers
    constant: float | None
    parameters: Mapping[str, float]  # the definitions that came out as numbers; in the tree they are names
    definitions: frozenset[str]  # all that went into it


@lru_cache(maxsize=256)  # the members of a sweep share their formulas
def parse(text: str, variables: tuple[str, ...], scope: Scope) -> Parsed:
    parser = _Parser(variables, scope)
    try:
        tree, value, _ = parser.visit(_syntax(text), depth=0)
    except FormulaError as error:
        if not parser.expanding:
            raise
        raise FormulaError(f"in define.{parser.expanding[-1]}, {error}") from None
    return Parsed(tree, value, parser.parameters, frozenset(parser.expanded))


_TOO_DEEP = f"the formula nests more than {MAX_FORMULA_NESTING} levels deep. Simplify it."
_ALLOWED = "A formula may hold numbers, names, + - * / ^, parentheses and function calls."


@lru_cache(maxsize=512)
def _syntax(text: str) -> ast.expr:
    if len(text) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"the formula has {len(text):,} characters and the limit is {MAX_FORMULA_LENGTH:,}. Shorten it."
        )
    source = " ".join(text.translate(_TYPOGRAPHY).lower().split())
    if not source:
        raise FormulaError("the formula is empty. Write one.")
    if stray := re.search(r"[^a-z0-9_.,+\-*/() ]", source):
        raise FormulaError(f"{show(stray[0])} is not allowed. {_ALLOWED}")
    if source.count("(") != source.count(")"):
        raise FormulaError(f"the formula has {source.count('(')} ( and {source.count(')')} ). Balance them.")
    if fortran := re.search(r"\b(\d+\.?\d*)d([+-]?\d+)", source):
        raise FormulaError(f"{fortran[0]} is not a number here. Write {fortran[1]}e{fortran[2]}.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Capitals keep Python from reading the name lambda as its keyword.
            return ast.parse(re.sub(r"\blambda\b", "LAMBDA", source), mode="eval").body
    except (RecursionError, MemoryError):
        raise FormulaError(_TOO_DEEP) from None
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise FormulaError(_TOO_DEEP) from None
        at = (error.offset or len(source)) - 1
        raise FormulaError(
            f"cannot read the formula near {show(source[max(at - 10, 0) : at + 10])}. "
            "Put an operator between every two terms (2*x, not 2x), and a term on each side of it."
        ) from None


class _Piece(NamedTuple):
    tree: Expression
    value: float | None  # if no variable appears
    power: float = 0  # the highest to which it raises a variable


class _Parser:
    """Takes the allowed part of Python's syntax tree, folding constants."""

    def __init__(self, variables: tuple[str, ...], scope: Scope) -> None:
        self.variables, self.own, self._has_rates = variables, scope.own, scope.has_rates
        self.definitions, self.families = dict(scope.definitions), dict(scope.families)
        self.parameters: dict[str, float] = {}
        self.expanding: list[str] = []  # the definitions being read, outermost first
        self.expanded: set[str] = set()
        self._summed: set[str] | None = None  # inside sum(...), the families met so far
        self._terms = self._outer_depth = 0

    def visit(self, node: ast.expr, depth: int) -> _Piece:
        if depth > MAX_FORMULA_NESTING:
            raise FormulaError(_TOO_DEEP)
        self._terms += 1
        if self._terms > MAX_EXPANDED_TERMS or self._outer_depth + depth > MAX_EXPANDED_NESTING:
            self.expanding.clear()  # no one of them is at fault
            raise FormulaError(
                f"with its definitions written out, the formula passes the limit of {MAX_EXPANDED_TERMS:,} "
                f"terms, nested {MAX_EXPANDED_NESTING} deep. Simplify it."
            )
        match node:
            case ast.Constant(value=int() | float() as value):
                return _Piece(number := _finite(float, value), number)
            case ast.Name(id="pi"):
                return _Piece(math.pi, math.pi)
            case ast.Name(id=name) if name.lower() in self.definitions:
                return self._definition(name.lower(), depth)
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
                raise FormulaError(f"only a function's name may stand before (. Is a * missing? {_ALLOWED}")
            case ast.Tuple():
                raise FormulaError("a comma only separates a function's arguments. Write 0.5, not 0,5.")
        raise FormulaError(f"the formula is not plain arithmetic. {_ALLOWED}")

    def _variable(self, name: str) -> str:
        if name in FUNCTIONS or name == "sum":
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

    def _fix(self, name: str) -> str:
        if name == "e":
            return "Write exp(...)."
        if (family := name.rstrip("0123456789")) in self.families:
            return f"The members of {family} are {family}1 to {family}{self.families[family]}."
        return suggest(name, [*self.variables, *self.families, *self.definitions, "pi"])

    def _definition(self, name: str, depth: int) -> _Piece:
        if name in self.expanding:
            circle = " → ".join([*self.expanding[self.expanding.index(name) :], name])
            self.expanding.clear()
            raise FormulaError(f"the definitions go in a circle: {circle}. Write one without the others.")
        self.expanded.add(name)
        if isinstance(value := self.definitions[name], str):
            self.expanding.append(name)
            self._outer_depth += depth + 1
            piece = self.visit(_syntax(value), depth=0)
            self._outer_depth -= depth + 1
            self.expanding.pop()
            if piece.value is None:
                return piece
            value = piece.value
        self.parameters[name] = value
        return _Piece(name, value)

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
        return _Piece(Sum(summed[0], term.tree), None, term.power)

    def _rate(self, arguments: list[ast.expr], depth: int) -> _Piece:
        if not self._has_rates:
            raise FormulaError('rate(...) is only for the source of a field with equation = "diffusion".')
        if self._summed is not None or len(arguments) != 1:
            raise FormulaError("rate takes one argument, and stands outside sum(...). Write rate(sum(...)).")
        self._has_rates = False
        quantity, self._has_rates = self.visit(arguments[0], depth + 1), True
        return (
            _Piece(Node(RATE, quantity.tree), None, quantity.power)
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
        if not base.power or exponent.value is None:
            return _apply(POWER, base, exponent)
        power = base.power * max(abs(exponent.value), 1)
        if power > MAX_POWER:
            raise FormulaError(
                f"the formula has a power of {power:g} and the limit is {MAX_POWER}. Lower it."
            )
        # A number, even if it is a defined one: polynomials stay polynomials.
        return _Piece(Node(POWER, base.tree, exponent.value), None, power)

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> _Piece:
        if name == "sum":
            return self._sum(arguments, depth)
        if name in (*self.variables, *self.families, *self.definitions, "pi"):
            raise FormulaError(f"{name} is not a function. For a product write {name}*(...).")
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
    trees, values, powers = zip(*operands, strict=True)
    if None not in values:
        value = _finite(op.on_floats, *values)
        return _Piece(value if trees == values else Node(op, *trees), value)
    if op is DIVIDE and values[-1] == 0:
        raise FormulaError("the formula divides by zero. Check its constants.")
    return _Piece(Node(op, *trees), None, max(powers))


def _finite(function: Callable[..., float], *operands: Any) -> float:
    try:
        value = float(function(*operands))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise FormulaError(
            "a constant in the formula is not a finite real number. Look for a huge power, "
            "a division by zero, or the root or logarithm of a negative number."
        )
    return value
