"""A job's formulas, read by Python's parser into sympy.

Every function is analytic between its kinks, also for complex arguments, as `jacobian` needs.
"""

import ast
import operator
import re
from functools import cache, reduce

import numpy as np
import sympy

PLACE_AND_TIME = sympy.symbols("x y z t")
TIME = PLACE_AND_TIME[-1]
NORMAL = sympy.symbols("nx ny nz")


class Side(sympy.Function):
    """sign(), from which all kinks are made. Its jump carries no force."""

    def fdiff(self, argindex=1):
        return sympy.S.Zero


class Choice(sympy.Function):
    """Its second argument where the first is 1, and otherwise its third."""

    def _eval_derivative(self, symbol):
        holds, *branches = self.args
        return Choice(holds, *(branch.diff(symbol) for branch in branches))


def _less(a, b):
    return Side(b - a) * (Side(b - a) + 1) / 2


def _greater(a, b):
    return (a * (1 + Side(a - b)) + b * (1 - Side(a - b))) / 2


def _angle(y, x):
    angle = np.arctan2(np.real(y), np.real(x))
    if np.isrealobj(x + y):
        return angle
    return angle + 1j * np.imag(np.conj(x) * y) / (np.real(x) ** 2 + np.real(y) ** 2)


_SMOOTH = "sqrt exp log ln sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
_FUNCTIONS = {name: getattr(sympy, name) for name in _SMOOTH.split()} | {
    "sign": Side,
    "abs": lambda a: a * Side(a),
    "max": _greater,
    "min": lambda a, b: -_greater(-a, -b),
    "if": Choice,
}
_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: lambda a: 1 - a,
    ast.And: lambda a, b: Choice(a, b, 0),
    ast.Or: lambda a, b: Choice(a, 1, b),
    ast.Lt: _less,
    ast.Gt: lambda a, b: _less(b, a),
    ast.LtE: lambda a, b: 1 - _less(b, a),
    ast.GtE: lambda a, b: 1 - _less(a, b),
}
_IN_NUMPY = [
    {
        "Side": lambda a: np.sign(np.real(a)),
        "Choice": lambda holds, a, b: np.where(np.real(holds) > 0.5, a, b),
        "atan2": _angle,
    },
    "numpy",
]


def _folded(name):
    return name if name == "T" else name.lower().replace("φ", "phi").replace("π", "pi")


@cache
def _parsed(text):
    """Each name gains an underscore, so that `lambda` is one too."""
    names = r"(?<![\w.])(?!(?i:and|or|not)\b)[^\W\d]\w*"
    marked = re.sub(names, lambda name: "_" + _folded(name[0]), " ".join(text.split()))
    return ast.parse(marked.replace("^", "**"), mode="eval").body


@cache
def _compiled(symbols, expressions):
    return sympy.lambdify(symbols, list(expressions), _IN_NUMPY, cse=True, docstring_limit=0)


