"""Formulas from a job file: arithmetic, and nothing that could run code.

The text is parsed, checked against an allow-list and kept as a postfix program. numpy and sympy each
interpret that program; neither ever sees the text.
"""

from __future__ import annotations

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from distpf.job.limits import MAX_FORMULA_LENGTH, MAX_FORMULA_NESTING, MAX_POWER
from distpf.job.spelling import show, suggest

if TYPE_CHECKING:
    import numpy as np
    import sympy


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
_POWER = Operation(2, math.pow, "power", "Pow")
_NEGATE = Operation(1, operator.neg, "negative")
_ARITHMETIC: dict[type, Operation] = {
    ast.Add: Operation(2, operator.add, "add"),
    ast.Sub: Operation(2, operator.sub, "subtract"),
    ast.Mult: Operation(2, operator.mul, "multiply"),
    ast.Div: Operation(2, operator.truediv, "divide"),
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "φ": "phi", "ϕ": "phi", "π": "pi"}
)

Instruction = float | str | Operation  # push a constant, push a variable, or apply an operation


class FormulaError(ValueError):
    """The text is not a formula that distpf accepts."""


class Formula:
    """A checked formula in the given variables. `used` holds those that appear in it."""

    def __init__(self, text: str, variables: Iterable[str]) -> None:
        self.text = text
        self.variables = tuple(variables)
        self._program = _compile(text, self.variables)
        self.used = frozenset(step for step in self._program if isinstance(step, str))

    def __repr__(self) -> str:
        return f"Formula({self.text!r}, {self.variables!r})"

    @property
    def constant(self) -> float | None:
        """The value, if no variable appears."""
        first = self._program[0]
        return first if isinstance(first, float) and not self.used else None

    def evaluate(self, **arrays: Any) -> np.ndarray:
        """The values, in the arguments' broadcast shape; NaN or infinite where the formula is undefined."""
        import numpy as np

        values = {name: np.asarray(array, dtype=float) for name, array in arrays.items()}
        with np.errstate(all="ignore"):
            result = self._interpret(values, lambda op, operands: getattr(np, op.in_numpy)(*operands))
        shape = np.broadcast_shapes(*(value.shape for value in values.values()))
        return np.array(np.broadcast_to(result, shape), dtype=float)

    def to_sympy(self) -> sympy.Expr:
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
            return function(*(number(x, op is _POWER and i == 1) for i, x in enumerate(operands)))

        return number(self._interpret({name: sympy.Symbol(name, real=True) for name in self.used}, apply))

    def _interpret(self, values: dict[str, Any], apply: Callable[[Operation, list[Any]], Any]) -> Any:
        stack: list[Any] = []
        for step in self._program:
            if isinstance(step, Operation):
                stack[-step.arity :] = [apply(step, stack[-step.arity :])]
            else:
                stack.append(values[step] if isinstance(step, str) else step)
        return stack[0]


@lru_cache(maxsize=256)  # the members of a sweep share their formulas
def _compile(text: str, variables: tuple[str, ...]) -> tuple[Instruction, ...]:
    compiler = _Compiler(variables)
    compiler.visit(_parse(text), depth=0)
    return tuple(compiler.program)


_TOO_DEEP = f"the formula nests more than {MAX_FORMULA_NESTING} levels deep. Simplify it."
_ALLOWED = "A formula may hold numbers, names, + - * / ^, parentheses and function calls."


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
            return ast.parse(source, mode="eval").body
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

    def __init__(self, variables: tuple[str, ...]) -> None:
        self.variables = variables
        self.program: list[Instruction] = []

    def visit(self, node: ast.expr, depth: int) -> float:
        """Emit `node`, and return the highest power to which it raises a variable."""
        if depth > MAX_FORMULA_NESTING:
            raise FormulaError(_TOO_DEEP)
        match node:
            case ast.Constant(value=int() | float() as value):
                self._push(float, value)
                return 0
            case ast.Name(id="pi"):
                self.program.append(math.pi)
                return 0
            case ast.Name(id=name):
                self._variable(name)
                return 1
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() as sign, operand=operand):
                power = self.visit(operand, depth + 1)
                if isinstance(sign, ast.USub):
                    self._apply(_NEGATE)
                return power
            case ast.BinOp(op=ast.Pow()):
                return self._power(node, depth)
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self._chain(node, depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, depth)
            case ast.Call():
                raise FormulaError(f"only a function's name may stand before (. Is a * missing? {_ALLOWED}")
            case ast.Tuple():
                raise FormulaError("a comma only separates a function's arguments. Write 0.5, not 0,5.")
        raise FormulaError(f"the formula is not plain arithmetic. {_ALLOWED}")

    def _variable(self, name: str) -> None:
        if name in FUNCTIONS:
            raise FormulaError(f"{name} needs its argument in parentheses: {name}(...).")
        if name not in self.variables:
            fix = "Write exp(...)." if name == "e" else suggest(name, [*self.variables, "pi"])
            raise FormulaError(f"{show(name)} is not a name that this formula can use. {fix}")
        self.program.append(name)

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
        exponent = self.program[-1]
        power = base * max(abs(exponent), 1) if isinstance(exponent, float) else max(base, varying)
        if power > MAX_POWER:
            raise FormulaError(
                f"the formula has a power of {power:g} and the limit is {MAX_POWER}. Lower it."
            )
        self._apply(_POWER)
        return power

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> float:
        if name in (*self.variables, "pi"):
            raise FormulaError(f"{name} is not a function. For a product write {name}*(...).")
        if name not in FUNCTIONS:
            raise FormulaError(f"{show(name)} is not a known function. {suggest(name, sorted(FUNCTIONS))}")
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
        if all(isinstance(operand, float) for operand in operands):
            del self.program[-op.arity :]
            self._push(op.on_floats, *operands)
        elif op is _ARITHMETIC[ast.Div] and operands[-1] == 0:
            raise FormulaError("the formula divides by zero. Check its constants.")
        else:
            self.program.append(op)

    def _push(self, function: Callable[..., float], *operands: Any) -> None:
        try:
            value = float(function(*operands))
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise FormulaError(
                "a constant in the formula is not a finite real number. Look for a huge power, "
                "a division by zero, or the root or logarithm of a negative number."
            )
        self.program.append(value)
