"""Figures against time. A group has one colour, and each of its seeds a curve."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from distpf.figures.style import literal, new_figure, plain_log_ticks, wrapped
from distpf.storage.reader import Run
from distpf.study.groups import Group
from distpf.study.growth import LENGTHS, GrowthLaw
from distpf.study.laws import Series, energy_gap, volume_drift

_LEGEND_ENTRIES = 20
_FURTHER_SEEDS: dict = {"alpha": 0.15, "zorder": 1.9}  # pale, and behind every group's first
_LENGTH_LABELS = ("box volume / interface area", "correlation length")


def time_scale(groups: Sequence[Group]) -> str:
    return "log" if any(_changes_early(group.members[0].run.series) for group in groups) else "linear"


def energy(groups: Sequence[Group], scale: str) -> Figure:
    figure, (both, gap) = _panels(
        groups, scale, "energy (solid), modified energy (dashed)", "relative gap between the energies"
    )
    _overlay(both, groups, lambda run: run.series["energy"])
    _overlay(both, groups, lambda run: run.series["modified_energy"], linestyle="--")
    low, high = both.dataLim.intervaly
    if scale == "log" and 10 * low < high < 1e4 * low:
        both.set_yscale("log")
        plain_log_ticks(both.yaxis)
    _overlay(gap, groups, lambda run: energy_gap(run.job, run.series))
    _logarithmic(gap)
    return figure


def volume(groups: Sequence[Group], scale: str) -> Figure:
    figure, (share, drift) = _panels(groups, scale, "volume V / box volume", "largest |V − V₀| / V₀ so far")
    _overlay(share, groups, lambda run: run.series["volume"] / np.prod(run.job.grid.size))
    low, high = share.dataLim.intervaly
    if 0 <= high - low < 1e-3 * abs(high):  # the other panel is the one for round-off
        share.set_ylim(low - 0.05 * abs(high), high + 0.05 * abs(high))
    _overlay(drift, groups, lambda run: np.maximum.accumulate(volume_drift(run.series)))
    _logarithmic(drift)
    return figure


def dissipation(groups: Sequence[Group], scale: str) -> Figure:
    return _logarithm_of(groups, scale, "dissipation", "dissipation rate")


def step_size(groups: Sequence[Group], scale: str) -> Figure:
    return _logarithm_of(groups, scale, "dt", "step size Δt")


def lengths(groups: Sequence[Group]) -> Figure | None:
    """Both lengths of every seed, with the fitted law drawn over its window."""
    if not any(group.seeds for group in groups):
        return None
    figure, panels = _panels(groups, "linear", *_LENGTH_LABELS)
    for panel, name in zip(panels, LENGTHS, strict=True):
        for group, style in zip(groups, _styles(groups), strict=True):
            for seed in group.seeds:
                later = seed["time"] > 0
                panel.plot(seed["time"][later], seed[name][later], ".", color=style["color"], alpha=0.5)
            law = group.growth_laws[name]
            if isinstance(law, GrowthLaw):
                times = np.geomspace(*law.window)
                margin = f" ± {law.interval[1] - law.exponent:.3f}" if law.interval else ""
                darker = 0.6 * np.array(to_rgb(style["color"]))
                label = f"n = {law.exponent:.3f}{margin}"
                panel.plot(times, law(times), "|-", color=darker, ms=12, markevery=[0, -1], label=label)
        if np.isfinite(panel.dataLim.intervaly).all():
            panel.set(xscale="log", yscale="log")
            plain_log_ticks(panel.yaxis)
        if 0 < len(panel.get_legend_handles_labels()[0]) <= _LEGEND_ENTRIES // 2:
            panel.legend(title="L = A (t + t₀)ⁿ", loc="upper left")
    return figure


def _logarithm_of(groups: Sequence[Group], scale: str, column: str, label: str) -> Figure:
    figure, (panel,) = _panels(groups, scale, label)
    _overlay(panel, groups, lambda run: np.where(run.series["step"] > 0, run.series[column], np.nan))
    _logarithmic(panel)
    return figure


def _styles(groups: Sequence[Group]) -> list[dict]:
    """Later curves are thinner, so that one that lies on another does not hide it."""
    crowded = len(groups) > 5 or any(len(group.members) > 1 for group in groups)
    widest = 1.5 if crowded else 1 + 0.7 * len(groups)
    widths = np.linspace(widest, 1.1, len(groups))
    return [{"color": f"C{place % 10}", "linewidth": width} for place, width in enumerate(widths)]


def _panels(groups: Sequence[Group], scale: str, *labels: str) -> tuple[Figure, list[Axes]]:
    """Panels side by side, over one legend of the groups."""
    names = [literal(wrapped(group.caption, 80)) for group in groups[:_LEGEND_ENTRIES]]
    width = 3 + 4 * len(labels)
    columns = max(1, min(len(names), int(width / (0.9 + 0.085 * max(map(len, names))))))
    lines = -(-sum(name.count("\n") + 1 for name in names) // columns)
    figure = new_figure(width, 4.2 + 0.23 * lines)
    panels = list(figure.subplots(1, len(labels), squeeze=False, gridspec_kw={"wspace": 0.05})[0])
    for panel, label in zip(panels, labels, strict=True):
        panel.set(xlabel="time", ylabel=label, xscale=scale)
        panel.grid(alpha=0.25)
    figure.legend(
        [Line2D([], [], **style) for style in _styles(groups)[: len(names)]],
        names,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        title=f"the first {len(names)} of {len(groups)}" if len(names) < len(groups) else None,
    )
    return figure, panels


def _changes_early(series: Series) -> bool:
    """Whether a linear time axis would squeeze most of the energy's fall against its left edge."""
    time, energy = series["time"], series["energy"]
    if len(time) < 3:
        return False
    return energy[0] - np.interp(time[-1] / 10, time, energy) > 0.75 * (energy[0] - energy[-1]) > 0


def _overlay(
    panel: Axes, groups: Sequence[Group], values: Callable[[Run], np.ndarray], linestyle: str = "-"
) -> None:
    first = 1 if panel.get_xscale() == "log" else 0  # t = 0 has no place on a logarithmic axis
    for group, style in zip(groups, _styles(groups), strict=True):
        runs = [member.run for member in group.members if len(member.run.series["time"]) > first]
        for run in runs:
            emphasis = {} if run is runs[0] else _FURTHER_SEEDS
            panel.plot(run.series["time"][first:], values(run)[first:], linestyle, **style, **emphasis)


def _logarithmic(panel: Axes) -> None:
    """A logarithmic y axis of at least a decade, unless there is nothing above zero to put on it."""
    if panel.dataLim.intervaly[1] > 0:
        low, high = panel.dataLim.minposy, panel.dataLim.intervaly[1]
        panel.set_yscale("log", nonpositive="mask")
        if high < 10 * low:
            panel.set_ylim(low / 3.5, high * 3.5)
