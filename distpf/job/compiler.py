"""A formula's text, checked against an allow-list and made a postfix program, definitions and all."""

from __future__ import annotations

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from distpf.job.limits import (
    MAX_EXPANDED_NESTING,
    MAX_EXPANDED_TERMS,
    MAX_FORMULA_LENGTH,
    MAX_FORMULA_NESTING,
    MAX_POWER,
)
from distpf.job.spelling import show, suggest


class Operation(NamedTuple):
    arity: int
    on_floats: Callable[..., float]
    in_numpy: str
    in_sympy: str | None = None  # None: the operator applies to expressions as it does to floats


FUNCTIONS = {
    "abs": Operation(1, abs, "abs", "Abs"),
    "sign": Operation(1, lambda x: (x > 0) - (x < 0), "sign", "sign"),
    "min": Operation(2, min, "minimum", "Min"),
    "max": Operation(2, max, "maximum", "Max"),
    "ln": Operation(1, math.log, "log", "log"),
    "atan2": Operation(2, math.atan2, "arctan2", "atan2"),
    **{
        name: Operation(1, getattr(math, name), re.sub("^a", "arc", name), name)
        for name in "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split()  # noqa: SIM905
    },
}
POWER = Operation(2, math.pow, "power", "Pow")
NEGATE = Operation(1, operator.neg, "negative")
_ARITHMETIC: dict[type, Operation] = {
    ast.Add: Operation(2, operator.add, "add"),
    ast.Sub: Operation(2, operator.sub, "subtract"),
    ast.Mult: Operation(2, operator.mul, "multiply"),
    ast.Div: Operation(2, operator.truediv, "divide"),
}
ADD, SUBTRACT, MULTIPLY, DIVIDE = _ARITHMETIC.values()
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "φ": "phi", "ϕ": "phi", "π": "pi"}
)


class Parameter(NamedTuple):
    """A defined number."""

    name: str
    value: float


class Known(NamedTuple):
    """Arithmetic on defined numbers: its value, and how that follows from them."""

    steps: Program
    value: float


class Sum(NamedTuple):
    family: str
    steps: Program


Instruction = float | str | Parameter | Known | Sum | Operation  # all but an operation push a value
Program = tuple[Instruction, ...]


class Scope(NamedTuple):
    """What a formula may name besides its variables."""

    definitions: tuple[tuple[str, float | str], ...] = ()
    families: tuple[tuple[str, int], ...] = ()  # each with its count
    own: tuple[str, ...] = ()  # the families that may stand outside sum(...), for the member at hand


class FormulaError(ValueError):
    """The text is not a formula that distpf accepts."""


@lru_cache(maxsize=256)  # the members of a sweep share their formulas
def compile_text(text: str, variables: tuple[str, ...], scope: Scope) -> tuple[Program, frozenset[str]]:
    """The program, and the definitions that went into it."""
    compiler = _Compiler(variables, scope)
    try:
        compiler.visit(_parse(text), depth=0)
    except FormulaError as error:
        if not compiler.expanding:
            raise
        raise FormulaError(f"in define.{compiler.expanding[-1]}, {error}") from None
    return tuple(compiler.program), frozenset(compiler.expanded)


def value_of(step: Instruction) -> float | None:
    """The number that `step` pushes, if that is known now."""
    return step if isinstance(step, float) else step.value if isinstance(step, (Parameter, Known)) else None


_TOO_DEEP = f"the formula nests more than {MAX_FORMULA_NESTING} levels deep. Simplify it."
_ALLOWED = "A formula may hold numbers, names, + - * / ^, parentheses and function calls."


@lru_cache(maxsize=512)
def _parse(text: str) -> ast.expr:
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


