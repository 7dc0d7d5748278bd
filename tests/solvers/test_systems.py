"""Every method gives what dense linear algebra does, and keeps the laws however rough it is."""

from dataclasses import replace

import numpy as np
import pytest
from dense_systems import Case, Spec, compare, dense, solve

from distpf.errors import NumericalError

METHODS = {"transform": 2, "chebyshev": 1, "multigrid": 4, "assembled": 3}  # and the ranks for each
VOLUME = ((1.0, 0.0, 0.0),)
each_method = pytest.mark.parametrize(("method", "ranks"), METHODS.items())
each_equation = pytest.mark.parametrize("conserved", [False, True])


@each_equation
@pytest.mark.parametrize("pushed", [False, True])
@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("method", ["transform", "chebyshev"])
def test_four_terms(on_ranks, method, ranks, pushed, conserved):
    terms = (("random", 0.0, 0.01), (0.7, 0.5, -0.2), ("random", 1e-3, 0.0))
    compare(on_ranks, ranks, Case([Spec(conserved, terms=terms, pushed=pushed)], method))


@each_method
@pytest.mark.parametrize("slope", [0.0, 1.0])
@pytest.mark.parametrize("mobility", [0.8, "varies"])
def test_unlike_fields_with_pushes(on_ranks, method, ranks, slope, mobility):
    specs = [
        Spec(True, 1.0, mobility, pushed=True),
        Spec(terms=VOLUME),
        Spec(False, 0.0, mobility, pushed=True),
    ]
    compare(on_ranks, ranks, Case(specs, method, boundary=("periodic", "no-flux"), slope=slope))


@each_method
@pytest.mark.parametrize("mobility", [0.8, "varies"])
def test_each_wall_has_its_own_law(on_ranks, method, ranks, mobility):
    slips = {(2, 0): 0.0, (1, 1): 0.3}
    specs = [
        Spec(True, 1.0, mobility, slips=slips, reservoirs=((2, 0), (1, 0))),
        Spec(slips=slips),
        Spec(True),
    ]
    found = compare(on_ranks, ranks, Case(specs, method))
    assert method != "transform" or "multigrid, as transforms cannot hold" in found.notices[0]


@each_method
def test_a_push_moves_cells_that_have_no_mobility(on_ranks, method, ranks):
    case = Case([Spec(mobility="vanishes", pushed=True)], method)
    expected = compare(on_ranks, ranks, case)
    rough = on_ranks(ranks, solve, replace(case, rtol=1e-3))[0]
    assert rough.deltas == pytest.approx(expected.deltas, abs=1e-2)
    assert rough.dissipations == pytest.approx(expected.dissipations, rel=1e-2)


@each_method
@each_equation
@pytest.mark.parametrize("slope", [0.0, 1.0])
def test_a_family_keeps_its_sum_its_volumes_and_the_energy_law(on_ranks, method, ranks, conserved, slope):
    member = Spec(conserved, mobility="varies", terms=() if conserved else VOLUME, in_family=True)
    case = Case([member] * 3, method, slope=slope)
    compare(on_ranks, ranks, case)
    rough = on_ranks(ranks, solve, replace(case, rtol=1e-3))[0]
    assert np.abs(rough.deltas.sum(axis=0)).max() < 1e-14
    assert np.abs(rough.deltas.sum(axis=(1, 2, 3))).max() < 1e-13
    assert dense(case).energy(rough.deltas) == pytest.approx(-case.dt * rough.dissipations.sum(), rel=1e-13)


@each_method
def test_the_volume_changes_by_just_what_is_pushed(on_ranks, method, ranks):
    case = Case([Spec(True, mobility="varies", pushed=True)], method, rtol=1e-3)
    found = on_ranks(ranks, solve, case)[0]
    assert found.deltas.sum() == pytest.approx(case.arrays()[1][0].push.sum(), abs=1e-13)


def failure_of(case):
    with pytest.raises(NumericalError) as failure:
        solve(case)
    return str(failure.value)


def test_a_coupling_too_strong_to_lag_is_refused(on_ranks):
    assert "raise scheme.c0" in on_ranks(1, failure_of, Case([Spec()] * 2, "transform", slope=100.0))[0]
