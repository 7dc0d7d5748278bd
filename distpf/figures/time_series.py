"""Graphs of series.csv. A group has one colour, and each of its seeds a curve.

`scale` is that of the time axis: "linear", "log", or None to choose.
"""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from distpf.figures.style import finish, line_styles, wrapped
from distpf.storage.reader import Run
from distpf.study.groups import Group
from distpf.study.laws import Series, energy_gap, volume_drift
from distpf.study.tables import Numbers

_FURTHER_SEEDS: dict = {"alpha": 0.15, "zorder": 1.9}  # pale, and behind every group's first


def draw_energy(ax: Axes, groups: Sequence[Group], scale: str | None = None) -> Numbers:
    numbers = _overlay(ax, groups, scale, "energy")
    numbers += _overlay(ax, groups, scale, "modified_energy", dashed=True)
    low, high = ax.dataLim.intervaly
    if ax.get_xscale() == "log" and 10 * low < high < 1e4 * low:
        ax.set_yscale("log")
    finish(ax, "time", "energy (dashed: modified)")
    return numbers


def draw_energy_gap(ax: Axes, groups: Sequence[Group], scale: str | None = None) -> Numbers:
    numbers = _overlay(
        ax, groups, scale, "energy_gap", lambda run: energy_gap(run.job, run.series), of_steps=True
    )
    _finish_logarithmic(ax, "relative gap between the energies")
    return numbers


def draw_volume(ax: Axes, groups: Sequence[Group], scale: str | None = None) -> Numbers:
    numbers = _overlay(
        ax, groups, scale, "volume_share", lambda run: run.series["volume"] / np.prod(run.job.grid.size)
    )
    low, high = ax.dataLim.intervaly
    if 0 <= high - low < 1e-3 * abs(high):  # the drift is the graph for round-off
        ax.set_ylim(low - 0.05 * abs(high), high + 0.05 * abs(high))
    finish(ax, "time", "volume V / box volume")
    return numbers


def draw_volume_drift(ax: Axes, groups: Sequence[Group], scale: str | None = None) -> Numbers:
    numbers = _overlay(
        ax, groups, scale, "volume_drift", lambda run: np.maximum.accumulate(volume_drift(run.series))
    )
    _finish_logarithmic(ax, "largest |V − V₀| / V₀ so far")
    return numbers


def draw_dissipation(ax: Axes, groups: Sequence[Group], scale: str | None = None) -> Numbers:
    numbers = _overlay(ax, groups, scale, "dissipation", of_steps=True)
    _finish_logarithmic(ax, "dissipation rate")
    return numbers


def draw_step(ax: Axes, groups: Sequence[Group], scale: str | None = None) -> Numbers:
    numbers = _overlay(ax, groups, scale, "dt", of_steps=True)
    _finish_logarithmic(ax, "step size Δt")
    return numbers


def _overlay(
    ax: Axes,
    groups: Sequence[Group],
    scale: str | None,
    name: str,
    derive: Callable[[Run], np.ndarray] | None = None,
    *,
    of_steps: bool = False,
    dashed: bool = False,
) -> Numbers:
    early = any(_changes_early(group.members[0].run.series) for group in groups)
    ax.set_xscale(scale or ("log" if early else "linear"))
    first = int(of_steps or ax.get_xscale() == "log")  # t = 0 has no step, and no logarithm
    numbers: Numbers = []
    for group, style in zip(groups, line_styles(groups), strict=True):
        members = [member for member in group.members if len(member.run.series["time"]) > first]
        for member in members:
            time = member.run.series["time"][first:]
            values = (derive(member.run) if derive else member.run.series[name])[first:]
            named = {} if dashed else {"label": wrapped(group.caption, 50)}
            emphasis = named if member is members[0] else _FURTHER_SEEDS
            ax.plot(time, values, "--" if dashed else "-", **style, **emphasis)
            numbers.append({"run": member.name, "quantity": name, "time": time, "value": values})
    return numbers


def _changes_early(series: Series) -> bool:
    """Whether a linear time axis would squeeze most of the energy's fall against its left edge."""
    time, energy = series["time"], series["energy"]
    if len(time) < 3:
        return False
    return energy[0] - np.interp(time[-1] / 10, time, energy) > 0.75 * (energy[0] - energy[-1]) > 0


def _finish_logarithmic(ax: Axes, label: str) -> None:
    """A logarithmic y axis of at least a decade, unless there is nothing above zero to put on it."""
    if ax.dataLim.intervaly[1] > 0:
        low, high = ax.dataLim.minposy, ax.dataLim.intervaly[1]
        ax.set_yscale("log", nonpositive="mask")
        if high < 10 * low:
            ax.set_ylim(low / 3.5, high * 3.5)
    finish(ax, "time", label)
