"""Figures of the structure factor and of droplet sizes: a panel a group, a curve a time, over all seeds."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distpf.figures.style import literal, new_figure, plain_log_ticks, spread, wrapped
from distpf.storage import files
from distpf.storage.measures import Distributions, equivalent_radius, read_distributions
from distpf.study.groups import Group
from distpf.study.growth import GrowthLaw
from distpf.study.tables import rounded

_PANELS = 12
_POWERS = {1: "", 2: "²", 3: "³"}


class _Moment(NamedTuple):
    """What each seed of a group measured at about one time."""

    label: str
    colour: tuple[float, ...]
    length: float
    variance: float
    seeds: list[Distributions]


def structure_factor(groups: Sequence[Group]) -> Figure | None:
    """If only the length changes as the pattern coarsens, the scaled curves fall on one another."""
    return _by_group(groups, 5, _draw_structure_factor)


def droplet_sizes(groups: Sequence[Group]) -> Figure | None:
    return _by_group(groups, 3, _draw_sizes)


def _draw_structure_factor(panel: Axes, group: Group, moments: list[_Moment]) -> None:
    grid = group.job.grid
    panel.set(
        xlabel="k L, with L the correlation length", ylabel=f"S(k) / (variance × L{_POWERS[grid.ndim]})"
    )
    finest = min(grid.spacing)
    for label, colour, length, variance, seeds in moments:
        k = seeds[0].wavenumber
        resolved = k <= math.pi / finest
        if np.isfinite(length) and resolved.any():
            scaled = np.mean([seed.structure_factor for seed in seeds], axis=0) / (
                variance * length**grid.ndim
            )
            panel.plot(k[resolved] * length, scaled[resolved], color=colour, label=label)
    if panel.lines:
        peak = panel.dataLim.intervaly[1]
        panel.set(xscale="log", yscale="log", ylim=(peak * 1e-6, peak * 3))
        tail = np.array([3.0, 15.0])
        porod = 0.3 * peak * (tail / tail[0]) ** -(grid.ndim + 1)
        panel.plot(tail, porod, "k--", linewidth=1, label=f"slope −{grid.ndim + 1} (Porod)")
        panel.set_xlim(right=min(panel.get_xlim()[1], 100))
        panel.legend(loc="best", fontsize="small")


def _draw_sizes(panel: Axes, group: Group, moments: list[_Moment]) -> None:
    panel.set(xlabel="equivalent radius", ylabel="droplets per run")
    radii = [
        equivalent_radius(np.concatenate([seed.droplet_volume for seed in moment.seeds]), group.job.grid.ndim)
        for moment in moments
    ]
    every_radius = np.concatenate(radii)
    if every_radius.size:
        edges = np.geomspace(every_radius.min() / 1.3, every_radius.max() * 1.3, 21)
        for moment, own in zip(moments, radii, strict=True):
            counts = np.concatenate([seed.droplet_multiplicity for seed in moment.seeds]) / len(moment.seeds)
            heights, _ = np.histogram(own, edges, weights=counts)
            panel.stairs(heights, edges, color=moment.colour, alpha=0.15, fill=True)
            panel.stairs(heights, edges, color=moment.colour, linewidth=1.8, label=moment.label)
        panel.set_xscale("log")
        plain_log_ticks(panel.xaxis)
        panel.legend()


def _by_group(
    groups: Sequence[Group], times: int, draw: Callable[[Axes, Group, list[_Moment]], None]
) -> Figure | None:
    measured = [
        group
        for group in groups
        if group.seeds and all((member.run.directory / files.MEASURES).is_dir() for member in group.measured)
    ]  # a user may have copied only the tables from the cluster
    shown = measured[:_PANELS]
    if not shown:
        return None
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    figure = new_figure(2 + 4.5 * columns, 4.3 * rows)
    for place, group in enumerate(shown):
        panel = figure.add_subplot(rows, columns, place + 1, title=literal(wrapped(group.caption, 45)))
        panel.grid(alpha=0.25)
        draw(panel, group, _moments(group, times))
        if not panel.has_data():
            panel.text(0.5, 0.5, "one phase only", ha="center", transform=panel.transAxes)
    if len(shown) < len(measured):
        figure.suptitle(f"The first {len(shown)} of {len(measured)} groups")
    return figure


def _moments(group: Group, count: int) -> list[_Moment]:
    """Times through the scaling window, or else through the last two decades that show a pattern."""
    first = group.seeds[0]
    times = first["time"][first["interface_area"] > 0]
    if not times.size:
        times = first["time"]
    law = group.growth_laws["interface_length_scale"]
    start, end = law.window if isinstance(law, GrowthLaw) else (times[-1] / 100, times[-1])
    chosen = spread(list(times[(times >= start) & (times <= end)]), count)

    moments = []
    for time, shade in zip(chosen, np.linspace(0, 0.8, len(chosen)), strict=True):
        rows = [(member, int(np.argmin(abs(member.measures["time"] - time)))) for member in group.measured]
        length, variance = (
            float(np.mean([member.measures[name][row] for member, row in rows]))
            for name in ("correlation_length", "variance")
        )
        seeds = [read_distributions(member.run.directory, row) for member, row in rows]
        moments.append(_Moment(f"t = {rounded(time)}", colormaps["plasma"](shade), length, variance, seeds))
    return moments
