"""The differentiator, against sympy and where a careless one would give NaN."""

import numpy as np
import pytest
import sympy
from generated_code import value_in_code

from distpf.expressions import FUNCTIONS, Formula, Scope, families
from distpf.expressions.algebra import derivative, simplified


def slopes_at(text, x):
    first = derivative(simplified(Formula(text, "x").tree), "x")
    return [value_in_code(tree, x=x) for tree in (first, derivative(first, "x"))]


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"x*{name}(x^2/3 + {1 + (name == 'acosh')}/5*x + {int(name == 'acosh')})"
            for name in FUNCTIONS
            if FUNCTIONS[name].arity == 1
        ),
        "atan2(x^2, 1 - x) + min(x^3, x) - max(x^3, 2*x)^2",
        "x*log(x) + (1 - x)*log(1 - x) + 3*x*(1 - x)",
        "x^x + 2^x - (x^2)^1.5/(2*x*(1 + x))^3",
        "-(x - 3*(1 - x))/-x + ((x - 1)^3)^-1 + ((x - 1)^2)^0.25",
    ],
)
def test_two_derivatives_agree_with_sympy(text):
    x = sympy.Symbol("x", real=True)
    names = {"x": x, "min": sympy.Min, "max": sympy.Max}
    expected = [sympy.sympify(text, names).diff(x, order).subs(x, 0.4) for order in (1, 2)]
    assert slopes_at(text, 0.4) == pytest.approx(list(map(float, expected)), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x*x*sqrt(x)", [0, 0]),
        ("sqrt(x^2)", [0, 0]),
        ("abs(x)^2", [0, 2]),
        ("x^3/x", [0, 2]),
        ("max(0, x)", [0.5, 0]),
    ],
)
def test_slopes_are_finite_at_a_removable_singularity_and_at_a_kink(text, expected):
    assert slopes_at(text, 0.0) == expected


def test_the_longest_sum_is_differentiated():
    assert slopes_at("+".join(["x"] * 1000), 1.0) == [1000, 0]


def test_a_members_slope_goes_through_sums_and_its_own_name():
    counts, scope = {"c": None, "eta": 3}, Scope(families=(("eta", 3),))
    formula = Formula("c*sum(i*eta^2*c)^2 + eta2*sum(eta*eta1)", ["c", "eta1", "eta2", "eta3"], scope)
    slope, eta = families.slope(simplified(formula.tree), "eta", counts), np.array([0.2, 0.5, 0.9])
    for i, step in enumerate(1e-6 * np.eye(3), 1):
        expected = (formula.evaluate(c=0.7, eta=eta + step) - formula.evaluate(c=0.7, eta=eta - step)) / 2e-6
        named = {"c": 0.7, "eta1": eta[0], "eta2": eta[1], "i": i}
        assert value_in_code(slope, {"eta": eta}, eta=eta[i - 1], **named) == pytest.approx(
            expected, rel=1e-8
        )
