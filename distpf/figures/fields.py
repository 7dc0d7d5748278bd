"""Pictures of the field: a montage and an animation. Only the cells that are drawn are read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from distpf.figures.style import literal, new_figure, spread, wrapped
from distpf.study.groups import Group
from distpf.study.tables import rounded

_PIXELS = 512  # cells read along an axis, at most
_MONTAGE_ROWS, _MONTAGE_COLUMNS = 12, 6
_ANIMATION_PANELS, _ANIMATION_FRAMES = 6, 60


@dataclass(frozen=True)
class _View:
    """A group's first run, seen along some of its axes (0 is x) and cut at the middle of the others."""

    group: Group
    axes: tuple[int, ...]

    @property
    def snapshots(self) -> Sequence[Any]:
        return self.group.members[0].run.snapshots

    def title(self, width: int) -> str:
        grid = self.group.job.grid
        middle = grid.origin + (np.floor_divide(grid.cells, 2) + 0.5) * grid.spacing
        cuts = [f", at {'xyz'[a]} = {middle[a]:.3g}" for a in range(grid.ndim) if a not in self.axes]
        return literal(wrapped(self.group.label + "".join(cuts), width))

    @property
    def aspect(self) -> float:
        """Height over width on the page: true to scale, short of a sliver."""
        if len(self.axes) == 1:
            return 0.7
        width, height = (self.group.job.grid.size[axis] for axis in self.axes)
        return min(max(height / width, 0.2), 2.5)

    def draw(self, panel: Axes, snapshot: Any) -> None:
        grid, (low, high) = self.group.job.grid, sorted(self.group.job.model.wells)
        limit = _PIXELS if len(self.axes) > 1 else 8 * _PIXELS
        strides = [math.ceil(cells / limit) for cells in grid.cells]
        index = [
            slice(stride // 2, None, stride) if axis in self.axes else cells // 2
            for axis, (cells, stride) in enumerate(zip(grid.cells, strides, strict=True))
        ]
        values = snapshot.read(tuple(reversed(index)))
        edges: Any = [edge for a in self.axes for edge in (grid.origin[a], grid.origin[a] + grid.size[a])]
        if len(self.axes) == 1:
            centres = grid.origin[0] + (np.arange(grid.cells[0])[index[0]] + 0.5) * grid.spacing[0]
            panel.hlines((low, high), edges[0], edges[1], "0.8", linewidth=0.8)
            panel.plot(centres, values)
            panel.set(xlim=edges, xlabel="x", ylabel="φ")
        else:
            panel.imshow(values, origin="lower", extent=edges, vmin=low, vmax=high, aspect="auto")
            panel.set(xlabel="xyz"[self.axes[0]], ylabel="xyz"[self.axes[1]])
        panel.set_box_aspect(self.aspect)
        panel.locator_params(nbins=3)
        panel.tick_params(labelsize="small")


def _views(groups: Sequence[Group], cuts_in_3d: list[tuple[int, ...]]) -> list[_View]:
    return [
        _View(group, axes)
        for group in groups
        if len(group.members[0].run.snapshots)
        for axes in (cuts_in_3d if group.job.grid.ndim == 3 else [tuple(range(group.job.grid.ndim))])
    ]


def _add_colour_bar(panel: Axes) -> None:
    if panel.images:
        panel.figure.colorbar(panel.images[0], cax=panel.inset_axes((1.05, 0, 0.05, 1)), label="φ")


def montage(groups: Sequence[Group]) -> Figure | None:
    """A row of snapshots for each group; in 3D, a row for each of the three middle planes."""
    every_view = _views(groups, [(0, 1), (0, 2), (1, 2)])
    views = every_view[:_MONTAGE_ROWS]
    if not views:
        return None
    columns = min(_MONTAGE_COLUMNS, max(len(view.snapshots) for view in views))
    heights = [1.85 * view.aspect + 1.1 for view in views]
    figure = new_figure(1.9 * columns + 1.7, sum(heights))
    strips = figure.subfigures(len(views), squeeze=False, height_ratios=heights)[:, 0]
    for view, strip in zip(views, strips, strict=True):
        strip.suptitle(view.title(20 * columns + 10), x=0.01, ha="left", fontweight="bold", fontsize="medium")
        row = strip.subplots(1, columns, squeeze=False, sharey=True)[0]
        shown = spread(view.snapshots, columns)
        for panel, snapshot in zip(row, shown, strict=False):
            view.draw(panel, snapshot)
            panel.set_title(f"t = {rounded(snapshot.time, 4)}", fontsize="medium")
        for panel in row[1:]:
            panel.set_ylabel("")
        for panel in row[len(shown) :]:
            panel.set_visible(False)
        _add_colour_bar(row[len(shown) - 1])
    if len(views) < len(every_view):
        figure.suptitle(f"The first {len(views)} of {len(every_view)} rows")
    return figure


def write_animation(groups: Sequence[Group], file: IO[bytes]) -> bool:
    """Write a GIF of the groups side by side, each at its own pace. False if there is nothing to show."""
    views = _views(groups, [(0, 1)])[:_ANIMATION_PANELS]
    count = min(_ANIMATION_FRAMES, max((len(view.snapshots) for view in views), default=0))
    if count < 2:
        return False
    columns = len(views) if len(views) <= 3 else math.ceil(len(views) / 2)
    rows = math.ceil(len(views) / columns)
    figure = new_figure(4.4 * columns, rows * (3 * max(view.aspect for view in views) + 1.3), dpi=90)
    canvas = FigureCanvasAgg(figure)
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(views))]

    frames = []
    for progress in np.linspace(0, 1, count):
        for view, panel in zip(views, panels, strict=True):
            snapshot = view.snapshots[round(progress * (len(view.snapshots) - 1))]
            panel.clear()
            view.draw(panel, snapshot)
            panel.set_title(f"{view.title(40)}\nt = {rounded(snapshot.time, 4)}", fontsize="medium")
            _add_colour_bar(panel)
        canvas.draw()
        figure.set_layout_engine("none")  # the first frame's layout stays, so that nothing jitters
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize())
    pauses = [max(100, min(600, 5000 // count))] * (count - 1) + [1500]
    frames[0].save(file, format="GIF", save_all=True, append_images=frames[1:], duration=pauses, loop=0)
    return True
