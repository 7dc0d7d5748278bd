"""Jobs with elasticity, and the elastic term at their start, on the ranks of the `on_ranks` fixture."""

from types import SimpleNamespace

import numpy as np

import distpf

CUBIC = {"c11": "250*(1 + k*h)", "c12": "150*(1 + k*h/2)", "c44": "100*(1 + 2*k*h)"}


def at_the_start(tables, initial=None):
    """The energy, and for the whole grid each member's field, force and bound, and each stress."""
    job = distpf.load_job(tables, {"output.stress": True})
    with distpf.Simulation(job, initial) as simulation:
        grid, stepper = simulation._setup.grid, simulation._setup.stepper
        term = elastic_term(simulation)

        def whole(block):
            field = np.zeros(grid.shape)
            field[grid.box] = block.reshape(grid.local_shape)
            return grid.sum(field)[(0,) * (3 - grid.ndim)]

        iterations = getattr(term.equilibrium, "iterations", 0)
        found = [own for own in term.evaluate(stepper._work.history.now, 0.0) if own.force.size]
        return SimpleNamespace(
            energy=simulation.row["elastic_energy"],
            fields={name: whole(block) for name, block in stepper.fields.items()},
            forces={own.member.name: whole(own.force) for own in found},
            curvatures={own.member.name: grid.max([own.curvature])[0] for own in found},
            stress={name[-2:]: whole(block) for name, block in stepper.outputs(0.0).items()},
            iterations=iterations,
            process_grid=grid.process_grid,
        )


def elastic_term(simulation):
    (term,) = (inner for part in simulation._setup.stepper._parts for inner in part.inner)
    return term


def elastic_tables(cells, boundary="periodic", contrast=0.0, **elasticity):
    """These jobs share their kernels. The stiffness is uniform unless it has a contrast."""
    return {
        "define": {"k": contrast, "e": 0.02, "h": "phi^2*(3 - 2*phi)"},
        "grid": {
            "cells": cells,
            "size": np.multiply(cells, (1, 0.8, 1.1)[: len(cells)]),
            "boundary": boundary,
        },
        "model": {"equation": "cahn-hilliard", "gamma1": 1.0, "gamma2": 1.0},
        "elasticity": {
            **({} if "young" in elasticity else CUBIC),
            "misfit": "e*h",
            **elasticity,
        },
        "initial": {"kind": "random", "mean": 0.5, "amplitude": 0.5},
        "time": {"end": 10.0},
    }
