"""All that distpf knows of each operation. A new function is one more row of `FUNCTIONS`."""

import math
import operator
from collections.abc import Callable
from typing import NamedTuple


class Operation(NamedTuple):
    in_numpy: str
    on_floats: Callable[..., float]
    code: str  # for numba, with a place for each operand
    partials: tuple[str, ...]  # along each operand, as formulas in the operands a and b

    @property
    def arity(self) -> int:
        return len(self.partials)


def _of_math(name: str, *partials: str) -> tuple[str, Operation]:
    in_numpy = f"arc{name[1:]}" if name.startswith("a") else name
    places = ", ".join(["{}"] * len(partials))
    return name, Operation(in_numpy, getattr(math, name), f"math.{name}({places})", partials)


ADD = Operation("add", operator.add, "{} + {}", ("1", "1"))
SUBTRACT = Operation("subtract", operator.sub, "{} - {}", ("1", "-1"))
MULTIPLY = Operation("multiply", operator.mul, "{} * {}", ("b", "a"))
DIVIDE = Operation("divide", operator.truediv, "{} / {}", ("1/b", "-a/b^2"))
NEGATE = Operation("negative", operator.neg, "-{}", ("-1",))
POWER = Operation("power", math.pow, "{} ** {}", ("b*a^(b - 1)", "a^b*log(a)"))
RATE = Operation("positive", operator.pos, "", ("0",))  # a mark, which `rates.py` takes out before any use

# A condition is 1 or 0, or NaN if what it compares is. STEP(a, b) is that of a > 0, and b at a tie.
STEP = Operation(
    "heaviside",
    lambda a, b: 1.0 if a > 0 else 0.0 if a < 0 else b if a == 0 else math.nan,
    "(1.0 if {0} > 0 else 0.0 if {0} < 0 else {1} if {0} == 0 else nan)",
    ("0", "0"),
)
# The branch not taken may be NaN, so no back end multiplies it by 0. Its slope is a choice of slopes.
CHOOSE = Operation(
    "where",
    lambda holds, a, b: a if holds == 1 else b if holds == 0 else math.nan,
    "({1} if {0} == 1 else {2} if {0} == 0 else nan)",
    ("0", "1", "1"),
)

# Exactly 1 or 0, and 1/2 at a tie. Like any jump it has the slope 0, so a kink carries no force.
_A_LEADS, _B_LEADS = (f"max(0, min(1, 0.5 + sign({gap})))" for gap in ("a - b", "b - a"))

FUNCTIONS = dict(
    [
        ("abs", Operation("abs", abs, "abs({})", ("sign(a)",))),
        (
            "sign",
            Operation(
                "sign", lambda x: (x > 0) - (x < 0), "(0.0 if {0} == 0 else math.copysign(1.0, {0}))", ("0",)
            ),
        ),
        ("min", Operation("minimum", min, "min({}, {})", (_B_LEADS, _A_LEADS))),
        ("max", Operation("maximum", max, "max({}, {})", (_A_LEADS, _B_LEADS))),
        _of_math("atan2", "b/(a^2 + b^2)", "-a/(a^2 + b^2)"),
        _of_math("sqrt", "0.5/sqrt(a)"),
        _of_math("exp", "exp(a)"),
        _of_math("log", "1/a"),
        _of_math("sin", "cos(a)"),
        _of_math("cos", "-sin(a)"),
        _of_math("tan", "1 + tan(a)^2"),
        _of_math("asin", "1/sqrt(1 - a^2)"),
        _of_math("acos", "-1/sqrt(1 - a^2)"),
        _of_math("atan", "1/(1 + a^2)"),
        _of_math("sinh", "cosh(a)"),
        _of_math("cosh", "sinh(a)"),
        _of_math("tanh", "1 - tanh(a)^2"),
        _of_math("asinh", "1/sqrt(a^2 + 1)"),
        _of_math("acosh", "1/sqrt(a^2 - 1)"),
        _of_math("atanh", "1/(1 - a^2)"),
    ]
)
FUNCTIONS["ln"] = FUNCTIONS["log"]
ABS, SQRT = FUNCTIONS["abs"], FUNCTIONS["sqrt"]
