"""Figures against time. A group has one colour, and each of its seeds a curve."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from distpf.analysis.drawing import literal, new_figure, plain_log_ticks, wrapped
from distpf.analysis.growth import LENGTHS, GrowthLaw
from distpf.analysis.laws import Series, energy_gap, volume_drift
from distpf.analysis.study import Group

_LEGEND_ENTRIES = 20
_LENGTH_LABELS = ("box volume / interface area", "correlation length")


def energy(groups: Sequence[Group]) -> Figure | None:
    figure, (both, gap) = _panels(groups, "energy (solid), modified energy (dashed)", "relative difference")
    _overlay(both, groups, lambda series: series["energy"])
    _overlay(both, groups, lambda series: series["modified_energy"], linestyle="--")
    low, high = both.dataLim.intervaly
    if both.get_xscale() == "log" and 10 * low < high < 1e4 * low:
        both.set_yscale("log")
        plain_log_ticks(both.yaxis)
    _overlay(gap, groups, energy_gap)
    _logarithmic(gap)
    return figure


def volume(groups: Sequence[Group]) -> Figure | None:
    figure, (total, drift) = _panels(groups, "volume V", "volume drift |V − V₀| / V₀")
    _overlay(total, groups, lambda series: series["volume"])
    low, high = total.dataLim.intervaly
    if high - low < 1e-3 * abs(high):  # the other panel is the one for round-off
        total.set_ylim(low - 0.05 * abs(high), high + 0.05 * abs(high))
    _overlay(drift, groups, volume_drift)
    _logarithmic(drift)
    return figure


def dissipation(groups: Sequence[Group]) -> Figure | None:
    return _logarithm_of(groups, "dissipation", "dissipation rate")


def step_size(groups: Sequence[Group]) -> Figure | None:
    return _logarithm_of(groups, "dt", "step size Δt")


def lengths(groups: Sequence[Group]) -> Figure | None:
    """Both lengths of every seed, with the fitted law drawn over its window."""
    if not any(group.seeds for group in groups):
        return None
    figure, panels = _panels(groups, *_LENGTH_LABELS)
    for panel, name in zip(panels, LENGTHS, strict=True):
        for place, group in enumerate(groups):
            colour = _style(place)["color"]
            for seed in group.seeds:
                later = seed["time"] > 0
                panel.plot(seed["time"][later], seed[name][later], ".", color=colour, alpha=0.45, ms=5)
            law = group.growth_laws[name]
            if isinstance(law, GrowthLaw):
                times = np.geomspace(*law.window)
                margin = f" ± {law.interval[1] - law.exponent:.3f}" if law.interval else ""
                panel.plot(times, law(times), color="white", linewidth=3.2)
                panel.plot(times, law(times), **_style(place), label=f"n = {law.exponent:.3f}{margin}")
        if np.isfinite(panel.dataLim.intervaly).all():
            panel.set(xscale="log", yscale="log")
            plain_log_ticks(panel.yaxis)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(title="L = A (t + t₀)ⁿ", loc="upper left")
    return figure


def _logarithm_of(groups: Sequence[Group], column: str, label: str) -> Figure:
    figure, (panel,) = _panels(groups, label)
    _overlay(panel, groups, lambda series: np.where(series["step"] > 0, series[column], np.nan))
    _logarithmic(panel)
    return figure


def _style(place: int) -> dict:
    return {"color": f"C{place % 10}", "linewidth": 1.8 if place % 20 < 10 else 0.8}


def _panels(groups: Sequence[Group], *labels: str) -> tuple[Figure, list[Axes]]:
    """Panels side by side, over one legend of the groups."""
    names = [literal(wrapped(group.caption, 80)) for group in groups[:_LEGEND_ENTRIES]]
    width = 3 + 4 * len(labels)
    columns = max(1, min(len(names), int(width / (0.9 + 0.085 * max(map(len, names))))))
    lines = -(-sum(name.count("\n") + 1 for name in names) // columns)
    figure = new_figure(width, 4.2 + 0.23 * lines)
    panels = list(figure.subplots(1, len(labels), squeeze=False)[0])
    scale = "log" if any(_changes_early(group.members[0].run.series) for group in groups) else "linear"
    for panel, label in zip(panels, labels, strict=True):
        panel.set(xlabel="time", ylabel=label, xscale=scale)
        panel.grid(alpha=0.25)
    figure.legend(
        [Line2D([], [], **_style(place)) for place in range(len(names))],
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
    panel: Axes, groups: Sequence[Group], values: Callable[[Series], np.ndarray], linestyle: str = "-"
) -> None:
    first = 1 if panel.get_xscale() == "log" else 0  # t = 0 has no place on a logarithmic axis
    for place, group in enumerate(groups):
        for member in group.members:
            series = member.run.series
            if len(series["time"]):
                panel.plot(series["time"][first:], values(series)[first:], linestyle, **_style(place))


def _logarithmic(panel: Axes) -> None:
    """A logarithmic y axis of at least a decade, unless there is nothing above zero to put on it."""
    if panel.dataLim.intervaly[1] > 0:
        low, high = panel.dataLim.minposy, panel.dataLim.intervaly[1]
        panel.set_yscale("log", nonpositive="mask")
        if high < 10 * low:
            panel.set_ylim(low / 3.5, high * 3.5)