class Formulas:
    """`members` names all fields and members, and `families` the members of each family."""

    def __init__(self, definitions, members, families):
        self._definitions = {_folded(name): meaning for name, meaning in definitions.items()}
        self._families = families
        self.symbols = {name: sympy.Symbol(f"member{row}") for row, name in enumerate(members)}
        self._speeds = [sympy.Symbol(f"speed{row}") for row in range(len(members))]
        self._names = {**{str(symbol): symbol for symbol in PLACE_AND_TIME}, "pi": sympy.pi, **self.symbols}
        self._names = {str(symbol): symbol for symbol in NORMAL} | self._names
        self._numbers = {}  # kept as symbols: sympy would turn exp(x − 800.5) into 0 × exp(x)
        self._read = []

    def read(self, text, family=None, number=1):
        """In a family's own formula, its name stands for the member of this number."""
        self._read.append(expression := self._expression(_parsed(str(text)), self._bound(family, number)))
        return expression

    def number(self, text):
        return self._value(self.read(text))

    def numbers(self, value):
        """Of a key that holds one, or a list."""
        return [self.number(item) for item in value] if np.ndim(value) else self.number(value)

    def function(self, expressions):
        """Of the place (x, y, z), the time, the members' values and rates, and a normal. It gives a list."""
        symbols = (*self._numbers.values(), *PLACE_AND_TIME, *self.symbols.values(), *self._speeds, *NORMAL)
        compiled, numbers = _compiled(symbols, tuple(expressions)), np.array(list(self._numbers))
        idle = [0.0] * len(self.symbols)
        return lambda place, time, members=idle, speeds=idle, normal=(1.0, 0.0, 0.0): compiled(
            *numbers, *place, time, *members, *speeds, *normal
        )

    @property
    def is_timed(self):
        return any(expression.has(TIME) for expression in self._read)

    def switches(self):
        """Functions of the time alone, at whose zeros a formula jumps or has a kink."""
        arguments = {side.args[0] for expression in self._read for side in expression.atoms(Side)}
        timed = [a for a in arguments if a.free_symbols - set(self._numbers.values()) == {TIME}]
        return [lambda t, f=self.function([a]): f((0, 0, 0), t)[0] for a in timed]  # noqa: B008

    def _bound(self, family, number):
        members = self._families.get(family)
        return {"i": sympy.Integer(number)} | ({family: self.symbols[members[number - 1]]} if members else {})

    def _value(self, expression):
        return float(self.function([expression])((0, 0, 0), 0)[0])

    def _expression(self, node, bound):
        match node:
            case ast.Constant(value) if value == int(value) and value < 100:
                return sympy.Integer(int(value))
            case ast.Constant(value):
                return self._numbers.setdefault(float(value), sympy.Symbol(f"number{len(self._numbers)}"))
            case ast.Name(marked) if marked[1:] in self._definitions:
                return self._expression(_parsed(str(self._definitions[marked[1:]])), bound)
            case ast.Name(marked):
                return (self._names | bound)[marked[1:].lower()]  # a T that is not defined is t
            case ast.UnaryOp(sign, operand):
                return _OPERATORS[type(sign)](self._expression(operand, bound))
            case ast.BinOp(left, ast.Pow(), right):
                return self._expression(left, bound) ** self._exponent(self._expression(right, bound))
            case ast.BinOp(left, sign, right):
                return _OPERATORS[type(sign)](self._expression(left, bound), self._expression(right, bound))
            case ast.BoolOp(word, operands):
                return reduce(_OPERATORS[type(word)], (self._expression(x, bound) for x in operands))
            case ast.Compare(left, signs, others):
                sides = [self._expression(side, bound) for side in (left, *others)]
                links = zip(signs, sides, sides[1:], strict=False)
                return sympy.Mul(*(_OPERATORS[type(sign)](a, b) for sign, a, b in links))
            case ast.Call(ast.Name("_sum"), [term]):
                (family,) = self._families.keys() & self._mentioned(term)
                numbers = range(1, len(self._families[family]) + 1)
                return sympy.Add(*(self._expression(term, self._bound(family, n)) for n in numbers))
            case ast.Call(ast.Name("_rate"), [quantity]):
                return self._rate(self._expression(quantity, bound))
            case ast.Call(ast.Name(marked), arguments):
                return _FUNCTIONS[marked[1:]](*(self._expression(argument, bound) for argument in arguments))
        raise ValueError(f"not a formula: {ast.unparse(node)}")

    def _rate(self, quantity):
        """By the chain rule."""
        moving = zip(self.symbols.values(), self._speeds, strict=True)
        return quantity.diff(TIME) + sum(quantity.diff(member) * speed for member, speed in moving)

    def _exponent(self, expression):
        """A constant one is worked out, or the slope of uᵖ would be p uᵖ/u, which is undefined at 0."""
        if expression.is_Rational or expression.free_symbols - set(self._numbers.values()):
            return expression
        value = self._value(expression)
        return sympy.Integer(int(value)) if value.is_integer() else sympy.Float(value)

    def _mentioned(self, tree):
        names = {node.id[1:] for node in ast.walk(tree) if isinstance(node, ast.Name)}
        meanings = (_parsed(str(self._definitions[name])) for name in names & self._definitions.keys())
        return names.union(*map(self._mentioned, meanings))
