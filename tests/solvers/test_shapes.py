"""Solves within a shape."""

from dataclasses import replace

import numpy as np
import pytest
from dense_systems import Case, Spec, compare, dense, solve
from scipy import ndimage

METHODS = {"transform": 1, "chebyshev": 2, "multigrid": 4, "assembled": 3}  # and the ranks for each
each_method = pytest.mark.parametrize(("method", "ranks"), METHODS.items())

# Between walls: a ring, a cell inside it, and three pores at the right. A periodic x joins one to the ring.
PLAN = [
    "#######.#",
    "#.....#.#",
    "#.###.###",
    "..#.#.#..",
    "#.###.##.",
    "#.....###",
    "#######..",
]
POROUS = np.array([[cell == "." for cell in row] for row in PLAN])


def in_shape(inside, specs, method, **more):
    return Case(specs, method, inside.shape[::-1], inside=inside, **more)


@each_method
@pytest.mark.parametrize("boundary", ["no-flux", "periodic"])
def test_unlike_fields_in_pores(on_ranks, method, ranks, boundary):
    terms = ((0.7, 0.0, 0.0),)
    specs = [
        Spec(True, 1.0, "varies", pushed=True),
        Spec(terms=terms),
        Spec(mobility="varies", terms=terms),
        Spec(True),
    ]
    found = compare(on_ranks, ranks, in_shape(POROUS, specs, method, boundary=boundary))
    assert not found.deltas[:, 0, ~POROUS].any()
    assert method != "transform" or found.notices == [
        "solver: multigrid, as transforms cannot follow a shape"
    ]


@each_method
def test_walls_of_the_box_act_where_the_shape_meets_them(on_ranks, method, ranks):
    slips = {(2, 0): 0.0, (1, 1): 0.3}
    specs = [Spec(True, 1.0, "varies", slips=slips, reservoirs=((2, 0),)), Spec(slips=slips)]
    case = in_shape(POROUS, specs, method)
    compare(on_ranks, ranks, case)
    rough = on_ranks(ranks, solve, replace(case, rtol=1e-3))[0]
    labels, count = ndimage.label(POROUS)
    changes = ndimage.sum(rough.deltas[0, 0], labels, range(1, count + 1))
    assert list(abs(changes) > 1e-14) == [label == labels[3, 0] for label in range(1, count + 1)]


@pytest.mark.parametrize(("cells", "ranks"), [((23,), 3), ((4,), 4), ((5, 6, 4), 4), ((7, 5, 3), 1)])
def test_other_dimensions_at_a_large_step(on_ranks, cells, ranks):
    inside = np.random.default_rng(2).random(cells[::-1]) < 0.7
    compare(
        on_ranks, ranks, in_shape(inside, [Spec(True), Spec()], "multigrid", boundary="periodic", dt=100.0)
    )


@each_method
@pytest.mark.parametrize("pushed", [False, True])
def test_each_pore_keeps_its_volume_however_rough_the_solve(on_ranks, method, ranks, pushed):
    case = in_shape(POROUS, [Spec(True, mobility="varies", pushed=pushed)], method, rtol=1e-3)
    found, (labels, count) = on_ranks(ranks, solve, case)[0], ndimage.label(POROUS)
    excess = found.deltas[0, 0] - pushed * case.arrays()[1][0].push[0]
    assert np.abs(ndimage.sum(excess, labels, range(1, count + 1))).max() < 1e-14
    if not pushed:
        assert dense(case).energy(found.deltas) == pytest.approx(-case.dt * found.dissipations[0], rel=1e-13)


def maze(name, n=96):
    y, x = np.indices((n, n))
    return {
        "a winding channel": (y % 3 != 0) | (x == np.where(y % 6, n - 1, 0)),
        "closed cells": (x % 11 != 0) & (y % 7 != 0),
        "throats": (x % 17 != 0) & (y % 17 != 0) | (x % 17 == 5) | (y % 17 == 9),
        "tilted channels": (x + y) % 6 < 2,
        "percolation": np.random.default_rng(0).random((n, n)) < 0.62,
    }[name]


@pytest.mark.parametrize(
    "name", ["a winding channel", "closed cells", "throats", "tilted channels", "percolation"]
)
@pytest.mark.parametrize("dt", [1.0, 1e6, 1e12])
def test_multigrid_copes_with_thin_walls_and_channels(on_ranks, name, dt):
    case = in_shape(maze(name), [Spec(True)], "multigrid", dt=dt, slope=1e-9, rtol=1e-10)
    alone, shared = (on_ranks(ranks, solve, case)[0] for ranks in (1, 3))
    assert max(alone.iterations, shared.iterations) <= 45
    assert shared.deltas == pytest.approx(alone.deltas, abs=1e-7)