class _Compiler:
    """Turns the allowed part of Python's syntax tree into a postfix program, folding constants."""

    def __init__(self, variables: tuple[str, ...], scope: Scope) -> None:
        self.variables, self.own = variables, scope.own
        self.definitions, self.families = dict(scope.definitions), dict(scope.families)
        self.program: list[Instruction] = []
        self.expanding: list[str] = []  # the definitions being read, outermost first
        self.expanded: set[str] = set()
        self._summed: set[str] | None = None  # inside sum(...), the families met so far
        self._terms = self._outer_depth = 0

    def visit(self, node: ast.expr, depth: int) -> float:
        """Emit `node`, and return the highest power to which it raises a variable."""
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
                self.program.append(_finite(float, value))
                return 0
            case ast.Name(id="pi"):
                self.program.append(math.pi)
                return 0
            case ast.Name(id=name) if name.lower() in self.definitions:
                return self._definition(name.lower(), depth)
            case ast.Name(id=name):
                self._variable(name.lower())
                return 1
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                power = self.visit(operand, depth + 1)
                if isinstance(sign, ast.USub):
                    self._apply(NEGATE)
                return power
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

    def _variable(self, name: str) -> None:
        if name in FUNCTIONS or name == "sum":
            raise FormulaError(f"{name} needs its argument in parentheses: {name}(...).")
        if name in self.families and self._summed is not None:
            self._summed.add(name)
        elif name in self.families:
            if name not in self.own:
                raise FormulaError(
                    f"{name} is a family, and stands outside sum(...). Write sum({name}^2) or the like, "
                    f"or name one member: {name}1."
                )
        elif name == "i" and (self.families or self.own):
            if self._summed is None and not self.own:
                raise FormulaError("i, a member's number, stands outside sum(...). Move it inside.")
        elif name not in self.variables:
            raise FormulaError(f"{show(name)} is not a name that this formula can use. {self._fix(name)}")
        self.program.append(name)

    def _fix(self, name: str) -> str:
        if name == "e":
            return "Write exp(...)."
        if (family := name.rstrip("0123456789")) in self.families:
            return f"The members of {family} are {family}1 to {family}{self.families[family]}."
        return suggest(name, [*self.variables, *self.families, *self.definitions, "pi"])

    def _definition(self, name: str, depth: int) -> float:
        if name in self.expanding:
            circle = " → ".join([*self.expanding[self.expanding.index(name) :], name])
            self.expanding.clear()
            raise FormulaError(f"the definitions go in a circle: {circle}. Write one without the others.")
        self.expanded.add(name)
        meaning = self.definitions[name]
        if not isinstance(meaning, str):
            self.program.append(Parameter(name, meaning))
            return 0
        self.expanding.append(name)
        self._outer_depth += depth + 1
        power = self.visit(_parse(meaning), depth=0)
        self._outer_depth -= depth + 1
        self.expanding.pop()
        if (value := value_of(self.program[-1])) is not None:
            self.program[-1] = Parameter(name, value)
        return power

    def _sum(self, arguments: list[ast.expr], depth: int) -> float:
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
        start, self._summed = len(self.program), set()
        power = self.visit(arguments[0], depth + 1)
        summed, self._summed = sorted(self._summed), None
        if not summed:
            raise FormulaError(f"sum(...) names no family. Write one in it, as in sum({first}^2).")
        if len(summed) > 1:
            a, b = summed[:2]
            raise FormulaError(
                f"one sum(...) holds two families, {a} and {b}. Give each its own, as in sum({a})*sum({b}), "
                f"or name the members: {a}1*{b}1 + {a}2*{b}2."
            )
        self.program[start:] = [Sum(summed[0], tuple(self.program[start:]))]
        return power

    def _chain(self, node: ast.expr, depth: int) -> float:
        """a + b - c + ... leans left in the tree, but its length is not nesting."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            links.append(node)
            node = node.left
        power = self.visit(node, depth + 1)
        for link in reversed(links):
            power = max(power, self.visit(link.right, depth + 1))
            self._apply(_ARITHMETIC[type(link.op)])
        return power

    def _power(self, node: ast.BinOp, depth: int) -> float:
        base = self.visit(node.left, depth + 1)
        varying = self.visit(node.right, depth + 1)
        exponent = value_of(self.program[-1])
        if base and exponent is not None:
            self.program[-1] = exponent  # even if it is a defined number: polynomials stay polynomials
        power = max(base, varying) if exponent is None else base * max(abs(exponent), 1)
        if power > MAX_POWER:
            raise FormulaError(
                f"the formula has a power of {power:g} and the limit is {MAX_POWER}. Lower it."
            )
        self._apply(POWER)
        return power

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> float:
        if name == "sum":
            return self._sum(arguments, depth)
        if name in (*self.variables, *self.families, *self.definitions, "pi"):
            raise FormulaError(f"{name} is not a function. For a product write {name}*(...).")
        if name not in FUNCTIONS:
            known = sorted([*FUNCTIONS, "sum"] if self.families else FUNCTIONS)
            raise FormulaError(f"{show(name)} is not a known function. {suggest(name, known)}")
        function = FUNCTIONS[name]
        if len(arguments) != function.arity:
            wanted = "one argument" if function.arity == 1 else "two arguments"
            raise FormulaError(
                f"{name} takes {wanted}, not {len(arguments)}. Write decimals as 0.5, not 0,5."
            )
        power = max(self.visit(argument, depth + 1) for argument in arguments)
        self._apply(function)
        return power

    def _apply(self, op: Operation) -> None:
        operands = self.program[-op.arity :]
        values = [value_of(operand) for operand in operands]
        if None not in values:
            value = _finite(op.on_floats, *values)
            is_plain = all(isinstance(operand, float) for operand in operands)
            steps = (step for x in operands for step in (x.steps if isinstance(x, Known) else [x]))
            self.program[-op.arity :] = [value if is_plain else Known((*steps, op), value)]
        elif op is DIVIDE and values[-1] == 0:
            raise FormulaError("the formula divides by zero. Check its constants.")
        else:
            self.program.append(op)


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
