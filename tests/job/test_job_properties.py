"""Seeded property tests of the loader and of formulas."""

import contextlib
import math
import re

import pytest
from generated_code import value_in_code
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from job_samples import CLEAN, saved

from distpf import InputError
from distpf.expressions import Formula, FormulaError
from distpf.job import dump_job, job_from_dict, load_job, load_sweep
from distpf.job.keys import KEYS

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

positive = st.floats(1e-6, 1e6)
reals = st.floats(-1e9, 1e9)
words = st.text(st.characters(exclude_categories=["Cs", "Cc"]), min_size=1, max_size=12)
anything = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.dates() | st.times(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=4,
)
dotted_keys = st.sampled_from(
    [f"{table}.{key}" for table, keys in KEYS.items() for key in keys if key != "texture"]
)  # a table


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("jobs")


@st.composite
def valid_tables(draw):
    ndim = draw(st.integers(1, 3))

    def per_axis(values):
        return st.lists(values, min_size=ndim, max_size=ndim)

    def table(required, optional=None):
        return st.fixed_dictionaries(required, optional=optional)

    points = st.lists(per_axis(reals), min_size=1, max_size=3)
    sections = {
        "grid": table(
            {"cells": per_axis(st.integers(1, 999)), "size": per_axis(positive)},
            {"origin": per_axis(reals), "boundary": per_axis(st.sampled_from(["no-flux", "periodic"]))},
        ),
        "model": table(
            {"equation": st.just("allen-cahn"), "gamma1": positive, "gamma2": positive},
            {"constraint": st.sampled_from(["penalty", "lagrange"]), "volume_order": st.integers(0, 10)},
        ),
        "initial": table({"kind": st.just("drops"), "centers": points, "radius": positive, "width": positive})
        | table(
            {
                "kind": st.just("random"),
                "mean": reals,
                "amplitude": positive,
                "seed": st.integers(0, 2**63 - 1),
            }
        )
        | table({"kind": st.just("file"), "path": words.map("/in{}".format), "dataset": words}),
        "time": table({"end": positive}, {"max_step": positive, "wall_limit": positive}),
        "output": table({"directory": words.map("out{}".format)}),
    }
    return draw(table(sections))


@settings(seeded, max_examples=60)
@given(valid_tables(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.sampled_from(["\n", "\r\n"]))
def test_a_dumped_job_loads_back_equal(folder, tables, encoding, newline):
    job = job_from_dict(tables)
    assert load_job(saved(folder, dump_job(job).replace("\n", newline).encode(encoding))) == job


@settings(seeded, max_examples=60)
@given(valid_tables(), st.sampled_from([str.upper, str.title]), st.sampled_from(["", "-", " "]))
def test_spelling_and_quoted_numbers_do_not_matter(tables, recase, separator):
    def retyped(value):
        if isinstance(value, dict):
            return {recase(key).replace("_", separator): retyped(item) for key, item in value.items()}
        return [retyped(item) for item in value] if isinstance(value, list) else str(value)

    assert job_from_dict(retyped(tables)) == job_from_dict(tables)


@settings(seeded, max_examples=500)
@given(dotted_keys, anything)
def test_any_value_gives_a_job_that_survives_dumping_or_a_message_with_a_key(folder, key, value):
    try:
        job = load_job(saved(folder), {key: value})
    except InputError as error:
        assert re.search(r"job.toml: (\w+\.\w+: |elasticity\.\w+\.)", str(error))
    else:
        assert load_job(saved(folder, dump_job(job))) == job


@settings(seeded, max_examples=300)
@given(
    st.integers(0, 400),
    st.integers(0, 5),
    st.binary(max_size=3) | st.text("[]{}\"'=,.#\\\n 1e-").map(str.encode),
)
def test_a_damaged_file_gives_a_job_or_a_message_that_names_it(folder, start, length, insert):
    content = (CLEAN + '[sweep]\n"initial.seed" = [1, 2]\n[[sweep.cases]]\nname = "a"\n').encode()
    try:
        assert load_sweep(saved(folder, content[:start] + insert + content[start + length :]))
    except InputError as error:
        assert str(error).startswith(str(folder / "job.toml"))


@st.composite
def expressions(draw, depth=4):
    """A formula's text, and its value at x = 0.7 worked out alongside."""
    if depth == 0 or draw(st.integers(0, 5)) == 5:
        number = draw(st.floats(0.1, 3))
        return draw(st.sampled_from([("x", 0.7), (repr(number), number), ("pi", math.pi)]))
    (left, a), (right, b) = draw(expressions(depth - 1)), draw(expressions(depth - 1))
    forms = [
        (f"({left} + {right})", a + b),
        (f"({left} - {right})", a - b),
        (f"({left}*{right})", a * b),
        (f"({left}/(1 + {right}^2))", a / (1 + b**2)),
        (f"(-{left}**2)", -(a**2)),
        (f"tanh({left})", math.tanh(a)),
        (f"atan({left})", math.atan(a)),
    ]
    return draw(st.sampled_from(forms))


@settings(seeded, max_examples=80)
@given(expressions())
def test_numpy_and_code_agree_with_plain_arithmetic(expression):
    text, value = expression
    assume(abs(value) < 1e6)
    formula = Formula(text, "x")
    expected = pytest.approx(value, rel=1e-9, abs=1e-9)
    assert formula.evaluate(x=0.7) == expected
    assert value_in_code(formula.tree, x=0.7) == expected


@settings(seeded, max_examples=400)
@given(st.lists(st.sampled_from([*"x()+-*/^,.09 e_[", "sin(", "max(", "lambda ", "not ", " is ", "1e308"])))
def test_any_text_is_a_formula_that_evaluates_or_is_refused(tokens):
    with contextlib.suppress(FormulaError):
        assert Formula("".join(tokens), "x").evaluate(x=[0.0, 0.7]).shape == (2,)
