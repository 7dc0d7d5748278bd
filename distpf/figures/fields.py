"""A field or a family as curves or an image. Only the cells that are drawn are read, and NaN is the solid."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Patch, Rectangle

from distpf.figures.family import family_map, owner_name, palette
from distpf.figures.grain_map import closer_look, grain_colours
from distpf.figures.pole_colours import draw_pole_key
from distpf.figures.style import label_axis
from distpf.job import Job
from distpf.model.crystal import symmetry_of
from distpf.model.subject import Subject, subject
from distpf.study.tables import Numbers

# The cells of a member that a numpy index selects, in the order (z, y, x).
Read = Callable[[Any, str], np.ndarray]

SOLID = (0.72, 0.72, 0.72)
NAMED_MEMBERS = 8  # more are told apart by their numbers
_PIXELS = 512  # cells read along an axis of an image, at most
_VOXELS = 128  # along an axis of a box, in the search for its range
_ROUND_OFF = 1e-12  # a field that varies by less than this share is uniform
_POINTS = 4096  # of a curve
_INTERFACES = 50  # in a curve
_KEY, _INSET = (1.05, 0.0, 0.05, 1.0), (0.42, 0.42, 0.56, 0.56)  # left, bottom, width and height


def draw_field(
    ax: Axes, job: Job, read: Read, shown: Subject | None = None, axes: tuple[int, ...] = (), key: bool = True
) -> Numbers:
    """Along `axes` (0 is x), cut at the middle of the others. A `key` says what the colours mean."""
    shown, axes = shown or subject(job), axes or long_axes(job)[:2]
    if len(axes) == 1:
        return draw_curve(ax, job, read, shown, axes[0], legible_cells(job, read, shown, axes[0]), key)
    index, centres = thinning(job, axes, _PIXELS)
    grid, (low, high) = job.grid, shown.group.wells
    edges: Any = [edge for a in axes for edge in (grid.origin[a], grid.origin[a] + grid.size[a])]
    names = ["xyz"[axis] for axis in axes]
    if shown.is_family:
        colours, owners, depth = family_map(job, shown, (read(index, member) for member in shown.members))
        colours[is_solid := np.isnan(depth)] = SOLID
        image = ax.imshow(colours, origin="lower", extent=edges, aspect="auto")
        drawn = {owner_name(shown): np.where(is_solid, np.nan, owners) if is_solid.any() else owners}
        if shown.is_sparse and (window := closer_look(index, owners, job.grid.cells, axes)):
            image.set_interpolation("nearest")  # or its colours would average to grey
            _draw_inset(ax, job, read, shown, axes, window)
    else:
        values = read(index, shown.members[0])
        image = ax.imshow(values, origin="lower", extent=edges, vmin=low, vmax=high, aspect="auto")
        image.set_cmap("RdBu_r" if shown.is_stress else image.get_cmap().with_extremes(bad=SOLID))
        drawn = {shown.name: values}
    ax.set_box_aspect(aspect(job, axes))
    label_axis(ax.xaxis, names[0], ticks=3)
    label_axis(ax.yaxis, names[1], ticks=3)
    if key:
        if shown.is_family:
            draw_family_key(ax, _KEY, shown)
        else:
            ax.figure.colorbar(image, cax=(bar_axes := ax.inset_axes(_KEY)))
            label_axis(bar_axes.yaxis, symbol(shown), ticks=4)
            bar_axes.tick_params(labelsize="small")
        if grid.shape_key:
            name_the_solid(ax, "solid", (1.05, -0.07))
    return [{**dict(zip(names, np.meshgrid(*centres, sparse=True), strict=True)), **drawn}]


def _draw_inset(
    ax: Axes, job: Job, read: Read, shown: Subject, axes: tuple[int, ...], window: tuple[Any, ...]
) -> None:
    """A part of a map whose grains are too fine to see, and a frame round where it is from."""
    colours, _, depth = family_map(job, shown, (read(window, member) for member in shown.members))
    colours[np.isnan(depth)] = SOLID
    parts, grid = [window[-1 - axis] for axis in axes], job.grid
    (left, right), (bottom, top) = (
        grid.origin[axis] + np.array([part.start, part.stop]) * grid.spacing[axis]
        for axis, part in zip(axes, parts, strict=True)
    )
    inset = ax.inset_axes(_INSET, xticks=[], yticks=[])
    inset.imshow(colours, origin="lower", extent=(left, right, bottom, top))
    inset.set_anchor("NE")
    inset.spines[:].set(color="black", linewidth=1.5)
    ax.add_patch(Rectangle((left, bottom), right - left, top - bottom, fill=False, color="black", lw=1.5))


def draw_curve(ax: Axes, job: Job, read: Read, shown: Subject, axis: int, cells: int, key: bool) -> Numbers:
    """The first `cells` along an axis."""
    index, (centres,) = thinning(job, (axis,), _POINTS, cells)
    grid, name = job.grid, "xyz"[axis]
    if shown.group.equation.is_pushed:
        ends = grid.origin[axis], grid.origin[axis] + grid.size[axis]
        ax.hlines(shown.group.wells, *ends, "0.8", linewidth=0.8)
    curves = {member: read(index, member) for member in shown.members}
    if shown.is_sparse:
        numbers, values = curves.values()
        ax.plot(centres, values, "k", linewidth=1, label=shown.members[1])
        extent = (
            grid.origin[axis],
            grid.origin[axis] + cells * grid.spacing[axis],
            0,
            1.05 * shown.group.wells[1] ** 2,
        )
        ax.imshow(
            grain_colours(job, shown, numbers[None]), extent=extent, aspect="auto", interpolation="nearest"
        )
    else:
        for (member, values), colour in zip(curves.items(), palette(len(curves)), strict=True):
            label = member if 1 < len(curves) <= NAMED_MEMBERS else None
            ax.plot(
                centres, values, linewidth=1, color=0.9 * colour if shown.is_family else "C0", label=label
            )
    if (is_solid := np.isnan(values)).any():
        edges = np.linspace(0, cells * grid.spacing[axis], centres.size + 1) + grid.origin[axis]
        band: dict[str, Any] = {"step": "post", "transform": ax.get_xaxis_transform(), "linewidth": 0}
        ax.fill_between(edges, np.append(is_solid, 0.0), color=SOLID, label="solid", **band)
    ax.set_xlim(grid.origin[axis], grid.origin[axis] + cells * grid.spacing[axis])
    part = f", in the first {cells:,} of {grid.cells[axis]:,} cells" if cells < grid.cells[axis] else ""
    label_axis(ax.xaxis, name + part, ticks=8)
    label_axis(ax.yaxis, symbol(shown), ticks=3)
    if key and (entries := len(ax.get_legend_handles_labels()[0])):
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(**place, ncols=entries, fontsize="small", frameon=False, handlelength=1, columnspacing=1)
    return [{name: centres, **curves}]


def scaled_to_values(job: Job, reads: Iterable[Read], shown: Subject, axes: tuple[int, ...]) -> Subject:
    """A field that diffuses or is fixed has no phases, so the range of its values stands in for wells."""
    if shown.group.equation.is_pushed:
        return shown
    index, _ = thinning(job, axes, _PIXELS if len(axes) < 3 else _VOXELS)
    low, high = math.inf, -math.inf
    for values in (read(index, member) for read in reads for member in shown.members):
        inside = values[np.isfinite(values)].astype(float)
        low, high = inside.min(initial=low), inside.max(initial=high)
    if low > high:  # the cut lies in the solid
        return shown
    if shown.is_stress:  # so that 0 is white
        low, high = min(low, -high), max(high, -low)
    margin = 0.0 if high - low > _ROUND_OFF * abs(high) else abs(high) / 10 or 1.0
    return shown._replace(group=replace(shown.group, wells=(low - margin, high + margin)))


def draw_family_key(ax: Axes, bounds: tuple[float, float, float, float], shown: Subject) -> None:
    """`bounds` are those of a bar beside the axes. The colours of grains' numbers need no key."""
    if not shown.is_sparse:
        _draw_members_key(ax.inset_axes(bounds), shown)
    elif shown.by_orientation:
        draw_pole_key(ax.inset_axes((bounds[0] + 0.04, 0.3, 0.36, 0.4)), symmetry_of(shown.group))


