"""Jobs with count = "grains", and their grains one by one. Whatever steps runs on the ranks of `on_ranks`."""

import contextlib
import io
from types import SimpleNamespace

import numpy as np

import distpf
from distpf.grid import cells
from distpf.initial.grain_numbers import grain_numbers
from distpf.job.keys import flatten
from distpf.model import model_of

POTENTIAL = "sum(eta^4/4 - eta^2/2) + 0.75*(sum(eta^2)^2 - sum(eta^4)) + 1/4"
READ_SHOCKLEY = {"energy": "if(angle < 15, 0.5 + angle/30, 1)", "mobility": "1.1 - exp(-5*(angle/15)^4)"}


def polycrystal(shape=(64, 64), grains=40, end=100.0, settings=None):
    eta = {"count": "grains", "equation": "allen-cahn", "gamma1": 0.5}
    tables = {
        "grid": {"cells": list(shape), "size": list(map(float, shape)), "boundary": "periodic"},
        "model": {"potential": POTENTIAL},
        "fields": {"eta": eta | {"initial": {"kind": "grains", "count": grains, "seed": 1}}},
        "time": {"end": end},
    }
    return distpf.load_job(tables, dict(flatten(settings or {})))


def whole_fields(simulation, count):
    """Grains 1 to `count` as the members of a dense family, and the other fields; on the whole grid."""
    grid, grains = simulation._setup.grid, simulation._setup.stepper.grains

    def whole(block):
        field = np.zeros(grid.shape)
        field[grid.box] = np.where(grid.domain.inside, block, np.nan) if grid.domain else block
        return grid.sum(field)[(0,) * (3 - grid.ndim)]

    blocks = dict(simulation._setup.stepper.fields)
    for number in range(1, count + 1) if grains else ():
        pattern, own = grains.patches.pattern, grains.patches.pattern.grains == number
        rows = pattern.strips.laid_out(np.float64(0))
        rows[pattern.keys[own] >> 32] = grains.levels[0][: 8 * len(own)].reshape(-1, 8)[own]
        blocks[f"eta{number}"] = pattern.strips.block_of(rows)
    return {name: whole(block) for name, block in blocks.items()}


def grow(job, count=0, times=None, initial=None):
    """The series, the fields at each of the times, and the warnings."""
    said, states = io.StringIO(), []
    with contextlib.redirect_stderr(said), distpf.Simulation(job, initial) as simulation:
        rows = [simulation.row]
        simulation.add_callback(lambda _: rows.append(simulation.row))
        for time in times or [job.time.end]:
            simulation.run(until=time)
            states.append(whole_fields(simulation, count))
    warnings = [line for line in said.getvalue().splitlines() if line.startswith("warning")]
    series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return SimpleNamespace(**series, states=states, last=states[-1], warnings=warnings)


def write_orientations(path, angles):
    """Grain n + 1 has the Bunge angles in row n."""
    lines = (f"{number}, {a}, {b}, {c}\n" for number, (a, b, c) in enumerate(angles, 1))
    path.write_text("grain, phi1 (deg), Phi (deg), phi2 (deg)\n" + "".join(lines))
    return str(path)


def start_of(job, count):
    """Grains 1 to `count` as dense members."""
    family = model_of(job).grains
    numbers = grain_numbers(job, family, cells.whole(job.grid)).reshape(job.grid.cells[::-1])
    return {f"eta{n}": family.wells[1] * (numbers == n) for n in range(1, count + 1)}
