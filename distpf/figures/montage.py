"""Fields side by side: each field and family of each group's first run, at several times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distpf.figures import fields
from distpf.figures.style import new_figure, number, spread, wrapped
from distpf.model import model_of
from distpf.model.subject import Subject, stress_subject, subjects
from distpf.study.frames import Frame
from distpf.study.groups import Ensemble
from distpf.study.tables import Numbers

_ROWS, _COLUMNS = 12, 6
_SCANNED_FRAMES = 60


@dataclass(frozen=True)
class View:
    """A field of a group's first run, seen along some axes (0 is x) and cut at the middle of the others."""

    group: Ensemble
    shown: Subject
    axes: tuple[int, ...]

    @cached_property
    def frames(self) -> Sequence[Frame]:
        every = self.group.members[0].frames
        return [one for one in every if self.shown.name in one.stresses] if self.shown.is_stress else every

    @property
    def title(self) -> str:
        grid = self.group.job.grid
        middle = grid.origin + (np.floor_divide(grid.cells, 2) + 0.5) * grid.spacing
        cut = (axis for axis in fields.long_axes(self.group.job) if axis not in self.axes)
        is_named = self.shown.is_stress or model_of(self.group.job).naming.is_by_field
        title = self.group.label + f": {self.shown.name}" * is_named
        title += "".join(f", at {'xyz'[axis]} = {number(middle[axis])}" for axis in cut)
        return title + (", without the solid" if grid.shape_key and len(self.axes) == 3 else "")

    @property
    def aspect(self) -> float:
        """Height over width on the page."""
        return fields.aspect(self.group.job, self.axes) if len(self.axes) == 2 else 1.0

    def draw(self, ax: Axes, frame: Frame, key: bool, pixels: int = 900) -> Numbers:
        field = self.group.job, frame.read, self._scaled
        if len(self.axes) == 3:
            from distpf.figures.isosurface import draw_isosurface  # only this needs numba

            numbers = draw_isosurface(ax, *field, key, pixels)
        elif len(self.axes) == 1:
            numbers = fields.draw_curve(ax, *field, self.axes[0], self._curve_cells, key)
        else:
            numbers = fields.draw_field(ax, *field, self.axes, key)
        ax.tick_params(labelsize="small")
        return [{"view": self.title, "time": frame.time, **block} for block in numbers]

    def telling_frames(self, count: int) -> list[Frame]:
        """Few are spent on the time before the phases separate, when there is no interface to draw."""
        first, *others = self.frames
        later = [frame for frame in others if frame.time >= self.group.separation]
        if len(self.axes) == 3:
            unmeasured = others[len(others) // 3 :] if len(others) >= count else self.frames
            return spread(later if later and self.group.separation else unmeasured, count)
        return [first, *spread(others[-max(len(later) + 1, count - 1) :], count - 1)]

    def moment(self, frame: Frame, separator: str = "\n") -> str:
        state = self.group.members[0].state
        is_end = frame is self.frames[-1] and state != "finished"
        return f"t = {number(frame.time, 4)}" + (f"{separator}({state})" if is_end else "")

    @cached_property
    def _scaled(self) -> Subject:
        """One colour scale serves all times."""
        reads = (frame.read for frame in spread(self.frames, _SCANNED_FRAMES))
        return fields.scaled_to_values(self.group.job, reads, self.shown, self.axes)

    @cached_property
    def _curve_cells(self) -> int:
        return fields.legible_cells(self.group.job, self.frames[-1].read, self._scaled, self.axes[0])


def whole_views(groups: Sequence[Ensemble]) -> list[View]:
    """Each field in all its dimensions."""
    return [
        View(group, shown._replace(by_orientation=group.by_orientation), fields.long_axes(group.job))
        for group in groups
        if group.members[0].frames
        for shown in subjects(group.job)
    ]


def snapshots(groups: Sequence[Ensemble]) -> tuple[Figure, Numbers] | None:
    """A row of times for each field; in 3D, a row for each of the three middle planes."""
    views = [
        View(view.group, view.shown, axes)
        for view in whole_views(groups)
        for axes in ([(0, 1), (0, 2), (1, 2)] if len(view.axes) == 3 else [view.axes])
    ]
    return _montage(views, _COLUMNS, 1.9)


def stresses(groups: Sequence[Ensemble]) -> tuple[Figure, Numbers] | None:
    """A row of times for each component; in 3D, in the middle plane across z."""
    views = [
        View(group, stress_subject(group.job, name), fields.long_axes(group.job)[:2])
        for group in groups
        for name in next((one.stresses for one in reversed(group.members[0].frames) if one.stresses), ())
    ]
    return _montage(views, _COLUMNS, 1.9)


def isosurfaces(groups: Sequence[Ensemble]) -> tuple[Figure, Numbers] | None:
    return _montage([view for view in whole_views(groups) if len(view.axes) == 3], 3, 3.4)


def _montage(every_view: list[View], columns: int, width: float) -> tuple[Figure, Numbers] | None:
    views = every_view[: _ROWS * columns // _COLUMNS]
    if not views:
        return None
    columns = min(columns, max(len(view.frames) for view in views))
    heights = [
        width * view.aspect + 1.1 if len(view.axes) > 1 else 0.85 * min(len(view.frames), columns) + 1
        for view in views
    ]
    figure = new_figure(10 if len(views[0].axes) == 1 else width * columns + 1.7, sum(heights))
    strips = figure.subfigures(len(views), squeeze=False, height_ratios=heights)[:, 0]
    numbers: Numbers = []
    for view, strip in zip(views, strips, strict=True):
        title = wrapped(view.title, int(10 * figure.get_figwidth()))
        strip.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize="medium")
        shown = view.telling_frames(columns)
        if len(view.axes) == 1:  # one under another, since a curve of many domains needs the whole width
            panels = strip.subplots(len(shown), squeeze=False, sharex=True, sharey=True)[:, 0]
        else:
            panels = strip.subplots(1, columns, squeeze=False, sharey=True)[0]
        for ax, frame in zip(panels, shown, strict=False):
            numbers += view.draw(ax, frame, key=frame is shown[0 if len(view.axes) == 1 else -1])
            if len(view.axes) == 1:
                ax.text(1.01, 0.5, view.moment(frame), va="center", transform=ax.transAxes)
            else:
                ax.set_title(view.moment(frame), fontsize="medium")
            ax.label_outer()
        for ax in panels[len(shown) :]:
            ax.set_visible(False)
    if len(views) < len(every_view):
        figure.suptitle(f"The first {len(views)} of {len(every_view)} rows")
    return figure, numbers
