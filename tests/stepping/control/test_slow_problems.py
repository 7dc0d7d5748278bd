"""The defaults against scipy's BDF and linear theory. `-m slow -rP` shows docs/validation.md's table."""

import pytest
from merits import Event
from slow_problems import PROBLEMS, QUICK, outcome

TIGHT = {"time.tolerance": 3e-5 / 8}


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("name", QUICK)
def test_the_defaults_are_within_two_percent(on_ranks, name, method):
    error, _ = on_ranks(1, outcome, name, {"scheme.method": method})[0]
    assert abs(error) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_falls_with_the_tolerance(on_ranks, name):
    row = [name, f"{PROBLEMS[name].right:.5g}"]
    for method in ("sav", "eq"):
        (error, steps), (tight, _) = (
            on_ranks(1, outcome, name, {"scheme.method": method, **settings}, timeout=900)[0]
            for settings in ({}, TIGHT)
        )
        row += [f"{steps:,}", f"{error:+.2%}", f"{tight:+.2%}"]
        assert abs(error) < 0.02
        assert abs(tight) < abs(error) / 2.5
    print("\n|", " | ".join(row), "|")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, problem in PROBLEMS.items() if isinstance(problem, Event)])
def test_the_stated_times_are_those_of_bdf(name):
    problem = PROBLEMS[name]
    assert problem.by_reference() == pytest.approx(problem.right, rel=1e-4)
