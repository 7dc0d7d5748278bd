"""The table of a sparse family's grains at each measure: measures/grains/i.h5 goes with row i."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from distpf import __version__
from distpf.storage import files

if TYPE_CHECKING:
    import h5py
    from mpi4py import MPI

GRAINS_VERSION = 1
_DATASETS = ("number", "cells", "neighbours", "is_cut")


class GrainTable(NamedTuple):
    """All of it, or one rank's part. The numbers rise, also from one rank to the next."""

    number: np.ndarray
    cells: np.ndarray
    neighbours: np.ndarray
    is_cut: np.ndarray  # by a wall or a shape, or it spans the box
    cell_volume: float

    @classmethod
    def read(cls, file: h5py.File) -> GrainTable:
        number, cells, neighbours, is_cut = (file[name][...].astype(np.int64) for name in _DATASETS)
        return cls(number, cells, neighbours, is_cut > 0, float(file.attrs["cell_volume"]))

    def columns(self) -> dict[str, np.ndarray]:
        """As `Run.grains` gives them."""
        volume = self.cells * self.cell_volume
        return {"number": self.number, "volume": volume, "neighbours": self.neighbours, "is_cut": self.is_cut}

    def write(self, path: Path, comm: MPI.Comm, step: int, time: float) -> None:
        """Collective."""
        from distpf.grid.layout import Piece
        from distpf.storage import collective

        def describe(file: h5py.File) -> None:
            file.attrs.update(format_version=GRAINS_VERSION, distpf_version=__version__)
            file.attrs.update(time=time, step=step, cell_volume=self.cell_volume)

        counts, largest = zip(*comm.allgather((self.number.size, self.cells.max(initial=0))), strict=True)
        own = (slice(sum(counts[: comm.rank]), sum(counts[: comm.rank + 1])),)
        pieces = {name: Piece((sum(counts),), own, getattr(self, name)) for name in _DATASETS}
        dtype = "<i4" if max(largest) < 2**31 else "<i8"
        with collective.new_file(path, comm) as partial:
            collective.write_pieces(partial, comm, pieces, describe, ndim=1, dtype=dtype)


def grains_path(directory: Path, row: int) -> Path:
    return files.numbered(directory / files.GRAINS, row)
