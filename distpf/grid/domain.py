"""A shape within the box: the cells at whose centres a level set is positive. The rest is solid."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from distpf import parallel
from distpf.grid.halo import Halo
from distpf.grid.layout import Box, Field, Layout
from distpf.grid.pores import Pores, Runs
from distpf.grid.surface import MARGIN, true_surface
from distpf.timing import Timings


class Domain:
    """Making one is collective.

    inside   1 or 0 in each cell
    surface  the flat indices of the cells that touch the solid, and their area of it per cell volume
    """

    def __init__(
        self, layout: Layout, spacing: tuple[float, ...], level_set: Callable[[Box], Field], timings: Timings
    ) -> None:
        self._layout, self._timings = layout, timings
        margins = [MARGIN * (size > 1) for size in layout.shape]
        with parallel.agreed(layout.comm):
            level = _with_margins(layout, margins, level_set)
        core = tuple(slice(margin, size - margin) for margin, size in zip(margins, level.shape, strict=True))
        self.inside = layout.field()
        np.greater(level[core], 0, out=self.inside)
        extremes = (level.min(where=level > 0, initial=np.inf), level.max())
        lows, highs = zip(*layout.comm.allgather(extremes), strict=True)
        self.surface = true_surface(level, core, spacing, is_mask=min(lows) == max(highs))

        halo = Halo(layout, timings)
        for faces in halo.faces:  # the walls of the box keep their own laws
            faces.fill(1.0)
        self.ghosted = halo.exchange(self.inside)
        self._solid = Runs(self.inside == 0)

    @cached_property
    def pores(self) -> Pores:
        """Its first use is collective."""
        return Pores(self._layout, self.inside, self._timings)

    def clear_solid(self, field: Field) -> None:
        self._solid.clear(field)


def _with_margins(layout: Layout, margins: list[int], level_set: Callable[[Box], Field]) -> Field:
    """Beyond a wall, the last cell is repeated."""
    box, missing = [], []
    for cells, margin, size, is_periodic in zip(
        layout.box, margins, layout.shape, layout.periodic, strict=True
    ):
        start, stop = cells.start - margin, cells.stop + margin
        box.append(slice(start, stop) if is_periodic else slice(max(start, 0), min(stop, size)))
        missing.append((box[-1].start - start, stop - box[-1].stop))
    return np.ascontiguousarray(np.pad(level_set(tuple(box)), missing, mode="edge"))
