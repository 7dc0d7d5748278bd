"""The Jacobian by complex steps:  J v = Im F(y + iεv)/ε,  which is exact to round-off.

Unknowns that no rate has in common share a colour, and are stepped together.
"""

import numpy as np
from scipy import sparse

_STEP = 1e-30  # of an unknown's size


def jacobian_of(equations):
    """A function of the time and the state. Its matrix is sparse, unless a constraint couples all cells."""
    steps = _STEP * equations.sizes

    def responses(time, state, colours):
        probes = steps[:, None] * (colours[:, None] == np.arange(colours.max() + 1))
        return np.nan_to_num(equations.rates(time, state[:, None] + 1j * probes).imag)

    if equations.reach is None:
        return lambda time, state: responses(time, state, np.arange(steps.size)) / steps

    near, homes = equations.mesh.neighbourhood(equations.reach), np.concatenate(equations.homes)
    of_cells = _coloured(near @ near)
    colours = np.concatenate(
        [of_cells[cells] + n * (of_cells.max() + 1) for n, cells in enumerate(equations.homes)]
    )
    rows, columns = near[homes][:, homes].nonzero()

    def jacobian(time, state):
        entries = responses(time, state, colours)[rows, colours[columns]] / steps[columns]
        matrix = sparse.csc_matrix((entries, (rows, columns)), shape=(steps.size, steps.size))
        matrix.eliminate_zeros()
        return matrix

    return jacobian


def _coloured(clashes):
    """Each cell takes the first colour that none of those it clashes with has."""
    colours = np.full(clashes.shape[0], -1)
    for cell, others in enumerate(np.split(clashes.indices, clashes.indptr[1:-1])):
        taken = set(colours[others].tolist())
        colours[cell] = min(set(range(len(taken) + 1)) - taken)
    return colours
