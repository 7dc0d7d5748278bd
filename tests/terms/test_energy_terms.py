"""An energy term is added from this one file, and gets all that the step has."""

import contextlib

import numpy as np
import pytest
from stepping import changed, energy_law_defect, evolve, rms, whole_and_resumed

import distpf
from distpf.stepping.memory import field_bytes
from distpf.terms.energy import ENERGY_TERMS
from distpf.terms.energy.term import Contribution, EnergyTerm


class MeanField(EnergyTerm):
    """∫ k/2 (φ − its mean)², which no formula can state. With the mean fixed, one can."""

    column, memory = "mean_field_energy", 4.0

    @staticmethod
    def applies_to(model):
        return "stiffness" in model.parameters

    def evaluate(self, fields, time):
        grid, (member,), k = self._work.grid, self._work.members, self._work.model.parameters["stiffness"]
        phi = fields.blocks[member.row].ravel()
        excess = phi - grid.sum([phi.sum()])[0] * grid.cell_volume / grid.volume
        return [Contribution(member, k / 2 * excess @ excess, k * excess, slice(phi.size), k)]


@contextlib.contextmanager
def registered():
    ENERGY_TERMS.append(MeanField)
    try:
        yield
    finally:
        ENERGY_TERMS.remove(MeanField)


def with_the_term(function, *args):
    with registered():
        return function(*args)


def job_of(stiffness, in_the_potential=0.0, **settings):
    start = "0.5 + 0.3*cos(pi*x/6)*cos(pi*y/10)"
    field = {"equation": "cahn-hilliard", "gamma1": 1.0, "initial": {"kind": "formula", "formula": start}}
    tables = {
        "grid": {"cells": [12, 10], "size": [12, 10]},
        "define": {"stiffness": stiffness, "k": in_the_potential},
        "model": {"potential": "3*c^2*(1 - c)^2 + k/2*(c - 0.5)^2"},
        "fields": {"c": field},
        "time": {"end": 20},
    }
    return changed(distpf.load_job(tables), **settings)


@pytest.fixture
def run(on_ranks):
    return lambda job, *args, ranks=1: on_ranks(ranks, with_the_term, evolve, job, *args)[0]


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("step", [1e-3, 100.0])
def test_the_energy_law_holds_at_any_step(run, method, step):
    result = run(job_of(20.0, scheme_method=method, time_step=step, time_end=20 * step))
    assert energy_law_defect(result) < 1e-9
    assert result.energy[-1] < result.energy[0]


@pytest.mark.parametrize("method", ["sav", "eq"])
@pytest.mark.parametrize("stiffness", [0.8, 20.0])
def test_automatic_steps_give_what_the_same_energy_gives_as_a_formula(run, method, stiffness):
    times = [0.02, 0.5, 20]
    term, formula = (run(job_of(*k, scheme_method=method), times) for k in [(stiffness,), (0.0, stiffness)])
    assert term.energy[[0, -1]] == pytest.approx(formula.energy[[0, -1]], rel=1e-5)
    assert rms(np.subtract(term.fields, formula.fields)) < 1e-4
    assert term.dt.size < 1.2 * formula.dt.size and not term.warnings


def test_ranks_agree(run):
    assert rms(run(job_of(0.8), ranks=3).phi - run(job_of(0.8)).phi) < 1e-9


def test_its_energy_has_a_column_and_resuming_is_bit_for_bit(on_ranks, tmp_path):
    whole, resumed = on_ranks(2, with_the_term, whole_and_resumed, job_of(0.8, output_directory=tmp_path))[0]
    assert whole["mean_field_energy"][0] == pytest.approx(0.8 / 2 * 0.3**2 / 4 * 120)
    assert all(np.array_equal(whole[name], resumed[name]) for name in whole)


def test_its_memory_is_counted():
    job = job_of(0.8)
    assert with_the_term(field_bytes, job, (1, 1, 1)) - field_bytes(job, (1, 1, 1)) == 4 * 8 * 120
