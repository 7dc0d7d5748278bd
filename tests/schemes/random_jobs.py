"""Jobs drawn from a seed: potentials, mobilities, units, starts and schemes."""

import numpy as np
from scipy.optimize import brentq

from distpf.job import job_from_dict
from distpf.model.scheme_names import SCHEMES


def draw_potential(draw):
    """A formula in u, its phases, its barrier, and whether u must stay between 0 and 1."""
    kind = draw.choice(["quartic", "tilted", "lopsided", "sextic", "cosine", "logarithmic", "logarithmic"])
    if kind == "logarithmic":
        chi = draw.uniform(2.3, 5)
        low = brentq(lambda u: np.log(u / (1 - u)) + chi * (1 - 2 * u), 1e-9, 0.49)
        barrier = chi / 4 - np.log(2) - low * np.log(low) - (1 - low) * (np.log(1 - low) + chi * low)
        return f"u*log(u) + (1 - u)*log(1 - u) + {chi}*u*(1 - u)", (low, 1 - low), barrier, True
    formula = {
        "quartic": f"u^2*(1 - u)^2 + {draw.choice([0, -3, 50])}",
        "tilted": f"u^2*(1 - u)^2 + {draw.uniform(-0.03, 0.03)}*u^2*(3 - 2*u)",
        "lopsided": f"u^2*(1 - u)^2*exp({draw.uniform(-3, 3)}*(u - 0.5))",
        "sextic": f"u^2*(1 - u)^2*(1 + {draw.uniform(0, 20)}*(u - 0.5)^2)",
        "cosine": "(1 - cos(2*pi*u))/32",
    }[kind]
    return formula, (0.0, 1.0), 1 / 16, False


def draw_start(draw, u_at, cells, spacing):
    """`u_at` turns a share of the way from one phase to the other into φ."""
    x = f"(x/{spacing})"
    r = f"abs({x} - 3)" if len(cells) == 1 else f"sqrt(({x} - 3)^2 + (y/{spacing})^2)"
    radius, mean = draw.uniform(4, 10), draw.uniform(0.3, 0.7)
    kind = draw.choice(["noise", "wave", "drop", "sharp drop"])
    if kind == "noise":
        amplitude = (u_at(1) - u_at(0)) * 10 ** draw.uniform(-3, -0.7)
        return {"kind": "random", "mean": u_at(mean), "amplitude": amplitude, "seed": int(draw.integers(99))}
    share = {
        "wave": f"{mean} + {10 ** draw.uniform(-3, -0.7)}*cos({draw.uniform(0.1, 0.5)}*{r})",
        "drop": f"0.5 + 0.5*tanh(({radius} - {r})/{draw.uniform(1, 5)})",
        "sharp drop": f"0.5 + 0.5*sign({radius} - {r})",
    }[kind]
    return {"kind": "formula", "formula": f"{u_at(0)} + {u_at(1) - u_at(0)}*({share})"}


def draw_job(seed):
    """A job that runs through separation and a little beyond, and the energy of a box full of its barrier."""
    draw = np.random.default_rng(seed)
    spacing, density, speed = 10 ** draw.uniform([-9, -4, -6], [2, 9, 6])
    potential, phases, barrier, is_bounded = draw_potential(draw)
    origin, span = (0.0, 1.0) if is_bounded else [(0.0, 1.0), (-1.0, 2.0), (300.0, 50.0)][draw.integers(3)]
    u = f"((phi - ({origin}))/{span})"
    wells = [origin + span * phase for phase in phases]
    mobilities = ["1", "1", "0.2 + 3*u^2", "4*u*(1 - u)" if is_bounded else "exp(2*u - 1)"]
    scheme = draw.choice([*SCHEMES, *["CH-SAV", "CH-EQ"] * 2])
    cells = [[48], [20, 16]][draw.integers(2)]

    jump, width = wells[1] - wells[0], spacing * draw.uniform(3, 6)
    curvature = 16 * density * barrier / jump**2
    flow = speed * (16 / width**2 if scheme.startswith("CH") else 1)
    tables = {
        "grid": {
            "cells": cells,
            "size": [n * spacing for n in cells],
            "boundary": draw.choice(["no-flux", "periodic"]),
        },
        "model": {
            "equation": "allen-cahn",
            "eta": 100 * density / (np.prod(cells) * spacing ** len(cells)),
            "gamma1": density * barrier * (width / jump) ** 2,
            "potential": f"{density}*({potential.replace('u', u)})",
            "wells": wells,
            "mobility": f"{speed}*({draw.choice(mobilities).replace('u', u)})",
        },
        "initial": draw_start(draw, lambda share: wells[0] + jump * share, cells, spacing),
        "time": {"end": 10 ** draw.uniform(1, 2.5) / (flow * curvature)},
    }
    job = job_from_dict(tables).replace(SCHEMES[scheme])
    return job, density * barrier * np.prod(job.grid.size)
