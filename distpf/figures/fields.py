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
_INTERFACES = 50  # in a curve


def draw_field(
    ax: Axes, job: Job, read: Read, axes: tuple[int, ...] | None = None, colour_bar: bool = True
) -> Numbers:
    """The field along `axes` (0 is x), cut at the middle of the others."""
    axes = axes or long_axes(job)[:2]
    if len(axes) == 1:
        return draw_curve(ax, job, read, axes[0], legible_cells(job, read, axes[0]))
    values, centres = thinned(job, read, axes, _PIXELS)
    grid, (low, high) = job.grid, job.model.wells
    edges: Any = [edge for a in axes for edge in (grid.origin[a], grid.origin[a] + grid.size[a])]
    names = ["xyz"[axis] for axis in axes]
    image = ax.imshow(values, origin="lower", extent=edges, vmin=low, vmax=high, aspect="auto")
    ax.set_box_aspect(aspect(job, axes))
    label_axis(ax.xaxis, names[0], ticks=3)
    label_axis(ax.yaxis, names[1], ticks=3)
    if colour_bar:
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.05, 0, 0.05, 1)))
        label_axis(bar.ax.yaxis, "φ", ticks=4)
        bar.ax.tick_params(labelsize="small")
    return [{**dict(zip(names, np.meshgrid(*centres, sparse=True), strict=True)), "phi": values}]


def draw_curve(ax: Axes, job: Job, read: Read, axis: int, cells: int) -> Numbers:
    """The first `cells` along an axis."""
    values, (centres,) = thinned(job, read, (axis,), _POINTS, cells)
    grid, name = job.grid, "xyz"[axis]
    ax.hlines(job.model.wells, grid.origin[axis], grid.origin[axis] + grid.size[axis], "0.8", linewidth=0.8)
    ax.plot(centres, values, linewidth=1)
    ax.set_xlim(grid.origin[axis], grid.origin[axis] + cells * grid.spacing[axis])
    part = f", in the first {cells:,} of {grid.cells[axis]:,} cells" if cells < grid.cells[axis] else ""
    label_axis(ax.xaxis, name + part, ticks=8)
    label_axis(ax.yaxis, "φ", ticks=3)
    return [{name: centres, "phi": values}]


def legible_cells(job: Job, read: Read, axis: int) -> int:
    """How much of a curve to draw: thousands of domains would merge into a block of ink."""
    cells = job.grid.cells[axis]
    while True:
        values, _ = thinned(job, read, (axis,), _POINTS, cells)
        if np.count_nonzero(np.diff(values > np.mean(job.model.wells))) <= _INTERFACES:
            return cells
        cells //= 2


def long_axes(job: Job) -> tuple[int, ...]:
    """Those of more than one cell: a grid of 500 × 1 holds a curve."""
    return tuple(axis for axis, cells in enumerate(job.grid.cells) if cells > 1) or (0,)


def aspect(job: Job, axes: tuple[int, ...]) -> float:
    """An image's height over its width: true to scale, short of a sliver."""
    width, height = (job.grid.size[axis] for axis in axes)
    return min(max(height / width, 0.2), 2.5)


def thinned(
    job: Job, read: Read, axes: tuple[int, ...], limit: int, stop: int | None = None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """At most `limit` of the cells before `stop` along each of `axes`, and their centres."""
    grid = job.grid
    index: list[Any] = [cells // 2 for cells in grid.cells]
    centres = []
    for axis in axes:
        end = stop or grid.cells[axis]
        stride = math.ceil(end / limit)
        index[axis] = slice(stride // 2, end, stride)
        centres.append(grid.origin[axis] + (np.arange(stride // 2, end, stride) + 0.5) * grid.spacing[axis])
    return read(tuple(reversed(index))), centres
