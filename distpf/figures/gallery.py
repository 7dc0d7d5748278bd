"""The figures that `distpf plot` writes and `distpf report` shows, and the graphs that they are made of.

A graph is a function that draws on the axes that it is given, and returns the numbers that it drew.
"""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from distpf.figures import distributions, growth, montage, polycrystal, time_series
from distpf.figures.fonts import legible
from distpf.figures.style import LEGEND_ENTRIES, line_styles, new_figure, wrapped
from distpf.model.subject import subjects
from distpf.study.groups import Ensemble
from distpf.study.growth import COUNT, DROPLETS, GRAINS, LENGTHS, RADIUS, GrowthLaw
from distpf.study.laws import shows_drift
from distpf.study.ripening import Ripening
from distpf.study.tables import Numbers

Drawing = tuple[Figure, Numbers] | None

PANELS: dict[str, Callable[..., Numbers]] = {
    "length": partial(growth.draw_growth, quantity=LENGTHS[0]),
    "correlation_length": partial(growth.draw_growth, quantity=LENGTHS[1]),
    "radius": partial(growth.draw_growth, quantity=RADIUS),
    "count": partial(growth.draw_growth, quantity=COUNT),
    "rate": growth.draw_rate,
    "scaled_sizes": distributions.draw_scaled_sizes,
    "sizes": distributions.draw_sizes,
    "structure": distributions.draw_structure,
    "sides": polycrystal.draw_sides,
    "von_neumann": polycrystal.draw_von_neumann,
    "misorientations": polycrystal.draw_misorientations,
    "energy": time_series.draw_energy,
    "energy_gap": time_series.draw_energy_gap,
    "elastic_energy": time_series.draw_elastic_energy,
    "budget": time_series.draw_budget,
    "volume": time_series.draw_volume,
    "volume_drift": time_series.draw_volume_drift,
    "dissipation": time_series.draw_dissipation,
    "step": time_series.draw_step,
}
CAPTIONS = {
    "snapshots": "The fields in the first run of each group.",
    "stress": "The stresses in the first run of each group: red in tension, blue in compression.",
    "isosurface": "The droplets' phase: blue at its interface, yellow where cut. Of a family, its members.",
    "length": "Lengths of every seed (points), and the law A (t + t₀)ⁿ over its window (line).",
    "droplets": "Mean radius and number of droplets in every seed, and the law A (t + t₀)ⁿ over its window.",
    "grains": "Mean radius and number of grains in every seed, and the law A (t + t₀)ⁿ over its window.",
    "rate": "Coarsening makes this power of the mean radius a straight line, whose slope is K.",
    "scaled_sizes": "Radii over their mean, pooled over seeds and late times. Theory is a mean field's.",
    "sizes": "Sizes of droplets or grains, averaged over seeds.",
    "sides": "The neighbours of grains that no wall or shape cuts, pooled over seeds and late times.",
    "von_neumann": "The rate at which grains gain area, by their sides (mean and scatter), and its fit.",
    "misorientations": "The boundaries' area by misorientation, with that of random orientations.",
    "structure": "The scaled structure factor, averaged over seeds. Where scaling holds, curves coincide.",
    "energy": "The true and the modified energy. They part where the step is too large.",
    "elastic_energy": "The elastic part of the energy, with the potential of any stress that is held.",
    "budget": "The energy should change by the work that is fed in, less what is dissipated.",
    "volume": "The volume, and its drift where it is kept. A drift of exactly zero is not drawn.",
    "dissipation": "The rate at which the modified energy is dissipated.",
    "step": "The size of each step.",
    "animation": "The fields from snapshot to snapshot.",
}
_GROUP_PANELS = 12
_LAWS_IN_A_LEGEND = 4


class Image(NamedTuple):
    name: str
    data: bytes
    numbers: Numbers


