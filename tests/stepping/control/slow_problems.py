"""Slow and stiff problems, each with one figure of merit that is known independently of distpf."""

import math

from coupled_problems import COUPLED, inside
from merits import Event, Growth

import distpf
from distpf.job import job_from_dict
from distpf.model.scheme_names import SCHEMES


def job(model, cells, start, spacing=1.0, end=1e8, **physics):
    physics = {"gamma1": 1.0, **({} if "potential" in physics else {"gamma2": 1.0}), **physics}
    tables = {
        "grid": {"cells": cells, "size": [n * spacing for n in cells]},
        "model": {"equation": "allen-cahn", **physics},
        "initial": {"kind": "formula", "formula": start},
        "time": {"end": end},
    }
    return job_from_dict(tables).replace(SCHEMES[f"{model}-SAV"])


def flory_huggins(chi):
    return f"phi*log(phi) + (1 - phi)*log(1 - phi) + {chi}*phi*(1 - phi)"


def ripening(right, model):
    """Two drops, each in a corner; the smaller one's centre is watched."""
    drops = inside("max(9.8 - sqrt(x^2 + y^2), 10 - sqrt((x - 36)^2 + (y - 18)^2))")
    return event(right, model, [36, 18], drops)


def wave(chi, mean=0.4, amplitude=1e-5, folds=5):
    """The fastest wave, or round-off in another would overtake it."""
    mobility = mean * (1 - mean)
    k2 = (2 * chi - 1 / mobility) / 4
    spacing, rate = 2 * math.sin(math.pi / 32) / math.sqrt(k2), 2 * mobility * k2**2
    start = f"{mean} + {amplitude}*cos(pi*x/{16 * spacing})"
    physics = {"potential": flory_huggins(chi), "mobility": "phi*(1 - phi)"}
    return Growth(job("CH", [32], start, spacing, end=folds / rate, **physics), math.exp(folds))


def critical_wave(size=4.45, folds=10):
    k2 = (2 * math.sin(math.pi / 64) * 32 / size) ** 2
    start = f"0.5 + 1e-7*cos(pi*x/{size})"
    return Growth(job("AC-L1", [32], start, size / 32, end=folds / (1 - 2 * k2)), math.exp(folds))


def event(right, model, cells, start, spacing=1.0, cell=0, **physics):
    return Event(job(model, cells, start, spacing, **physics), cell, right)


def nucleus(right, radius, cell):
    """In a corner. The critical radius is near 10.9."""
    return event(
        right, "AC", [28, 28], inside(f"{radius} - sqrt(x^2 + y^2)"), cell=cell, potential=tilted(-0.03)
    )


def beside(right, watched, other, cells, spacing=1.0, **physics):
    return event(right, "AC", cells, inside(f"max({watched}, {other})"), spacing, **physics)


def tilted(height):
    return f"phi^2*(1 - phi)^2 + {height}*phi^2*(3 - 2*phi)"


RAISED = "phi^2*(1 - phi)^2 + 100"
CORNER = "sqrt(x^2 + y^2)"
LARGE_DROP = "110 - sqrt((x - 200)^2 + y^2)"
BLEND = {"potential": flory_huggins(3), "mobility": "phi*(1 - phi)"}

QUICK = {
    "ripening pair, AC-L1": ripening(167.05, "AC-L1"),
    "ripening pair, AC-L2": ripening(183.81, "AC-L2"),
    "ripening pair, AC-P": ripening(167.05, "AC-P"),
    "ripening pair, CH": ripening(8410.3, "CH"),
    "nucleus 2% too small, AC": nucleus(152.33, 10.7, cell=0),
    "nucleus 4% too large, AC": nucleus(250.23, 11.3, cell=18),
    "nucleus in a supersaturated matrix, CH": event(
        127.06, "CH", [32, 32], "0.03 + " + inside(f"4 - {CORNER}")
    ),
    "neck pinching off in 3D, CH": event(
        1288.6, "CH", [30, 11, 11], inside("6 - 0.3*cos(pi*x/30) - sqrt(y^2 + z^2)")
    ),
    "Flory-Huggins wave, χ = 3": wave(3),
    "barely unstable wave, AC-L1": critical_wave(),
    "layers merging in 1D, CH": event(74761, "CH", [100], inside("max(5 - x, x - 35)"), 0.5),
    "slab, AC": event(3244, "AC", [60], inside("6 - x"), 0.5),
    "slab beside a narrow one": beside(3244, "6 - x", "4 - abs(x - 42)", [120], 0.5),
    "slab beside a shrinking drop": beside(63.018, "4 - x", "36 - sqrt((x - 96)^2 + y^2)", [96, 48]),
}
PROBLEMS = {
    **QUICK,
    "slab beside a large drop": beside(1047.8, "5.5 - x", LARGE_DROP, [200, 130]),
    "slab beside a driven front": beside(108.36, "5.5 - x", "x - 40", [200], potential=tilted(0.003)),
    "small drop beside a large one": beside(100.49, f"20 - {CORNER}", LARGE_DROP, [200, 130]),
    "slab in 32,768 cells, with 100 added to f": event(
        3243.9, "AC", [2**15], inside("6 - x"), 0.5, potential=RAISED
    ),
    "very slow slab, AC": event(1.3316e06, "AC", [120], inside("9 - x"), 0.25),
    "layers merging, with a vanishing mobility": event(
        1.8561e07, "CH", [80], "0.0707 + 0.8586*" + inside("max(4 - x, x - 28)"), 0.5, **BLEND
    ),
    **{f"Flory-Huggins wave, χ = {chi}": wave(chi) for chi in (6, 9, 12)},
    "the same from an amplitude of 1e-8": wave(12, amplitude=1e-8),
    **COUPLED,
}


def outcome(name, settings):
    """distpf's relative error in the problem's figure, and its steps."""
    problem = PROBLEMS[name]
    with distpf.Simulation(problem.job.replace(settings)) as simulation:
        return problem.measure(simulation) / problem.right - 1, simulation.steps
