"""A study's fits and measures as rows, and rows as text, CSV and JSON."""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from distpf.storage.reader import Run
from distpf.storage.status_text import counted
from distpf.study import theory, windows
from distpf.study.groups import Ensemble
from distpf.study.growth import CONFIDENCE, LENGTHS, NO_WINDOW, GrowthLaw, Interval, NoFit, Window
from distpf.study.members import StudyRun, seeds
from distpf.study.ripening import Ripening
from distpf.study.topology import VonNeumann, mean_sides

Rows = list[dict[str, Any]]
Numbers = list[dict[str, Any]]  # as rows, but a value may be an array, which stands for that many rows

FIT_TITLE = f"Growth laws L = A (t + t0)^n, with {CONFIDENCE:.0%} confidence intervals of n from the seeds"
RIPENING_TITLE = (
    "Ripening <R>^p = <R0>^p + K t, and the distance of R/<R> from the dilute theory's distribution"
)
GRAIN_TITLE = (
    "Grains' mean number of sides or faces, and the slope of von Neumann's law dA/dt = slope (sides - 6)"
)
_FIT_NUMBERS = ("exponent", "low", "high", "amplitude", "offset", "window_start", "window_end")
_RIPENING_NUMBERS = ("power", "rate", "rate_low", "rate_high", "rate_theory", "fraction", "distance")
_SLOPE_NUMBERS = ("slope", "slope_low", "slope_high", "slope_theory")


def fit_rows(groups: Sequence[Ensemble]) -> Rows:
    """Both lengths of every group, and its clusters if they have a law. The radius's row has K too."""
    rows = []
    for group in groups:
        ripens, radius = isinstance(group.ripening, Ripening), group.clusters.radius
        for name, law in group.growth_laws.items():
            if (
                name in LENGTHS
                or isinstance(law, GrowthLaw)
                or (name == radius and (ripens or group.subject.is_sparse))
            ):
                row = {"group": group.label, "seeds": len(group.seeds), "length": name, **_fit(group, name)}
                if name == radius and ripens:
                    rate = _ripening(group)
                    notes = dict.fromkeys(f"{row['note']}; {rate['note']}".split("; "))
                    row |= {**rate, "note": "; ".join(filter(None, notes))}
                rows.append(row | (_topology(group) if name == radius else {}))
    return rows


def measure_rows(groups: Sequence[Ensemble]) -> Rows:
    return [
        {"run": member.name, **row} for group in groups for member in group.members for row in _rows(member)
    ]


def readable_fits(groups: Sequence[Ensemble]) -> tuple[Rows, list[str]]:
    """The growth laws rounded for a person, and the notes on them and on ripening."""
    rows = [
        {
            "group": group.label,
            "seeds": len(group.seeds),
            "length": name,
            "n": f"{law.exponent:.3f}{'?' if law.doubts else ''}",
            "interval": _span(law.interval, "{:.3f}".format),
            "theory": str(group.theoretical_exponent(name) or "none"),
            "A": f"{law.amplitude:.3g}",
            "t0": f"{law.offset:.3g}",
            "window of t": _span(law.window),
        }
        for group in groups
        for name, law in group.growth_laws.items()
        if isinstance(law, GrowthLaw)
    ]
    return rows, [f"{group.label}: {note}" for group in groups for note in _notes(group)]


def readable_laws(groups: Sequence[Ensemble]) -> dict[str, Rows]:
    """The tables that have rows, by their titles."""
    laws = {
        FIT_TITLE: readable_fits(groups)[0],
        RIPENING_TITLE: readable_ripening(groups),
        GRAIN_TITLE: _readable_topology(groups),
    }
    return {title: rows for title, rows in laws.items() if rows}


def _readable_topology(groups: Sequence[Ensemble]) -> Rows:
    return [
        {
            "group": group.label,
            "sides": f"{found['sides']:.2f}" if found["sides"] else "none",
            "slope": "none" if found["slope"] is None else rounded(found["slope"]),
            "interval": _span(getattr(group.von_neumann, "interval", None)),
            "theory": rounded(found["slope_theory"]) if found["slope_theory"] else "none",
            "pooled over t": _span(group.late_times),
        }
        for group in groups
        if (found := _topology(group))
    ]


