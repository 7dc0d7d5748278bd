"""Graphs of series.csv. A group has one colour, and each of its seeds a curve.

`scale` is that of the time axis: "linear", "log", or None to choose.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from distpf.checks.dispersion import domain_volume
from distpf.errors import InputError
from distpf.figures.family import palette
from distpf.figures.fields import NAMED_MEMBERS
from distpf.figures.style import curve, finish, line_styles, wrapped
from distpf.job import Job
from distpf.model import model_of
from distpf.model.subject import Subject, subject
from distpf.storage.reader import Run
from distpf.study.groups import Ensemble
from distpf.study.laws import Series, budget, drift, energy_gap, volume
from distpf.study.tables import Numbers

_DASHES = ("-", "--", ":")
_FURTHER_SEEDS: dict = {"alpha": 0.15, "zorder": 1.9, "label": None}  # pale, and behind every group's first


def draw_energy(ax: Axes, groups: Sequence[Ensemble], scale: str | None = None) -> Numbers:
    numbers = _overlay(ax, groups, scale, "energy")
    numbers += _overlay(ax, groups, scale, "modified_energy", linestyle="--", label=None)
    low, high = ax.dataLim.intervaly
    if ax.get_xscale() == "log" and 10 * low < high < 1e4 * low:
        ax.set_yscale("log")
    finish(ax, "time", "energy (dashed: modified)")
    return numbers


def draw_elastic_energy(ax: Axes, groups: Sequence[Ensemble], scale: str | None = None) -> Numbers:
    """Of runs that have one."""
    numbers = _overlay(ax, groups, scale, "elastic_energy", only=[g for g in groups if g.job.elasticity])
    is_loaded = any(group.job.elasticity and group.job.elasticity.stress for group in groups)
    finish(ax, "time", "elastic energy" + ", less the load's work" * is_loaded)
    return numbers


def draw_energy_gap(ax: Axes, groups: Sequence[Ensemble], scale: str | None = None) -> Numbers:
    numbers = _overlay(
        ax, groups, scale, "energy_gap", lambda run: energy_gap(run.job, run.series), of_steps=True
    )
    _finish_logarithmic(ax, "relative gap between the energies")
    return numbers


def draw_budget(ax: Axes, groups: Sequence[Ensemble], scale: str | None = None) -> Numbers:
    """Of runs that are driven."""
    driven = [group for group in groups if group.members[0].is_driven]
    numbers: Numbers = []
    for name, dashes in zip(("change of energy", "work", "dissipated"), _DASHES, strict=True):
        label: dict[str, Any] = {} if dashes == "-" else {"label": None}
        derive = partial(lambda name, run: budget(run.series)[name], name)
        numbers += _overlay(ax, groups, scale, name, derive, only=driven, linestyle=dashes, **label)
    finish(ax, "time", "change of energy\n(dashed: work; dotted: dissipated)")
    return numbers


def draw_volume(
    ax: Axes, groups: Sequence[Ensemble], scale: str | None = None, field: str | None = None
) -> Numbers:
    numbers, of = _volumes(
        ax, groups, scale, field, "volume_share", lambda v, run: v / _domain_volume(run.job)
    )
    low, high = ax.dataLim.intervaly
    if 0 <= high - low < 1e-3 * abs(high):  # the drift is the graph for round-off
        ax.set_ylim(low - 0.05 * abs(high), high + 0.05 * abs(high))
    finish(
        ax, "time", f"volume V{of} / domain's volume", ncols=1 + len(ax.get_legend_handles_labels()[0]) // 5
    )
    return numbers


def draw_volume_drift(
    ax: Axes, groups: Sequence[Ensemble], scale: str | None = None, field: str | None = None
) -> Numbers:
    numbers, of = _volumes(
        ax, groups, scale, field, "volume_drift", lambda v, _: np.maximum.accumulate(drift(v))
    )
    _finish_logarithmic(ax, f"largest |V − V₀| / V₀{of} so far")
    return numbers


def draw_dissipation(ax: Axes, groups: Sequence[Ensemble], scale: str | None = None) -> Numbers:
    numbers = _overlay(ax, groups, scale, "dissipation", of_steps=True)
    _finish_logarithmic(ax, "dissipation rate")
    return numbers


def draw_step(ax: Axes, groups: Sequence[Ensemble], scale: str | None = None) -> Numbers:
    numbers = _overlay(ax, groups, scale, "dt", of_steps=True)
    _finish_logarithmic(ax, "step size Δt")
    return numbers


def _volumes(
    ax: Axes,
    groups: Sequence[Ensemble],
    scale: str | None,
    field: str | None,
    name: str,
    derive: Callable[[np.ndarray, Run], np.ndarray],
) -> tuple[Numbers, str]:
    """A curve for each member, and the words for whose they are. A lone group's have the members' colours."""
    shown: list[tuple[Ensemble, Subject]] = []
    for group in groups:
        try:
            shown.append((group, subject(group.job, field)))
        except InputError:
            if group is groups[-1] and not shown:
                raise
    numbers: Numbers = []
    for group, own in shown:
        members = own.group.stepped if own.group.is_sparse else own.members
        for member, colour in zip(members, palette(len(members)), strict=True):
            style: dict[str, Any] = {} if member == members[0] else {"label": None}
            if len(members) > 1 and len(groups) == 1:
                label = member if len(members) <= NAMED_MEMBERS else None
                style = {"color": 0.9 * colour, "linewidth": 1.3, "label": label}
            of_member = partial(lambda member, run: derive(volume(run.job, run.series, member), run), member)
            quantity = model_of(group.job).naming.column(name, member)
            numbers += _overlay(ax, groups, scale, quantity, of_member, only=[group], **style)
    names = dict.fromkeys(own.name for group, own in shown if model_of(group.job).naming.is_by_field)
    return numbers, f" of {', '.join(names)}" if names else ""


def _overlay(
    ax: Axes,
    groups: Sequence[Ensemble],
    scale: str | None,
    name: str,
    derive: Callable[[Run], np.ndarray] | None = None,
    *,
    of_steps: bool = False,
    only: Sequence[Ensemble] | None = None,
    **restyled: Any,
) -> Numbers:
    early = any(_changes_early(group.members[0].run.series) for group in groups)
    ax.set_xscale(scale or ("log" if early else "linear"))
    first = int(of_steps or ax.get_xscale() == "log")  # t = 0 has no step, and no logarithm
    numbers: Numbers = []
    for group, style in zip(groups, line_styles(groups), strict=True):
        if only is not None and not any(group is chosen for chosen in only):
            continue
        members = [member for member in group.members if len(member.run.series["time"]) > first]
        for member in members:
            time = member.run.series["time"][first:]
            values = (derive(member.run) if derive else member.run.series[name])[first:]
            emphasis = {} if member is members[0] else _FURTHER_SEEDS
            ax.plot(time, values, **{"label": wrapped(group.caption, 50), **style, **restyled, **emphasis})
            numbers.append(curve(member.name, name, time, values))
    return numbers


@lru_cache(maxsize=1)
def _domain_volume(job: Job) -> float:
    """NaN if the run's copy of its shape has been lost."""
    try:
        return domain_volume(job)
    except InputError:
        return math.nan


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
