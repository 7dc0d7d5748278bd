"""`if`, a defined T and Greek names, in each back end."""

import math

import numpy as np
import pytest
from generated_code import value_in_code

from distpf.expressions import Formula, FormulaError, Scope, families
from distpf.expressions.algebra import derivative, simplified
from distpf.expressions.arrays import evaluated
from distpf.expressions.intervals import bounds_of_parts
from distpf.expressions.tree import sums

POINTS = [-1.0, 0.0, 0.5, 1.0, 2.0]


def defined(**names):
    return Scope(tuple(names.items()))


@pytest.mark.parametrize(
    "condition",
    ["x < 1", "x <= 1", "x > 0", "x >= 0", "0 < x <= 1", "not x < 1", "x < 0 or x > 0.7 and not x >= 2"],
)
def test_a_condition_means_what_it_does_in_python(condition):
    expected = [3 * x if eval(condition) else x * x for x in POINTS]
    text = f"if({condition}, 3*x, x^2)"
    formula = Formula(text, "x")
    assert formula.evaluate(x=POINTS).tolist() == expected
    assert [value_in_code(formula.tree, x=x) for x in POINTS] == expected
    assert [Formula(text.replace("x", "a"), (), defined(a=x)).constant for x in POINTS] == expected
    slope = evaluated(derivative(simplified(formula.tree), "x"), {"x": np.array(POINTS)})
    assert slope.tolist() == [3 if eval(condition) else 2 * x for x in POINTS]


def test_bounds_hold_and_are_tight_where_the_choice_is_sure():
    formula = Formula("if(1 < t <= 2, log(t - 1), -5)", "t")
    low, high = bounds_of_parts(formula, {"t": (np.array([0, 1.5, 1.5, 3]), np.array([1, 2, 2.5, 4]))})[-1]
    assert low == pytest.approx([-5, math.log(0.5), -5, -5])
    assert high == pytest.approx([-5, 0, math.log(1.5), -5])


def test_the_branch_not_taken_may_be_undefined():
    formula = Formula("if(x > 0 and log(x) < 9, x*log(x) + sqrt(x), 0)", "x")
    tree = simplified(formula.tree)
    for _ in range(3):
        assert evaluated(tree, {"x": np.array([-1.0, 0.0])}).tolist() == [0, 0]
        tree = derivative(tree, "x")
    hot = defined(T=500.0, g="log(T - 700)")
    assert Formula("if(T > 700, g + x/(T - 500), 2)", "x", hot).constant == 2
    with pytest.raises(FormulaError, match=r"in define\.g, a constant"):
        Formula("if(T < 700, g, 2)", "x", hot)


def test_nor_does_it_spoil_the_slope_through_a_sum():
    tree = simplified(Formula("if(c > 0, sum(sqrt(eta)), 0)", "c", Scope((), (("eta", 2),))).tree)
    slope = families.slope(tree, "eta", {"c": None, "eta": 2})
    values = {"c": np.array([-1.0, 1.0]), "eta": np.array([0.0, 4.0]), **dict.fromkeys(sums(tree), 1.0)}
    assert evaluated(slope, values).tolist() == [0, 0.25]


def test_an_undefined_condition_chooses_nothing():
    assert np.isnan(Formula("if(log(x) < 0, 1, 2)", "x").evaluate(x=-1))


def test_a_condition_couples_fields():
    assert Formula("if(a < 0, 1, b) + c", "abc").coupled("abc") == {"a", "b"}


def test_a_defined_t_is_not_the_time_and_an_undefined_one_is():
    assert Formula("T + 10*t", "t", defined(T=500.0)).evaluate(t=2) == 520
    assert Formula("T + 10*t", "t").evaluate(t=2) == 22
    assert Formula("T", "t", defined(T="500 - t")).evaluate(t=2) == 498


def test_a_greek_letter_has_one_meaning_in_all_its_forms():
    scope = Scope((("μ", 2.0), ("δg", 3.0), ("ε", 5.0), ("phi0", 7.0)))
    assert Formula("\u00b5*ΔG*\u03f5*φ0", (), scope).constant == 210


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ("x < 1", "if(x < 0, 1, 0)"),
        ("if(x, 1, 2)", "needs a condition"),
        ("if(x < 1, 2)", "three arguments"),
        ("if(x == 1, 2, 3)", "Compare with"),
        ("if(x < 1 && x > 0, 2, 3)", "and, or, not"),
        ("if(x in x, 2, 3)", "needs a condition"),
        ("1 if x < 0 else 2", "if(x < 0, a, b)"),
        ("if(1 < 2, x, y)", "not a name"),
    ],
)
def test_refusals_say_what_to_change(text, fix):
    with pytest.raises(FormulaError) as caught:
        Formula(text, "x")
    assert fix in str(caught.value)