def readable_ripening(groups: Sequence[Ensemble]) -> Rows:
    return [
        {
            "group": group.label,
            "fraction": f"{law.fraction:.3f}",
            "p": law.power,
            "K": f"{rounded(law.rate)}{'?' if law.doubts else ''}",
            "interval": _span(law.interval),
            "theory": rounded(law.theory.rate) if law.theory.rate else "none",
            "distance": "none" if law.distance is None else f"{law.distance:.3f} from {law.theory.name}",
            "pooled over t": _span(law.sizes and law.sizes.window),
        }
        for group in groups
        if isinstance(law := group.ripening, Ripening)
    ]


def warnings(groups: Sequence[Ensemble]) -> list[str]:
    """Those that the runs kept, each once, with who gave it."""
    given: dict[str, list[str]] = {}
    for member in (member for group in groups for member in group.members):
        for warning in member.warnings:
            given.setdefault(warning, []).append(member.name)
    return [
        f"{first}{f' and {len(others)} more' if others else ''}: {warning}"
        for warning, (first, *others) in given.items()
    ]


def as_text(groups: Sequence[Ensemble], with_measures: bool) -> str:
    members = [member for group in groups for member in group.members] if with_measures else []
    parts = [f"{member.name}\n{_aligned(rows)}" for member in members if (rows := _rows(member))]
    parts += [f"{title}\n{_aligned(rows)}" for title, rows in readable_laws(groups).items()]
    if notes := readable_fits(groups)[1] + [f"warning: {warning}" for warning in warnings(groups)]:
        parts.append("\n".join(notes))
    return "\n\n".join(parts) + "\n"


def as_csv(numbers: Numbers) -> str:
    return "".join(csv_lines(numbers))


def csv_lines(numbers: Numbers) -> Iterator[str]:
    """A piece at a time, since a picture has many."""
    names = list(dict.fromkeys(name for block in numbers for name in block))
    yield ",".join(names) + "\n"
    for block in numbers:
        values: list[Any] = [block.get(name) for name in names]
        columns = np.broadcast_arrays(*(v if np.ndim(v) else np.array(_cell(v), object) for v in values))
        yield "".join(",".join(map(str, row)) + "\n" for row in zip(*(c.flat for c in columns), strict=True))


def _cell(value: Any) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe, and no text can leave its cell."""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = f"'{value}" if re.match(r"[\t\r]|\s*[-=+@＝＋－＠]", value) else value
    return '"{}"'.format(text.replace('"', '""')) if re.search('[",;\t\r\n]', text) else text


def as_json(groups: Sequence[Ensemble]) -> str:
    def run(member: StudyRun) -> dict[str, Any]:
        measures = {
            name: [value if math.isfinite(value) else None for value in column.tolist()]
            for name, column in member.measures.items()
        }
        facts = {"seed": member.seed, "state": member.state, "warnings": member.warnings}
        return {"directory": member.name, **facts, "measures": measures}

    described = [
        {
            "group": group.label,
            "field": group.subject.name,
            "seeds": len(group.seeds),
            "fits": {name: _fit(group, name) for name in group.growth_laws},
            "ripening": _ripening(group),
            **({"topology": topology} if (topology := _topology(group)) else {}),
            "runs": [run(member) for member in group.members],
        }
        for group in groups
    ]
    return json.dumps({"confidence": CONFIDENCE, "groups": described}, indent=2) + "\n"


def as_pfhub(run: Run) -> str:
    """The true free energy at every step, under the column names that PFHub's uploads use."""
    columns = zip(run.series["time"].tolist(), run.series["energy"].tolist(), strict=True)
    return "time,free_energy\n" + "".join(f"{time!r},{energy!r}\n" for time, energy in columns)


def _fit(group: Ensemble, name: str) -> dict[str, Any]:
    law, expected = group.growth_laws[name], group.theoretical_exponent(name)
    numbers: tuple[float | None, ...] = (None,) * len(_FIT_NUMBERS)
    if isinstance(law, GrowthLaw):
        numbers = (law.exponent, *(law.interval or (None, None)), law.amplitude, law.offset, *law.window)
    fit = dict(zip(_FIT_NUMBERS, numbers, strict=True))
    return {**fit, "note": _note(group, law), "theory": None if expected is None else float(expected)}


def _ripening(group: Ensemble) -> dict[str, Any]:
    law = group.ripening
    numbers: tuple[float | None, ...] = (None,) * len(_RIPENING_NUMBERS)
    if isinstance(law, Ripening):
        low, high = law.interval or (None, None)
        numbers = (law.power, law.rate, low, high, law.theory.rate, law.fraction, law.distance)
    return {**dict(zip(_RIPENING_NUMBERS, numbers, strict=True)), "note": _note(group, law)}


