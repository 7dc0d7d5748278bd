"""Generated jobs with count = "grains": alone, and with solute, particles, pores or heat."""

import numpy as np
from comparison import right_answer
from polycrystals import grow, start_of, write_orientations
from reference.grains import written_out
from trials import _check, _job_file, _start, _verdict

import distpf

SEEDS = range(600, 620)
_GRAINS = "sum(u^4/4 - u^2/2) + gamma/2*(sum(u^2)^2 - sum(u^4)) + 1/4"
_SINTERING = "16*c^2*(1 - c)^2 + c^2 + 6*(1 - c)*sum(u^2) - 4*(2 - c)*sum(u^3) + 3*sum(u^2)^2"
_WAVE = "cos(2*pi*x/length)"
_PARTNERS = {  # the potential, the other field, and its value beside a boundary
    "none": (_GRAINS, None, None),
    "solute": (
        f"{_GRAINS} + 2*c^2 - c*(sum(u^2)^2 - sum(u^4))",
        {
            "equation": "cahn-hilliard",
            "gamma1": "0.2*kappa",
            "mobility": "h^2*M",
            "formula": "0.2 + 0.02*sin(2*pi*x/length)",
        },
        0.2,
    ),
    "particles": (
        f"{_GRAINS} + 2*sum(c^2*u^2)",
        {"equation": "fixed", "formula": f"(0.5 + 0.5*{_WAVE})^40"},
        0,
    ),
    "pores": (
        f"({_SINTERING})/8",
        {
            "equation": "cahn-hilliard",
            "gamma1": "2*kappa",
            "mobility": "h^2*M*(0.1 + sum(u^2))",
            "formula": "0.9",
        },
        1,
    ),
    "heat": (
        _GRAINS,
        {"equation": "diffusion", "diffusivity": "h^2/tick", "source": "rate(sum(u^2))", "formula": "1"},
        1,
    ),
}


def draw(seed, folder):
    """The tables; the count of grains, their angles; and the other field at rest."""
    chance = np.random.default_rng(seed)
    pick = lambda choices: choices[chance.integers(len(choices))]  # noqa: E731
    partner = list(_PARTNERS)[seed % len(_PARTNERS)]
    potential, other, at_rest = _PARTNERS[partner]
    cells, count = pick([([61], 3), ([29, 12], 4), ([24, 16], 4), ([19, 20], 3), ([17, 5, 4], 3)])
    h, energy, tick = 10 ** chance.uniform(-3, 3, 3)
    define = {"h": h, "length": h * cells[0], "tick": tick, "w": energy, "M": "1/(w*tick)", "u": "eta/b"}
    define |= {"b": pick([1, 1, 0.2, 3]), "kappa": f"{chance.uniform(1, 3)}*w*h^2"}
    define |= {} if partner == "pores" else {"gamma": pick([1.5, 1.5, 1.2, 2])}
    size = [n * h * (pick([1, 1, 0.8]) if axis else 1) for axis, n in enumerate(cells)]
    grid = {"cells": cells, "size": size, "boundary": [pick(["periodic", "no-flux"]) for _ in cells]}
    if len(cells) == 2 and pick([False, False, True]):
        grid["inside"] = "(x - 0.4*length)^2 + (y - 5*h)^2 - 9.3*h^2"
    factors = ["1", f"1.2 + {_WAVE}", "1 + sin(t/(5*tick))/2", "if(x < length/4, 0, 1)", "0.5 + sum(u^2)"]
    factor = "c^2" if partner == "heat" else pick(factors)
    start = {"kind": "grains", "count": count, "seed": seed}
    eta = {"count": "grains", "equation": "allen-cahn", "gamma1": "kappa/(2*b^2)", "wells": [0, "b"]}
    eta |= {"mobility": f"b^2*M*({factor})", "initial": start}
    angles = chance.uniform(0, 360, (count, 3)) * [1, 0.5, 1] * pick([1, 0.04])
    if partner != "pores" and pick([False, True]):
        start["orientations"] = write_orientations(folder / "euler.csv", angles)
        eta["boundaries"] = {
            "symmetry": pick(["cubic", "hexagonal"]),
            "energy": pick([1, 0.8, "0.7 + 0.3*tanh(angle/20)"]),
            "mobility": pick([1, "0.2 + angle/40"]),
        }
    fields = {"eta": eta}
    if other:
        c = {key: value for key, value in other.items() if key != "formula"}
        c["initial"] = {"kind": "formula", "formula": other["formula"]}
        fields = pick([{"c": c, "eta": eta}, {"eta": eta, "c": c}])
    tables = {"define": define, "grid": grid, "model": {"potential": f"w*({potential})"}, "fields": fields}
    return (
        tables | {"time": {"end": tick * chance.uniform(10, 60)}},
        count,
        angles,
        {"c": at_rest} if other else {},
    )


def against_the_reference(seed, folder, settings=None):
    """The error of each grain and of the other field."""
    tables, count, angles, at_rest = draw(seed, folder)
    job = distpf.load_job(tables, settings or {})
    right = right_answer(written_out(tables, "eta", count, angles, at_rest), start_of(job, count))
    return right.errors(grow(job, count, right.times).states)


def check_and_run_agree(seed, folder):
    with _job_file(draw(seed, folder)[0]) as path:
        checked, started = _verdict(_check, path), _verdict(_start, path)
    assert checked == started and checked[0] == "valid", (checked, started)
