import math

import numpy as np
import pytest
from generated_code import value_in_code

from distpf.expressions import FUNCTIONS, Formula, FormulaError
from distpf.expressions.algebra import derivative, simplified
from distpf.expressions.source import printed


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x^2", 19),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("x**2 - x^2", 0),
        ("x^-1", 1 / 3),
        ("1/2*x", 1.5),
        ("x - 1 - 1", 1),
        (".5*x + 1.", 2.5),
        ("Cos(PI*X)", -1),
        ("2 × π −\n x", 2 * math.pi - 3),
        ("10^200/1e200*x", 3),
        ("+".join(["x"] * 1000), 3000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_arithmetic(text, expected):
    assert Formula(text, "x").evaluate(x=3) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_is_the_same_in_numpy_in_code_and_as_a_constant(name):
    value = 1.3 if name == "acosh" else 0.3
    call = f"{name}(x, 0.7)" if FUNCTIONS[name].arity == 2 else f"{name}(x)"
    formula = Formula(call, "x")
    constant = Formula(call.replace("(x", f"({value}"), "x").constant
    assert formula.evaluate(x=value) == pytest.approx(constant, rel=1e-14)
    assert value_in_code(formula.tree, x=value) == pytest.approx(constant)


def test_the_result_has_the_shape_of_the_arguments():
    x, y = np.zeros((1, 3)), np.zeros((2, 1))
    assert Formula("1", "xy").evaluate(x=x, y=y).tolist() == [[1, 1, 1], [1, 1, 1]]


def test_code_gets_exact_exponents_and_every_digit():
    slopes = [simplified(Formula("phi^2*(1 - phi)^2", ["phi"]).tree)]
    assert sum(line.endswith("** 2") for line in printed(slopes, lambda _: "u")[0]) == 2
    for _ in range(5):
        slopes.append(derivative(slopes[-1], "phi"))
    assert slopes[4:] == [24, 0]
    assert value_in_code(Formula("0.1 + 0.2", ["phi"]).tree) == 0.1 + 0.2


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("", "empty"),
        ("2x", "2*x"),
        ("x +", "a term on each side"),
        ("x(1 - x)", "x*(...)"),
        ("(x)(1 - x)", "x*(...)"),
        ("2(1 - x)", "* missing"),
        ("0,5*x", "0.5"),
        ("1.d-3*x", "1.e-3"),
        ("(x", "Balance"),
        ("sqr(x)", 'Did you mean "sqrt"?'),
        ("cos", "cos(...)"),
        ("max(x)", "two arguments"),
        ("e^x", "exp"),
        ("y", "Choose from: x, pi."),
        ("x²", "^"),
        ("x/0", "zero"),
        ("sqrt(-1)", "finite real"),
        ("1e999", "finite real"),
        ("9^9^9^9", "huge power"),
        ("x^101", "limit is 100"),
        ("((x^20)^20)^20", "limit is 100"),
        ("x+" * 1000 + "x", "limit is 2,000"),
        ("sin(" * 40 + "x" + ")" * 40, "32 levels"),
        ("(" * 500 + "x" + ")" * 500, "32 levels"),
        ("-" * 1990 + "x", "32 levels"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_say_what_to_change(text, fix):
    with pytest.raises(FormulaError) as caught:
        Formula(text, "x")
    assert fix in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "open('PATH', 'w')",
        "x.real",
        "x.conjugate()",
        "print(x)",
        "x if x else x",
        "x and x",
        "sum(x for x in x)",
        "max(*x, x)",
        "x // 2",
        "1j",
        "...",
        "x # the rest would be lost",
    ],
)
def test_python_that_is_not_arithmetic_is_refused(text, tmp_path):
    with pytest.raises(FormulaError):
        Formula(text.replace("PATH", str(tmp_path / "made")), "x")
    assert not list(tmp_path.iterdir())
