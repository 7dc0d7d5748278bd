"""The set of figures that `distpf plot` writes and `distpf report` shows."""

import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from distpf.figures import distributions, fields, time_series
from distpf.study.groups import Group

CAPTIONS = {
    "snapshots": "The field in the first run of each group.",
    "length": "Lengths of every seed (points), and the fitted law over its window (line).",
    "structure": "The scaled structure factor, averaged over seeds. Where scaling holds, curves coincide.",
    "sizes": "Droplet sizes, averaged over seeds.",
    "energy": "The true and the modified energy. They part where the step is too large.",
    "volume": "The volume and its drift. A drift of exactly zero is not drawn.",
    "dissipation": "The rate at which the modified energy is dissipated.",
    "step": "The size of each step.",
    "animation": "The field from snapshot to snapshot.",
}


class Image(NamedTuple):
    name: str
    format: str
    data: bytes


def images(
    groups: Sequence[Group], animate: bool, time_axis: str | None, file_format: str = "png"
) -> Iterator[Image]:
    """Every figure that the runs have the data for, one in memory at a time."""
    scale = time_axis or time_series.time_scale(groups)
    drawings: dict[str, Callable[[Sequence[Group]], Figure | None]] = {
        "snapshots": fields.montage,
        "length": time_series.lengths,
        "structure": distributions.structure_factor,
        "sizes": distributions.droplet_sizes,
        "energy": partial(time_series.energy, scale=scale),
        "volume": partial(time_series.volume, scale=scale),
        "dissipation": partial(time_series.dissipation, scale=scale),
        "step": partial(time_series.step_size, scale=scale),
    }
    for name, draw in drawings.items():
        figure = draw(groups)
        if figure and any(np.isfinite(panel.dataLim.extents).all() for panel in figure.axes):
            figure.savefig(data := io.BytesIO(), format=file_format)
            yield Image(name, file_format, data.getvalue())
    if animate and fields.write_animation(groups, data := io.BytesIO()):
        yield Image("animation", "gif", data.getvalue())
