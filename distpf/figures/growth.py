"""Graphs of growth: every seed's measures as points, and the fitted law as a line over its window."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from distpf.figures.style import curve, finish, line_styles, number, raised, say_why_empty, wrapped
from distpf.study.groups import Ensemble
from distpf.study.growth import COUNT, GRAINS, LENGTHS, RADIUS, GrowthLaw, Window
from distpf.study.ripening import Ripening
from distpf.study.tables import Numbers

_LABELS = {
    "interface_length_scale": "volume / interface area",
    "correlation_length": "correlation length",
    RADIUS: "mean radius ⟨R⟩",
    COUNT: "number of droplets",
    GRAINS.radius: "mean grain radius ⟨R⟩",
    GRAINS.count: "number of grains",
}
_MARGIN = 3  # points are shown this many times earlier and later than the window


def draw_growth(ax: Axes, groups: Sequence[Ensemble], quantity: str) -> Numbers:
    """A column of measures.csv, on logarithmic axes. Of a family, grains take the droplets' place."""
    numbers: Numbers = []
    columns = [{RADIUS: g.clusters.radius, COUNT: g.clusters.count}.get(quantity, quantity) for g in groups]
    ylabel = " or ".join(dict.fromkeys(_LABELS[name] for name in columns))
    for group, name, style in zip(groups, columns, line_styles(groups), strict=True):
        law = group.growth_laws[name]
        start, end = (
            _shown_times(group, law.window) if isinstance(law, GrowthLaw) else (group.separation, np.inf)
        )
        label = wrapped(group.caption, 45)
        for member in group.measured:
            time, values = (member.comparable[column] for column in ("time", name))
            if (shown := (time > 0) & (time >= start) & (time <= end) & (values > 0)).any():
                (points,) = ax.plot(time[shown], values[shown], **_dots(group, style))
                numbers.append(curve(member.name, name, time[shown], values[shown]))
                if label and not isinstance(law, GrowthLaw):
                    points.set_label(f"{label}, no fit")
                    label = ""
        if isinstance(law, GrowthLaw):
            time = np.geomspace(*law.window)
            theory = group.theoretical_exponent(name)
            label += f"\nn = {with_margin(law.exponent, law.interval)}"
            label += (f" (theory {theory})".replace("-", "−") if theory else "") + ", doubtful" * bool(
                law.doubts
            )
            ax.plot(time, law(time), "|-", color=_darker(style), ms=10, markevery=[0, -1], label=label)
            numbers.append(curve(f"fit of {group.label}", name, time, law(time)))
    if numbers:
        ax.set(xscale="log", yscale="log")
        low, high = ax.get_ylim()
        if high < 1.2 * low:  # what is constant should look it
            low, high = low / 1.1, high * 1.1
        ax.set_ylim(low, high * (high / low) ** (0.12 * min(len(groups), 4)))  # room for the legend
        finish(ax, "time", ylabel, loc="upper right" if quantity == COUNT else "upper left")
    elif quantity == LENGTHS[1] and (reason := groups[0].why_no_spectrum):
        say_why_empty(ax, reason)
    else:
        say_why_empty(ax, f"no {ylabel} has been measured")
    return numbers


def draw_rate(ax: Axes, groups: Sequence[Ensemble]) -> Numbers:
    """⟨R⟩² or ⟨R⟩³ on linear axes, where ripening gives a straight line."""
    numbers: Numbers = []
    powers = set()
    for group, style in zip(groups, line_styles(groups), strict=True):
        if isinstance(law := group.ripening, Ripening):
            powers.add(f"⟨R⟩{raised(law.power)}")
            name = f"{group.clusters.radius}^{law.power}"
            for member in group.measured:
                time, radius = (member.comparable[column] for column in ("time", group.clusters.radius))
                shown = (time >= _shown_times(group, law.window)[0]) & (time <= 1.1 * law.window[1])
                time, values = time[shown], radius[shown] ** law.power
                ax.plot(time, values, **_dots(group, style))
                numbers.append(curve(member.name, name, time, values))
            time = np.array(law.window)
            label = f"{wrapped(group.caption, 45)}\nK = {with_margin(law.rate, law.interval)}"
            label += ", doubtful" * bool(law.doubts)
            ax.plot(time, law(time), "|-", color=_darker(style), ms=10, label=label)
            numbers.append(curve(f"fit of {group.label}", name, time, law(time)))
            if theory := law.theory.rate:
                values = law(time[0]) + theory * (time - time[0])
                ax.plot(time, values, "k--", linewidth=1, label=f"{law.theory.name}: K = {number(theory)}")
                numbers.append(curve(law.theory.name, name, time, values))
    if numbers:
        ax.set(xlim=(0, None), ylim=(0, None))
        finish(ax, "time", " or ".join(sorted(powers)), loc="upper left")
    else:
        say_why_empty(ax, str(groups[0].ripening))
    return numbers


def _shown_times(group: Ensemble, window: Window) -> Window:
    return min(max(group.separation, window[0] / _MARGIN), window[0]), window[1] * _MARGIN


def with_margin(value: float, interval: tuple[float, float] | None) -> str:
    """Both to the value's third digit."""
    power = math.floor(math.log10(abs(value))) if value else 0
    common = 0 if -2 <= power <= 2 else power
    parts = [value, interval[1] - value] if interval else [value]
    text = " ± ".join(f"{part / 10.0**common:.{2 - power + common}f}" for part in parts).replace("-", "−")
    return f"({text})×10{raised(common)}" if common else text


def _dots(group: Ensemble, style: dict) -> dict:
    alpha = max(0.35, 1 / len(group.seeds))
    return {"linestyle": "", "marker": "o", "ms": 4, "mew": 0, "color": style["color"], "alpha": alpha}


def _darker(style: dict) -> tuple[float, ...]:
    return tuple(0.7 * part for part in to_rgb(style["color"]))
