"""The few cells of a distributed field that a picture shows."""

import numpy as np

from distpf import parallel
from distpf.model import model_of
from distpf.model.selection import select
from distpf.simulation.interactive import Simulation


def sample(simulation: Simulation, index: tuple[int | slice, ...], field: str | None = None) -> np.ndarray:
    """Collective, and as `Snapshot.read`. `index` is into the whole grid; every rank gets the result."""
    fields, counts = simulation.fields, model_of(simulation.job).stored
    return select(counts, field, lambda name: _sample(simulation, index, fields[name]), "the simulation")


def _sample(simulation: Simulation, index: tuple[int | slice, ...], block: np.ndarray) -> np.ndarray:
    wanted = [np.arange(n)[part] for n, part in zip(simulation.job.grid.cells[::-1], index, strict=True)]
    places, own = [], []
    for cells, part in zip(map(np.atleast_1d, wanted), simulation.box, strict=True):
        places.append(np.flatnonzero((part.start <= cells) & (cells < part.stop)))
        own.append(cells[places[-1]] - part.start)
    values = np.empty([cells.size for cells in wanted])
    for where, piece in parallel.start().allgather((places, block[np.ix_(*own)])):
        values[np.ix_(*where)] = piece
    return values.reshape([cells.size for cells in wanted if cells.ndim])
