"""Graphs of a sparse family: its grains' sides, von Neumann's law, and its boundaries' misorientations."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from distpf.figures.distributions import NONE_KEPT, moments_of
from distpf.figures.growth import with_margin
from distpf.figures.style import finish, line_styles, number, say_why_empty, wrapped
from distpf.model.crystal import misorientation, symmetry_of
from distpf.study.groups import Ensemble
from distpf.study.tables import Numbers
from distpf.study.theory import dimensions
from distpf.study.topology import VonNeumann, sides_shares

_RANDOM_PAIRS = 2**19
_DEGREES_A_BAR = 2


def draw_sides(ax: Axes, groups: Sequence[Ensemble]) -> Numbers:
    numbers: Numbers = []
    for group, style in zip(groups, line_styles(groups), strict=True):
        if not _why_none(group) and (shares := sides_shares(group.measured, group.late_times)).any():
            sides = np.arange(shares.size)
            label = f"{_pooled(group)}, mean {sides @ shares:.2f}"
            ax.bar(sides, shares, color=style["color"], alpha=0.75 / len(groups), label=label)
            numbers.append({"group": group.label, "neighbours": sides, "share": shares})
    if not numbers:
        say_why_empty(ax, _why_none(groups[0]) or "no late grain is clear of the walls and the solid")
        return numbers
    ax.set_ylim(0, 1.25 * ax.dataLim.y1)  # room for the legend
    names = dict.fromkeys("faces" if dimensions(group.job) == 3 else "sides" for group in groups)
    finish(ax, " or ".join(names), "share of the grains", loc="upper right")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return numbers


def draw_von_neumann(ax: Axes, groups: Sequence[Ensemble]) -> Numbers:
    """The bars are the scatter among grains, and not the error of their mean."""
    numbers: Numbers = []
    for group, style in zip(groups, line_styles(groups), strict=True):
        if isinstance(law := group.von_neumann, VonNeumann):
            label = f"{_pooled(group)}\nslope {with_margin(law.slope, law.interval)}"
            columns = {"grains": law.grains, "area_rate": law.rate, "scatter": law.scatter}
            columns["fit"] = law.intercept + law.slope * law.sides
            ax.errorbar(law.sides, law.rate, law.scatter, fmt="o", ms=4, capsize=3, color=style["color"])
            ax.plot(law.sides, columns["fit"], color=style["color"], linewidth=1.2, label=label)
            if law.theory:
                columns["theory"] = law.theory * (law.sides - 6)
                label = f"von Neumann: slope {number(law.theory)}"
                ax.plot(law.sides, columns["theory"], "k--", linewidth=1, label=label)
            numbers.append({"group": group.label, "sides": law.sides, **columns})
    if not numbers:
        say_why_empty(ax, str(groups[0].von_neumann))
        return numbers
    finish(ax, "sides", "dA/dt", loc="upper left")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return numbers


def draw_misorientations(ax: Axes, groups: Sequence[Ensemble]) -> Numbers:
    """Of the first group, at three times."""
    group = groups[0]
    numbers: Numbers = []
    for moment in [] if _why_none(group) else moments_of(group, 3, whole_run=True):
        by_degree = np.sum([seed.misorientation_area for seed in moment.seeds], axis=0)
        if by_degree.any():
            edges = np.append(np.arange(0, by_degree.size, _DEGREES_A_BAR), by_degree.size)
            density = np.add.reduceat(by_degree, edges[:-1]) / by_degree.sum() / np.diff(edges)
            ax.stairs(density, edges, color=moment.colour, linewidth=1.5, label=f"t = {number(moment.time)}")
            bars = {"angle": (edges[1:] + edges[:-1]) / 2, "density": density}
            numbers.append({"curve": group.label, "time": moment.time, **bars})
    if not numbers:
        say_why_empty(ax, _why_none(group) or "no two grains touch")
        return numbers
    name = f"random, {(symmetry := symmetry_of(group.subject.group))}"
    density = random_misorientations(symmetry)
    ax.plot(angles := np.arange(density.size) + 0.5, density, "k--", linewidth=1, label=name)
    ax.set(xlim=(0, None), ylim=(0, 1.1 * ax.dataLim.y1))
    finish(ax, "misorientation in degrees", "share of the boundaries' area, per degree")
    return [*numbers, {"curve": name, "angle": angles, "density": density}]


@cache
def random_misorientations(symmetry: str) -> np.ndarray:
    """The share of random pairs in each degree, which for cubic crystals is Mackenzie's distribution."""
    turns = np.random.default_rng(0).normal(size=(_RANDOM_PAIRS, 4))
    turns /= np.linalg.norm(turns, axis=1, keepdims=True)
    angles = [misorientation(np.eye(1, 4), part, symmetry) for part in np.split(turns, 16)]
    return np.bincount(np.concatenate(angles).astype(int)) / _RANDOM_PAIRS


def _why_none(group: Ensemble) -> str | None:
    if not group.subject.is_sparse:
        return 'this is measured for a family with count = "grains"'
    return None if group.has_distributions else NONE_KEPT


def _pooled(group: Ensemble) -> str:
    return f"{wrapped(group.caption, 45)}\nt = {' to '.join(map(number, group.late_times))}"
