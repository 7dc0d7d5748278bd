"""Both spellings of a job become one model."""

import dataclasses

import pytest
from generated_code import value_in_code

from distpf import load_job
from distpf.model import model_of

BOX = {"grid": {"cells": [8], "size": [8.0]}, "time": {"end": 1}, "define": {"u": 2, "v0": "3*u"}}
KEYS = {"equation": "cahn-hilliard", "gamma1": "u", "wells": [0, 1], "mobility": "v0", "source": "t*phi"}
POTENTIAL = {"potential": "v0*phi^2*(1 - phi)^2"}


def test_the_two_spellings_differ_only_in_names():
    one = model_of(load_job(BOX | {"model": KEYS | POTENTIAL}))
    named = model_of(load_job(BOX | {"model": POTENTIAL, "fields": {"phi": KEYS}}))
    (plain,), (field,) = one.groups, named.groups
    assert dataclasses.replace(field, table="model", source=plain.source) == plain
    assert (one.potential.tree, plain.source.tree) == (named.potential.tree, field.source.tree)
    assert one.parameters == named.parameters == {"u": 2, "v0": 6}
    assert [model.naming.column("volume", "phi") for model in (one, named)] == ["volume", "volume_phi"]
    assert [model.naming.prefix("phi") for model in (one, named)] == ["", "phi:"]


def test_the_built_in_well_is_one_formula_whatever_its_numbers():
    job = load_job(BOX | {"model": KEYS | {"gamma2": 5, "wells": [-1, 2]}})
    model = model_of(job)
    assert value_in_code(model.potential.tree, phi=0.5, **model.parameters) == pytest.approx(5 * 1.5**4)
    assert (
        model_of(job.replace({"model.gamma2": 1, "model.wells": [0, 1]})).potential.tree
        == model.potential.tree
    )


def test_equal_jobs_keep_their_own_order_of_fields():
    jobs = [
        load_job(BOX | {"model": {"potential": "a*b"}, "fields": dict.fromkeys(names, KEYS | {"source": 1})})
        for names in ("ab", "ba")
    ]
    assert jobs[0] == jobs[1]
    assert [model_of(job).members for job in jobs] == [("a", "b"), ("b", "a")]