def _draw_members_key(bar_axes: Axes, shown: Subject) -> None:
    count = len(shown.members)
    colours = ScalarMappable(Normalize(0.5, count + 0.5), ListedColormap(palette(count)))
    bar = bar_axes.figure.colorbar(colours, cax=bar_axes)
    if count <= NAMED_MEMBERS:
        bar.set_ticks(range(1, count + 1), labels=shown.members)
    else:
        bar.set_ticks([1, count // 2, count])
        bar.set_label(owner_name(shown))
    bar_axes.tick_params(labelsize="small")


def name_the_solid(ax: Axes, label: str, corner: tuple[float, float]) -> None:
    """`corner` is the legend's upper left, in units of the axes."""
    spacing: dict[str, Any] = {"borderpad": 0, "borderaxespad": 0, "handlelength": 1, "handletextpad": 0.4}
    patch = Patch(color=SOLID, label=label)
    ax.legend(
        handles=[patch], loc="upper left", bbox_to_anchor=corner, fontsize="small", frameon=False, **spacing
    )


def symbol(shown: Subject) -> str:
    return "φ" if shown.name == "phi" else shown.name


def legible_cells(job: Job, read: Read, shown: Subject, axis: int) -> int:
    """How much of a curve to draw: thousands of domains would merge into a block of ink."""
    cells, middle = job.grid.cells[axis], np.mean(shown.group.wells)
    while True:
        index, _ = thinning(job, (axis,), _POINTS, cells)
        values = np.array([read(index, member) for member in shown.members])
        phases = np.nan_to_num(values[:1]) if shown.is_sparse else values > middle
        if np.count_nonzero(np.diff(phases).any(axis=0)) <= _INTERFACES:
            return cells
        cells //= 2


def long_axes(job: Job) -> tuple[int, ...]:
    """Those of more than one cell: a grid of 500 × 1 holds a curve."""
    return tuple(axis for axis, cells in enumerate(job.grid.cells) if cells > 1) or (0,)


def aspect(job: Job, axes: tuple[int, ...]) -> float:
    """An image's height over its width: true to scale, short of a sliver."""
    width, height = (job.grid.size[axis] for axis in axes)
    return min(max(height / width, 0.2), 2.5)


def thinning(
    job: Job, axes: tuple[int, ...], limit: int, stop: int | None = None
) -> tuple[tuple[Any, ...], list[np.ndarray]]:
    """The index of at most `limit` of the cells before `stop` along each of `axes`, and their centres."""
    grid = job.grid
    index: list[Any] = [cells // 2 for cells in grid.cells]
    centres = []
    for axis in axes:
        end = stop or grid.cells[axis]
        stride = math.ceil(end / limit)
        index[axis] = slice(stride // 2, end, stride)
        centres.append(grid.origin[axis] + (np.arange(stride // 2, end, stride) + 0.5) * grid.spacing[axis])
    return tuple(reversed(index)), centres