def images(groups: Sequence[Ensemble], time_axis: str | None, file_format: str = "png") -> Iterator[Image]:
    """Every figure that the runs have the data for, one in memory at a time."""
    measured = [group for group in groups if group.has_distributions]
    ripening = [group for group in groups if isinstance(group.ripening, Ripening)]
    spectral = [group for group in groups if not group.why_no_spectrum]
    sparse = [group for group in measured if group.subject.is_sparse]
    apart = list(filter(_has_clusters, groups))
    driven = [group for group in groups if group.members[0].is_driven]
    elastic = [group for group in groups if group.job.elasticity]
    drawings: dict[str, Callable[[], Drawing]] = {
        "snapshots": partial(montage.snapshots, groups),
        "stress": partial(montage.stresses, groups),
        "isosurface": partial(montage.isosurfaces, groups),
        "length": partial(_overlaid, groups, "length", *["correlation_length"] * bool(spectral)),
        "structure": partial(
            _by_group, [group for group in spectral if group.has_distributions], "structure"
        ),
        **{
            kind.noun: partial(_overlaid, [g for g in apart if g.clusters == kind], "radius", "count")
            for kind in (DROPLETS, GRAINS)
        },
        "rate": partial(_by_group, ripening, "rate"),
        "scaled_sizes": partial(
            _by_group,
            [group for group in groups if isinstance(group.ripening, Ripening) or group.scaled_sizes],
            "scaled_sizes",
        ),
        "sizes": partial(_by_group, measured, "sizes"),
        "sides": partial(_by_group, sparse, "sides"),
        "von_neumann": partial(_by_group, sparse, "von_neumann"),
        "misorientations": partial(_by_group, sparse, "misorientations"),
        "energy": partial(_overlaid, groups, "energy", "energy_gap", scale=time_axis),
        "elastic_energy": partial(_overlaid, elastic, "elastic_energy", scale=time_axis),
        "budget": partial(_overlaid, driven, "budget", scale=time_axis),
        "volume": partial(_volumes, groups, time_axis),
        "dissipation": partial(_overlaid, groups, "dissipation", scale=time_axis),
        "step": partial(_overlaid, groups, "step", scale=time_axis),
    }
    for name, draw in drawings.items():
        figure, numbers = draw() or (None, [])
        if figure and numbers:
            legible(figure)
            figure.savefig(data := io.BytesIO(), format=file_format)
            yield Image(name, data.getvalue(), numbers)


def _has_clusters(group: Ensemble) -> bool:
    """Rather than a network, in which the few loose clusters mean nothing."""
    ends_apart = all(seed.get("spanning_clusters", [1])[-1] == 0 for seed in group.seeds)
    return isinstance(group.growth_laws[group.clusters.radius], GrowthLaw) or (
        ends_apart and bool(group.seeds)
    )


def _overlaid(groups: Sequence[Ensemble], *graphs: str, **options: str | None) -> Drawing:
    """Graphs side by side. Unless their legends give a few fitted laws, one legend under them serves all."""
    if not groups:
        return None
    figure, panels = _panels(len(graphs))
    numbers = [
        block
        for ax, graph in zip(panels, graphs, strict=True)
        for block in PANELS[graph](ax, groups, **options)
    ]
    if "scale" in options or len(groups) > _LAWS_IN_A_LEGEND:
        _share_a_legend(figure, groups, panels)
    return figure, numbers


def _volumes(groups: Sequence[Ensemble], scale: str | None) -> Drawing:
    """Each field's volume, and after it the drift, if that says anything."""
    graphs: dict[tuple[str, str], None] = {}
    for group in groups:
        for own in (own for own in subjects(group.job) if not own.is_sparse):
            has_drift = shows_drift(group.job, own.group)
            graphs |= dict.fromkeys(
                (graph, own.name) for graph in ("volume", "volume_drift")[: 1 + has_drift]
            )
    if not graphs:
        return None
    figure, panels = _panels(min(len(graphs), _GROUP_PANELS))
    numbers: Numbers = []
    for ax, (graph, field) in zip(panels, graphs, strict=False):
        numbers += PANELS[graph](ax, groups, scale, field)
    families = {own.name for own in subjects(groups[0].job) if own.is_family and len(groups) == 1}
    _share_a_legend(
        figure, groups, [ax for ax, (_, name) in zip(panels, graphs, strict=False) if name not in families]
    )
    if len(panels) < len(graphs):
        figure.suptitle(f"The first {len(panels)} of {len(graphs)} graphs")
    return figure, numbers


def _share_a_legend(figure: Figure, groups: Sequence[Ensemble], panels: Sequence[Axes]) -> None:
    """One under the figure, in place of those of the panels."""
    if not panels:
        return
    for legend in filter(None, (ax.get_legend() for ax in panels)):
        legend.remove()
    width, height = figure.get_size_inches()
    names = [wrapped(group.caption, int(10 * width)) for group in groups[:LEGEND_ENTRIES]]
    columns = max(1, min(len(names), int(width / (0.9 + 0.085 * max(map(len, names))))))
    figure.set_figheight(height + 0.23 * math.ceil(sum(name.count("\n") + 1 for name in names) / columns))
    figure.legend(
        [Line2D([], [], **style) for style in line_styles(groups)[: len(names)]],
        names,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        title=f"the first {len(names)} of {len(groups)}" if len(names) < len(groups) else None,
    )


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(1.5 + 4.75 * columns, 4.3 * rows)
    grid = figure.add_gridspec(rows, columns, wspace=0.05)
    return figure, [figure.add_subplot(grid[place]) for place in range(count)]


def _by_group(groups: Sequence[Ensemble], graph: str) -> Drawing:
    """A panel for each group."""
    shown = groups[:_GROUP_PANELS]
    if not shown:
        return None
    figure, panels = _panels(len(shown))
    numbers: Numbers = []
    for ax, group in zip(panels, shown, strict=True):
        ax.set_title(wrapped(group.caption, 45))
        numbers += PANELS[graph](ax, [group])
    if len(shown) < len(groups):
        figure.suptitle(f"The first {len(shown)} of {len(groups)} groups")
    return figure, numbers
