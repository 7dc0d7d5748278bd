"""What the figures share. They are made without pyplot, so no display is ever looked for."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from distpf.figures.fonts import legible
from distpf.study.groups import Ensemble

Item = TypeVar("Item")

LEGEND_ENTRIES = 20
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def new_figure(width: float, height: float, dpi: int = 150) -> Figure:
    return Figure(figsize=(width, height), dpi=dpi, layout=ConstrainedLayoutEngine(w_pad=0.09, h_pad=0.06))


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def wrapped(text: str, width: int) -> str:
    return literal(textwrap.fill(text, width, max_lines=4, placeholder=" …", break_on_hyphens=False))


def raised(power: int) -> str:
    return "" if power == 1 else str(power).translate(_SUPERSCRIPTS)


def number(value: float, digits: int = 3) -> str:
    """As a paper would print it: 20000, or 2.5×10⁻⁹."""
    mantissa, _, power = f"{float(f'{value:.{digits}g}'):g}".partition("e")
    return f"{mantissa}×10{raised(int(power))}".removeprefix("1×") if power else mantissa


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` of the items, evenly spaced from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return [items[round(place)] for place in places]


def curve(run: str, quantity: str, time: np.ndarray, values: np.ndarray) -> dict[str, Any]:
    """The numbers of one curve in time."""
    return {"run": run, "quantity": quantity, "time": time, "value": values}


def line_styles(groups: Sequence[Ensemble]) -> list[dict[str, Any]]:
    """A colour a group. Later curves are thinner, so that one that lies on another does not hide it."""
    crowded = len(groups) > 5 or any(len(group.members) > 1 for group in groups)
    widths = np.linspace(1.5 if crowded else 1 + 0.7 * len(groups), 1.1, len(groups))
    return [{"color": f"C{place % 10}", "linewidth": width} for place, width in enumerate(widths)]


def finish(ax: Axes, xlabel: str, ylabel: str, **legend: Any) -> None:
    """Label a graph once its limits are final."""
    label_axis(ax.xaxis, xlabel)
    label_axis(ax.yaxis, ylabel)
    ax.grid(alpha=0.25)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= LEGEND_ENTRIES:
        ax.legend(fontsize="small", **legend)
    legible(ax)


def label_axis(axis: Axis, label: str, ticks: int = 6) -> None:
    """Keep the ticks' labels short, in any units: a common power of ten goes into the axis's label."""
    low, high = sorted(axis.get_view_interval())
    logarithmic = axis.get_scale() == "log"
    axis.set_minor_formatter(NullFormatter())
    if not (logarithmic and high > 300 * low):  # there, powers of ten are labels enough
        label = shorten_ticks(axis, label, max(abs(low), abs(high)))
        plain = not logarithmic or high < 5 * low
        axis.set_major_locator(
            MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]) if plain else LogLocator(subs=(1, 2, 5))
        )
    axis.set_label_text(label)


def shorten_ticks(axis: Axis, label: str, largest: float) -> str:
    power = 0 if largest == 0 or 0.01 <= largest < 2e4 else 3 * math.floor(math.log10(largest) / 3)
    scale = 10.0**power
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{round(x / scale, 10) + 0:.10g}".replace("-", "−")))
    return f"{label}  (×10{raised(power)})" if power else label


def say_why_empty(ax: Axes, reason: str) -> None:
    ax.text(0.5, 0.5, wrapped(reason, 50), ha="center", va="center", color="0.3", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    legible(ax)
