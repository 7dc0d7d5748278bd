"""Graphs of the structure factor and of droplet sizes, over all the seeds of a group."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from distpf.figures.style import finish, line_styles, number, raised, say_why_empty, spread, wrapped
from distpf.grid.cells import space_of
from distpf.storage.measures import Distributions
from distpf.study.groups import Ensemble
from distpf.study.growth import GrowthLaw
from distpf.study.ripening import Ripening, kolmogorov_distance
from distpf.study.tables import Numbers
from distpf.study.theory import ripening_theory

_BANDS_A_DECADE = 20
NONE_KEPT = "no distributions are stored"


class _Moment(NamedTuple):
    """What each seed of a group measured at about one time."""

    time: float
    colour: tuple[float, ...]
    length: float
    variance: float
    seeds: list[Distributions]


def draw_structure(ax: Axes, groups: Sequence[Ensemble]) -> Numbers:
    """Of the first group. If only the length changes as the pattern coarsens, the scaled curves coincide."""
    group, grid = groups[0], groups[0].job.grid
    ndim = space_of(grid).ndim
    numbers: Numbers = []
    if group.why_no_spectrum:
        say_why_empty(ax, group.why_no_spectrum)
        return numbers
    for time, colour, length, variance, seeds in moments_of(group, 5):
        resolved = seeds[0].wavenumber <= math.pi / min(grid.spacing)
        if np.isfinite(length) and resolved.any():
            mean = np.mean([seed.structure_factor[resolved] for seed in seeds], axis=0)
            k, mean = _in_bands(seeds[0].wavenumber[resolved], mean, seeds[0].modes[resolved])
            kl, scaled = k * length, mean / (variance * length**ndim)
            ax.plot(kl, scaled, color=colour, linewidth=1.2, label=f"t = {number(time)}")
            numbers.append({"group": group.label, "time": time, "kL": kl, "scaled_structure_factor": scaled})
    if not numbers:
        say_why_empty(ax, "one phase only" if group.has_distributions else NONE_KEPT)
        return numbers
    peak = ax.dataLim.intervaly[1]
    ax.set(xscale="log", yscale="log", ylim=(peak * 1e-6, peak * 3))
    tail = np.array([3.0, 15.0])
    porod = 0.3 * peak * (tail / tail[0]) ** -(ndim + 1)
    ax.plot(tail, porod, "k--", linewidth=1, label=f"slope −{ndim + 1} (Porod)")
    ax.set_xlim(max(ax.get_xlim()[0], 0.05), min(ax.get_xlim()[1], 100))
    ylabel = f"S(k) / (variance × L{raised(ndim)})"
    finish(ax, "k L, with L the correlation length", ylabel, loc="lower left")
    return numbers


def draw_sizes(ax: Axes, groups: Sequence[Ensemble]) -> Numbers:
    """Histograms of the first group's radii at three times."""
    group, noun = groups[0], groups[0].clusters.noun
    moments = moments_of(group, 3)
    samples = [np.hstack([seed.droplets(space_of(group.job.grid)) for seed in m.seeds]) for m in moments]
    if not any(radii.size for radii, _ in samples):
        say_why_empty(ax, f"no {noun} that do not span the box" if group.has_distributions else NONE_KEPT)
        return []
    every_radius, _ = np.hstack(samples)
    edges = np.geomspace(every_radius.min() / 1.3, every_radius.max() * 1.3, 21)
    numbers: Numbers = []
    for moment, (radii, counts) in zip(moments, samples, strict=True):
        heights, _ = np.histogram(radii, edges, weights=counts / len(moment.seeds))
        ax.stairs(heights, edges, color=moment.colour, alpha=0.15, fill=True)
        ax.stairs(heights, edges, color=moment.colour, linewidth=1.5, label=f"t = {number(moment.time)}")
        bins = {"radius_from": edges[:-1], "radius_to": edges[1:], noun: heights}
        numbers.append({"group": group.label, "time": moment.time, **bins})
    ax.set_xscale("log")
    finish(ax, "equivalent radius", f"{noun} per run")
    return numbers


def draw_scaled_sizes(ax: Axes, groups: Sequence[Ensemble]) -> Numbers:
    """The density of R/⟨R⟩, pooled over seeds and late times, with theory's where there is one."""
    numbers: Numbers = []
    densities = {}
    for group, style in zip(groups, line_styles(groups), strict=True):
        if sizes := group.scaled_sizes:
            theory = ripening_theory(group.job)
            edges = np.arange(0, max(sizes.scaled.max(), 2) + 0.1, 0.1)
            heights, _ = np.histogram(sizes.scaled, edges, weights=sizes.counts, density=True)
            label = (
                f"{wrapped(group.caption, 45)}\nt = {number(sizes.window[0])} to {number(sizes.window[1])}"
            )
            label += f", distance {kolmogorov_distance(sizes, theory.density):.3f}" if theory.density else ""
            ax.stairs(heights, edges, color=style["color"], alpha=0.2, fill=True)
            ax.stairs(heights, edges, color=style["color"], linewidth=1.5, label=label)
            numbers.append({"curve": group.label, "scaled_radius": edges[:-1] + 0.05, "density": heights})
            if theory.density:
                densities[f"{theory.name}, {space_of(group.job.grid).ndim}D"] = theory.density
    if not numbers:
        say_why_empty(ax, NONE_KEPT if isinstance(law := groups[0].ripening, Ripening) else str(law))
        return numbers
    for (name, density), dashes in zip(densities.items(), ("-", "--", ":"), strict=False):
        scaled = np.linspace(0, 2.25, 226)
        ax.plot(scaled, density(scaled), f"k{dashes}", linewidth=1.2, label=name)
        numbers.append({"curve": name, "scaled_radius": scaled, "density": density(scaled)})
    ax.set(xlim=(0, max(ax.dataLim.x1, 2.5)), ylim=(0, 1.35 * ax.dataLim.y1))  # room for the legend
    finish(ax, "R / ⟨R⟩", "probability density", loc="upper right")
    return numbers


def _in_bands(k: np.ndarray, factor: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means over bands of equal width on a logarithmic axis. A shell alone is noisy, most of all in 1D."""
    _, band = np.unique(np.floor(_BANDS_A_DECADE * np.log10(k / k[0])), return_inverse=True)
    total = np.bincount(band, modes)
    return np.bincount(band, modes * k) / total, np.bincount(band, modes * factor) / total


def moments_of(group: Ensemble, count: int, whole_run: bool = False) -> list[_Moment]:
    """Times through the run; or the scaling window, or else the last two decades that show a pattern."""
    if not group.has_distributions:
        return []
    first = group.seeds[0]
    times = first["time"][first["interface_area"] > 0]
    if not times.size:
        times = first["time"]
    law = group.growth_laws["interface_length_scale"]
    start, end = law.window if isinstance(law, GrowthLaw) else (times[-1] / 100, times[-1])
    is_shown = whole_run | ((times >= max(start, min(group.separation, end))) & (times <= end))
    chosen = spread(list(times[is_shown]), count)

    moments = []
    for time, shade in zip(chosen, np.linspace(0, 0.8, len(chosen)), strict=True):
        rows = [(member, int(np.argmin(abs(member.measures["time"] - time)))) for member in group.measured]
        length, variance = (
            float(np.mean([member.measures[name][row] for member, row in rows]))
            for name in ("correlation_length", "variance")
        )
        seeds = [member.distributions(row) for member, row in rows]
        moments.append(_Moment(float(time), colormaps["plasma"](shade), length, variance, seeds))
    return moments
