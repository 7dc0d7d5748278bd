"""A field as a curve or an image. Only the cells that are drawn are read, and NaN is left blank."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from distpf.figures.style import label_axis
from distpf.job import Job
from distpf.study.tables import Numbers

Read = Callable[[Any], np.ndarray]  # the cells that a numpy index selects, in the order (z, y, x)

_PIXELS = 512  # cells read along an axis of an image, at most
_POINTS = 4096  # of a curve


def draw_field(
    ax: Axes, job: Job, read: Read, axes: tuple[int, ...] | None = None, colour_bar: bool = True
) -> Numbers:
    """The field along `axes` (0 is x), cut at the middle of the others."""
    axes = axes or long_axes(job)[:2]
    values, centres = thinned(job, read, axes, _PIXELS if len(axes) > 1 else _POINTS)
    grid, (low, high) = job.grid, job.model.wells
    edges: Any = [edge for a in axes for edge in (grid.origin[a], grid.origin[a] + grid.size[a])]
    names = ["xyz"[axis] for axis in axes]
    if len(axes) == 1:
        ax.hlines((low, high), edges[0], edges[1], "0.8", linewidth=0.8)
        ax.plot(*centres, values, linewidth=1)
        ax.set_xlim(edges)
        label_axis(ax.yaxis, "φ", ticks=3)
    else:
        image = ax.imshow(values, origin="lower", extent=edges, vmin=low, vmax=high, aspect="auto")
        ax.set_box_aspect(aspect(job, axes))
        label_axis(ax.yaxis, names[1], ticks=3)
        if colour_bar:
            bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.05, 0, 0.05, 1)))
            label_axis(bar.ax.yaxis, "φ", ticks=4)
            bar.ax.tick_params(labelsize="small")
    label_axis(ax.xaxis, names[0], ticks=3 if len(axes) > 1 else 8)
    return [{**dict(zip(names, np.meshgrid(*centres, sparse=True), strict=True)), "phi": values}]


def long_axes(job: Job) -> tuple[int, ...]:
    """Those of more than one cell: a grid of 500 × 1 holds a curve."""
    return tuple(axis for axis, cells in enumerate(job.grid.cells) if cells > 1) or (0,)


def aspect(job: Job, axes: tuple[int, ...]) -> float:
    """An image's height over its width: true to scale, short of a sliver."""
    width, height = (job.grid.size[axis] for axis in axes)
    return min(max(height / width, 0.2), 2.5)


def thinned(job: Job, read: Read, axes: tuple[int, ...], limit: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """At most `limit` cells along each of `axes`, and their centres."""
    grid = job.grid
    index: list[Any] = [cells // 2 for cells in grid.cells]
    centres = []
    for axis in axes:
        stride = math.ceil(grid.cells[axis] / limit)
        index[axis] = slice(stride // 2, None, stride)
        places = np.arange(stride // 2, grid.cells[axis], stride)
        centres.append(grid.origin[axis] + (places + 0.5) * grid.spacing[axis])
    return read(tuple(reversed(index))), centres