def _topology(group: Ensemble) -> dict[str, float | None]:
    """Empty but for a sparse family."""
    if not (group.subject.is_sparse and group.measured):
        return {}
    law = group.von_neumann
    numbers: tuple[float | None, ...] = (None,) * len(_SLOPE_NUMBERS)
    if isinstance(law, VonNeumann):
        numbers = (law.slope, *(law.interval or (None, None)), law.theory)
    return {
        "sides": mean_sides(group.measured, group.late_times),
        **dict(zip(_SLOPE_NUMBERS, numbers, strict=True)),
    }


def _note(group: Ensemble, law: GrowthLaw | Ripening | NoFit) -> str:
    own = [str(law)] if isinstance(law, NoFit) else [f"doubtful: {doubt}" for doubt in law.doubts]
    return "; ".join(own + _of_the_members(group, not isinstance(law, NoFit)))


def _notes(group: Ensemble) -> list[str]:
    """Each reason and each doubt once."""
    laws: dict[str, GrowthLaw | Ripening | NoFit] = {**group.growth_laws}
    if group.subject.is_sparse:  # that it has no spectrum is no news
        del laws[LENGTHS[1]]
        if theory.dimensions(group.job) == 2 and isinstance(group.von_neumann, NoFit):
            laws["slope"] = group.von_neumann
    if group.subject.is_sparse or not group.subject.is_family:
        laws["K"] = group.ripening
    unfit = {name: str(law) for name, law in laws.items() if isinstance(law, NoFit)}
    of_lengths = [unfit.pop(name) for name in LENGTHS if name in unfit]
    # Without a window for the lengths, that droplets have none either is no news.
    news = (
        text for text in unfit.values() if text not in of_lengths and not (of_lengths and NO_WINDOW in text)
    )
    reasons = list(dict.fromkeys([*of_lengths, *(f"{group.clusters.noun}: {text}" for text in news)]))
    fitted = {name: law for name, law in laws.items() if not isinstance(law, NoFit)}
    doubts = []
    for doubt in dict.fromkeys(doubt for law in fitted.values() for doubt in law.doubts):
        names = [name for name, law in fitted.items() if doubt in law.doubts]
        doubts.append(
            f"do not trust {'any fit' if len(names) == len(fitted) > 1 else ', '.join(names)}: {doubt}"
        )
    return reasons + doubts + _of_the_members(group, bool(fitted))


def _of_the_members(group: Ensemble, is_fitted: bool) -> list[str]:
    notes = []
    if is_fitted and len(group.seeds) == 1:
        key = next(iter(seeds(group.job)), group.subject.group.key("initial.seed"))
        notes.append(f'one run gives no interval; sweep "{key}" for one')
    if group.subject.is_polycrystal:
        merged, share = windows.merging(group.seeds, (0, math.inf))
        if merged:
            notes.append(
                f"{counted(merged, 'grain')} merged with another of the same member, {share:.1%} of "
                "their loss, which biases the law; a larger "
                f"{group.subject.group.key('count')} makes that rarer"
            )
    if group.measured:
        used = {member.name for member in group.measured}
        notes += [f"left out {m.name} ({m.state})" for m in group.members if m.name not in used]
    starts = [
        m.comparable["time"][0] for m in group.measured if len(m.comparable["time"]) < len(m.measures["time"])
    ]
    if starts:
        notes.append(f"left out the measures before t = {rounded(max(starts))}, which had another threshold")
    return notes


def _span(ends: Interval | Window, spell: Callable[[float], str] | None = None) -> str:
    return " to ".join(map(spell or rounded, ends)) if ends else "none"


def _rows(member: StudyRun) -> Rows:
    columns = (column.tolist() for column in member.measures.values())
    return [dict(zip(member.measures, row, strict=True)) for row in zip(*columns, strict=True)]


def rounded(value: float, digits: int = 3) -> str:
    """With 20000 left as it is, where the format "g" alone would write 2e+04."""
    return f"{float(f'{value:.{digits}g}'):g}"


def _aligned(rows: Rows) -> str:
    cells = [
        [f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in row.values()] for row in rows
    ]
    lines = [list(rows[0]), *cells]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
