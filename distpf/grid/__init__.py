"""The cell-centred grid, shared out over the ranks by a PETSc DMDA.

A field is this rank's block as a C-contiguous (z, y, x) array without ghost cells, so PETSc, the
transforms and HDF5 all use it in place. An absent axis has length 1.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from distpf import parallel
from distpf.grid.layout import Box, Field, Layout, choose_process_grid, even_cuts, zyx
from distpf.timing import Timings

if TYPE_CHECKING:
    from mpi4py import MPI

    from distpf.grid.domain import Domain
    from distpf.grid.stencil import Mesh
    from distpf.job.sections import GridSettings


class Grid:
    def __init__(self, settings: "GridSettings", comm: "MPI.Intracomm") -> None:
        parallel.start()
        self.comm = comm
        self.ndim = len(settings.cells)
        self.shape: tuple[int, ...] = zyx(settings.cells, 1)
        self.spacing: tuple[float, ...] = zyx(settings.spacing, 1.0)
        self.periodic: tuple[bool, ...] = zyx([kind == "periodic" for kind in settings.boundary], False)
        self.relaxing: tuple[bool, ...] = zyx([kind == "relaxing" for kind in settings.boundary], False)
        self.cell_volume = math.prod(self.spacing)
        self.volume = self.cell_volume * math.prod(self.shape)
        self.timings = Timings()

        self.process_grid = choose_process_grid(self.shape, comm.size)
        self.layout = Layout(comm, even_cuts(self.shape, self.process_grid), self.periodic, self.ndim)
        self.box = self.layout.box
        self.local_shape = self.layout.local_shape
        self.domain: Domain | None = None
        self._dmdas: dict[int, Any] = {}

    @cached_property
    def mesh(self) -> "Mesh":
        from distpf.grid.stencil import Mesh  # imports numba

        return Mesh.uniform(self.layout, self.spacing, self.domain.ghosted if self.domain else None)

    def cut_out(self, level_set: Callable[[Box], Field]) -> None:
        """Keep the cells, if any, where it is positive. Along a periodic axis its box may pass the ends."""
        from distpf.grid.domain import Domain

        self.domain = Domain(self.layout, self.spacing, level_set, self.timings)
        self.volume = self.cell_volume * float(self.sum([self.domain.inside.sum()])[0])
        vars(self).pop("mesh", None)

    def field(self) -> Field:
        return self.layout.field()

    def dmda(self, unknowns: int = 1) -> Any:
        """The DMDA with this many unknowns a cell. Its global vectors are laid out as fields are."""
        from petsc4py import PETSc

        if unknowns not in self._dmdas:
            axes = range(2, 2 - self.ndim, -1)
            dmda = PETSc.DMDA().create(
                dim=self.ndim,
                dof=unknowns,
                sizes=[self.shape[axis] for axis in axes],
                proc_sizes=[self.process_grid[axis] for axis in axes],
                ownership_ranges=[np.diff(self.layout.cuts[axis]).tolist() for axis in axes],
                boundary_type=["periodic" if self.periodic[axis] else "none" for axis in axes],
                stencil_type="star",
                stencil_width=1,
                comm=self.comm,
            )
            dmda.setInterpolationType(PETSc.DMDA.InterpolationType.Q0)  # cell-centred
            self._dmdas[unknowns] = dmda
        return self._dmdas[unknowns]

    def sum(self, values: Sequence[float] | Field) -> Field:
        """Each value summed over the ranks, in one allreduce."""
        return self._allreduce(values, "SUM")

    def max(self, values: Sequence[float] | Field) -> Field:
        return self._allreduce(values, "MAX")

    def close(self) -> None:
        while self._dmdas:
            self._dmdas.popitem()[1].destroy()

    def _allreduce(self, values: Sequence[float] | Field, operation: Literal["SUM", "MAX"]) -> Field:
        local = np.array(values, dtype=np.float64)
        if self.comm.size == 1:
            return local
        from mpi4py import MPI

        total = np.empty_like(local)
        with self.timings("communication"):
            self.comm.Allreduce(local, total, getattr(MPI, operation))
        return total
