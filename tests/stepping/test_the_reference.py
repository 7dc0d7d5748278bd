"""The reference and distpf share no code. Where they agree at a small step, both have method.md right."""

import ast
from pathlib import Path

import numpy as np
import pytest
import reference
from reference import Reference
from reference.equations import Equations
from reference.jacobian import jacobian_of
from stepping import evolve

import distpf

WAVE = "0.5 + 0.3*cos(0.7*x + 0.2)"
PLANE = {"cells": [8, 6], "size": [8.0, 4.5], "origin": [-1.0, 2.0]}
ON_PLANE = {"kind": "formula", "formula": f"{WAVE}*sin(y)"}
PULSE = "(sign(t - 0.25) - sign(t - 0.5))"


def one(equation="allen-cahn", grid=None, walls=None, define=None, **model):
    well = {} if "potential" in model else {"gamma2": 1.0}
    return {
        "grid": PLANE | (grid or {}),
        "define": define or {},
        "model": {"equation": equation, "gamma1": 0.8, **well, **model},
        "initial": ON_PLANE,
        "walls": walls or {},
        "time": {"end": 1.0},
    }


def several(potential, define=None, **fields):
    usual = {"equation": "allen-cahn", "gamma1": 0.8, "initial": ON_PLANE}
    return {
        "grid": PLANE,
        "define": define or {},
        "model": {"potential": potential},
        "fields": {name: usual | table for name, table in fields.items()},
        "time": {"end": 1.0},
    }


def thirds(**more):
    start = {"kind": "formula", "formula": "0.33 + 0.2*cos(x + y + 2*pi*i/3)"}
    return several("sum(e^2*(1 - e)^2)", e={"count": 3, "sum_to_one": True, "initial": start, **more})


CH = "cahn-hilliard"
QUICK = {
    "a multiplier in interfaces": one(constraint="lagrange", volume_order=1, wells=[-0.2, 1.1]),
    "open walls": one(
        CH, walls={"x_low": {"flux": "0.1*y*t + 0.01*x", "value": 0.3}, "y_high": {"chemical_potential": 0.2}}
    ),
    "wetting": one(walls={"x_low": {"contact_angle": 50.0}, "y_low": {"contact_angle": "100 + 5*x"}}),
    "relaxing walls": one(grid={"boundary": ["relaxing", "periodic"], "wall_rate": 0.7}),
}
FEATURES = {
    **QUICK,
    "a penalty with a source": one(constraint="penalty", eta=0.5, volume_order=2, source="0.1*phi"),
    "a multiplier with a source": one(constraint="lagrange", mobility="1 + phi", source="0.02*x"),
    "wells that are left out": one(potential="(phi^2 - 1)^2/4", constraint="lagrange", volume_order=1),
    "a shape": one(CH, {"inside": "hole"}, {"x_low": {"flux": 0.1}}, {"hole": "(x - 3)^2 + (y - 3)^2 - 3"}),
    "a clipped mobility": one(CH, walls={"x_high": {"chemical_potential": 0.3}}, mobility="phi*(x - 1)/4"),
    "a pulse": one(source=f"0.3*{PULSE}*phi", potential="phi^2*(1 - phi)^2 + 0.1*t*phi*y"),
    "a moving wall value": one(walls={"y_low": {"value": "0.5 + 0.3*sin(3*t + x)"}}),
    "three dimensions": one(CH, {"cells": [5, 4, 3], "size": [5, 5, 4], "origin": 0, "boundary": "periodic"})
    | {"initial": {"kind": "formula", "formula": f"{WAVE}*sin(y + z)"}},
    "wetting by a blend": one(
        CH,
        walls={"y_low": {"contact_angle": 70.0}},
        potential="phi*log(phi) + (1 - phi)*ln(1 - phi) + 2.6*phi*(1 - phi) + 0.3*phi",
    ),
    "kinks": one(source="min(phi, 0.6) - max(x/9, 0.3) + 0.1*abs(y - 4) + 0.1*atan2(phi, x) - 0.2*phi**1.5"),
    "a unit sum": thirds(equation=CH),
    "a unit sum with volumes": thirds(constraint="lagrange", mobility="1 + sum(e^2)"),
    "awkward names": several(
        "Lambda*sum(e^2*(1 - e)^2) + gamma*(c - time)^2 + 1.5E-1*e1*E2",
        {"S": 0.5, "N": "2*s", "lambda": "n + S", "gamma": "N/4", "j": "i*E^2", "time": "sum(J)/3"},
        e={"count": 2, "mobility": "i + e", "source": "0.1*(c - j)", "gamma1": "S^2 + 0.3"},
        C={"equation": CH, "walls": {"x_low": {"chemical_potential": "gamma"}}},
    ),
}


def cases(names):
    return [pytest.param(name, marks=[] if name in QUICK else pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", cases(FEATURES))
def test_distpf_converges_to_the_reference(on_ranks, name):
    start, right = Reference(FEATURES[name]).at([0.0, 1.0])
    run = on_ranks(1, evolve, distpf.load_job(FEATURES[name], {"time.step": 1e-3}))[0]
    for member, found in run.states[-1].items():
        assert np.nanmax(abs(right.fields[member] - start.fields[member])) > 0.01
        np.testing.assert_allclose(found, right.fields[member], rtol=0, atol=1e-5)
    assert run.energy[[0, -1]] == pytest.approx([start.energy, right.energy], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("name", [*QUICK, "awkward names", "kinks"])
def test_the_jacobian_is_the_slope_of_the_rates(name):
    equations = Equations(FEATURES[name], {})
    state = equations.start
    nudge = 1e-6 * np.random.default_rng(0).normal(size=state.size)
    above, below = equations.rates(0.3, np.stack([state + nudge, state - nudge], axis=1)).T
    assert jacobian_of(equations)(0.3, state) @ nudge == pytest.approx((above - below) / 2, abs=1e-12)


def test_a_decay_that_is_switched_on_passes_a_level_at_the_exact_time():
    tables = one(potential="0*phi", source="-phi*(1 + sign(t - 0.25))")
    state = Reference(tables, {"phi": np.ones((6, 8))}).when(lambda fields: fields["phi"][0, 0] - 0.5)
    assert state.time == pytest.approx(0.25 + np.log(2) / 2, rel=1e-6)


def test_the_reference_imports_nothing_from_distpf():
    trees = [ast.parse(path.read_text("utf-8")) for path in Path(reference.__file__).parent.glob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    imported = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    imported += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    libraries = {
        "ast",
        "functools",
        "itertools",
        "math",
        "operator",
        "re",
        "typing",
        "numpy",
        "scipy",
        "sympy",
    }
    assert {name.split(".")[0] for name in imported} <= libraries | {"reference"}
