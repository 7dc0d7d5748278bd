"""The elastic term on its own, at a job's start. It runs on the ranks of the `on_ranks` fixture."""

from types import SimpleNamespace

import numpy as np

import distpf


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
