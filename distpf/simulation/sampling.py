"""The few cells of a distributed field that a picture shows."""

import numpy as np

from distpf.simulation.interactive import Simulation


def sample(simulation: Simulation, index: tuple[int | slice, ...]) -> np.ndarray:
    """Collective. `index` is into the whole grid, (z, y, x); every rank gets the result."""
    wanted = [np.arange(n)[part] for n, part in zip(simulation.job.grid.cells[::-1], index, strict=True)]
    places, own = [], []
    for cells, part in zip(map(np.atleast_1d, wanted), simulation.box, strict=True):
        places.append(np.flatnonzero((part.start <= cells) & (cells < part.stop)))
        own.append(cells[places[-1]] - part.start)
    values = np.empty([cells.size for cells in wanted])
    for where, piece in simulation.comm.allgather((places, simulation.phi[np.ix_(*own)])):
        values[np.ix_(*where)] = piece
    return values.reshape([cells.size for cells in wanted if cells.ndim])
