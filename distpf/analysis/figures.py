"""The set of figures that `distpf plot` writes and `distpf report` shows."""

import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from distpf.analysis import curves, distributions, pictures
from distpf.analysis.study import Group

_FIGURES = {
    "snapshots": (pictures.montage, "The field in the first run of each group."),
    "length": (curves.lengths, "Lengths of every seed (points), and the fitted law over its window (line)."),
    "structure": (
        distributions.structure_factor,
        "The scaled structure factor, averaged over seeds. In the scaling regime the curves coincide.",
    ),
    "sizes": (distributions.droplet_sizes, "Droplet sizes, averaged over seeds."),
    "energy": (curves.energy, "The true and the modified energy. They part where the step is too large."),
    "volume": (curves.volume, "The volume and its drift. A drift of exactly zero is not drawn."),
    "dissipation": (curves.dissipation, "The rate at which the modified energy is dissipated."),
    "step": (curves.step_size, "The size of each step."),
}


class Image(NamedTuple):
    name: str
    format: str
    caption: str
    data: bytes


def images(groups: Sequence[Group], file_format: str = "png", animate: bool = True) -> Iterator[Image]:
    """Every figure that the runs have the data for, one in memory at a time."""
    for name, (draw, caption) in _FIGURES.items():
        if figure := draw(groups):
            figure.savefig(data := io.BytesIO(), format=file_format)
            yield Image(name, file_format, caption, data.getvalue())
    if animate and pictures.write_animation(groups, data := io.BytesIO()):
        yield Image("animation", "gif", "The field from snapshot to snapshot.", data.getvalue())
