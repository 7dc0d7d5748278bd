"""The next coarser mesh, and the transfers to and from it.

Each rank pairs its own cells, and an odd one out joins the last pair. So any size coarsens on any
decomposition, and transfers need no messages. Restriction averages by volume; interpolation is
constant, which is its adjoint.
"""

import math

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from distpf.compiled import inlined, kernel
from distpf.grid.layout import Field, Layout, even_cuts
from distpf.grid.stencil import Mesh

Indices = NDArray[np.intp]
# For each cell along z, y and x: its coarse cell; its share of that cell. Last: the plain pairs in a row.
Parents = tuple[Indices, Indices, Indices, Field, Field, Field, int]

_ANISOTROPY = 1.5  # wider cells wait for the narrow ones: point smoothing misses their short waves


class Transfer:
    def __init__(self, fine: Mesh) -> None:
        layout = fine.layout
        self.axes = coarsenable_axes(fine)
        cuts, widths, indices, shares = [], [], [], []
        for axis, (width, cells) in enumerate(zip(fine.widths, layout.box, strict=True)):
            factor = 2 if axis in self.axes else 1
            sizes = np.diff(layout.cuts[axis])
            coarse_cuts = np.concatenate([[0], np.cumsum(np.maximum(sizes // factor, 1))])
            parent = np.concatenate(
                [
                    np.minimum(first + np.arange(size) // factor, end - 1)
                    for size, first, end in zip(sizes, coarse_cuts[:-1], coarse_cuts[1:], strict=True)
                ]
            )
            cuts.append(tuple(coarse_cuts.tolist()))
            widths.append(np.bincount(parent, weights=width).astype(np.float64))
            indices.append(parent[cells] - parent[cells.start])
            shares.append((width / widths[-1][parent])[cells])
        self.mesh = Mesh(Layout(layout.comm, tuple(cuts), layout.periodic, layout.ndim), widths)
        plain = (shares[2] == 0.5) & (indices[2] == np.arange(indices[2].size) // 2)
        pairs = int(np.cumprod(plain).sum()) // 2
        self.parents: Parents = (indices[0], indices[1], indices[2], shares[0], shares[1], shares[2], pairs)


def whole_mesh(mesh: Mesh) -> Mesh:
    """For a rank that holds all of it."""
    layout = mesh.layout
    return Mesh(
        Layout(MPI.COMM_SELF, even_cuts(layout.shape, (1, 1, 1)), layout.periodic, layout.ndim), mesh.widths
    )


def coarsenable_axes(mesh: Mesh) -> list[int]:
    """The axes of the narrowest cells, among those along which some rank has two."""
    widths = {
        axis: float(mesh.widths[axis].mean())
        for axis in range(3)
        if np.diff(mesh.layout.cuts[axis]).max() > 1
    }
    narrowest = min(widths.values(), default=math.inf)
    return [axis for axis, width in widths.items() if width < _ANISOTROPY * narrowest]


@inlined
def restrict_row(coarse: Field, row: Field, parents: Parents, k: int, j: int) -> None:
    z, y, x, z_share, y_share, x_share, pairs = parents
    target, share = coarse[z[k], y[j]], z_share[k] * y_share[j]
    for i in range(pairs):
        target[i] += 0.5 * share * (row[2 * i] + row[2 * i + 1])
    for i in range(2 * pairs, row.size):
        target[x[i]] += share * x_share[i] * row[i]


@kernel
def restrict(coarse: Field, fine: Field, parents: Parents) -> None:
    """Add the cell averages of `fine` to `coarse`."""
    nz, ny, _ = fine.shape
    for k in range(nz):
        for j in range(ny):
            restrict_row(coarse, fine[k, j], parents, k, j)


@kernel
def interpolate(fine: Field, coarse: Field, parents: Parents) -> None:
    """Add the stack `coarse` to the stack `fine`."""
    z, y, x, _, _, _, pairs = parents
    unknowns, nz, ny, nx = fine.shape
    for unknown in range(unknowns):
        for k in range(nz):
            for j in range(ny):
                row, source = fine[unknown, k, j], coarse[unknown, z[k], y[j]]
                for i in range(pairs):
                    value = source[i]
                    row[2 * i] += value
                    row[2 * i + 1] += value
                for i in range(2 * pairs, nx):
                    row[i] += source[x[i]]
