"""A study's fits and measures as rows, and rows as text, CSV and JSON."""

import csv
import io
import json
import math
from collections.abc import Sequence
from typing import Any

from distpf.storage.reader import Run
from distpf.study.groups import Group, Member
from distpf.study.growth import CONFIDENCE, LENGTHS, GrowthLaw

Rows = list[dict[str, Any]]

FIT_TITLE = f"Growth laws L = A (t + t0)^n, with {CONFIDENCE:.0%} confidence intervals of n from the seeds"
_FIT_NUMBERS = ("exponent", "low", "high", "amplitude", "offset", "window_start", "window_end")


def fit_rows(groups: Sequence[Group]) -> Rows:
    return [
        {"group": group.label, "seeds": len(group.seeds), "length": name, **_fit(group, name)}
        for group in groups
        for name in LENGTHS
    ]


def measure_rows(groups: Sequence[Group]) -> Rows:
    return [
        {"run": member.name, **row} for group in groups for member in group.members for row in _rows(member)
    ]


def readable_fits(groups: Sequence[Group]) -> tuple[Rows, list[str]]:
    """The fits rounded for a person, and the notes that go with them."""
    rows, notes = [], []
    for row in fit_rows(groups):
        if row["note"]:
            notes.append(f"{row['group']}: {row['note']}")
        if row["exponent"] is not None:
            rows.append(
                {
                    **{key: row[key] for key in ("group", "seeds", "length")},
                    "n": f"{row['exponent']:.3f}",
                    "interval": "none" if row["low"] is None else f"{row['low']:.3f} to {row['high']:.3f}",
                    "A": f"{row['amplitude']:.3g}",
                    "t0": f"{row['offset']:.3g}",
                    "window of t": f"{rounded(row['window_start'])} to {rounded(row['window_end'])}",
                }
            )
    return rows, list(dict.fromkeys(notes))


def warnings(groups: Sequence[Group]) -> list[str]:
    """Those that the runs kept, each once, with who gave it."""
    given: dict[str, list[str]] = {}
    for member in (member for group in groups for member in group.members):
        for warning in member.warnings:
            given.setdefault(warning, []).append(member.name)
    return [
        f"{first}{f' and {len(others)} more' if others else ''}: {warning}"
        for warning, (first, *others) in given.items()
    ]


def as_text(groups: Sequence[Group], with_measures: bool) -> str:
    members = [member for group in groups for member in group.members] if with_measures else []
    parts = [f"{member.name}\n{_aligned(rows)}" for member in members if (rows := _rows(member))]
    rows, notes = readable_fits(groups)
    if rows:
        parts.append(f"{FIT_TITLE}\n{_aligned(rows)}")
    if notes := notes + [f"warning: {warning}" for warning in warnings(groups)]:
        parts.append("\n".join(notes))
    return "\n\n".join(parts) + "\n"


def as_csv(rows: Rows) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(
        text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n"
    )
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_json(groups: Sequence[Group]) -> str:
    def run(member: Member) -> dict[str, Any]:
        measures = {
            name: [value if math.isfinite(value) else None for value in column.tolist()]
            for name, column in member.measures.items()
        }
        facts = {"seed": member.seed, "state": member.state, "warnings": member.warnings}
        return {"directory": member.name, **facts, "measures": measures}

    described = [
        {
            "group": group.label,
            "seeds": len(group.seeds),
            "fits": {name: _fit(group, name) for name in LENGTHS},
            "runs": [run(member) for member in group.members],
        }
        for group in groups
    ]
    return json.dumps({"confidence": CONFIDENCE, "groups": described}, indent=2) + "\n"


def as_pfhub(run: Run) -> str:
    """The true free energy at every step, under the column names that PFHub's uploads use."""
    columns = zip(run.series["time"].tolist(), run.series["energy"].tolist(), strict=True)
    return "time,free_energy\n" + "".join(f"{time!r},{energy!r}\n" for time, energy in columns)


def _fit(group: Group, name: str) -> dict[str, Any]:
    law, notes = group.growth_laws[name], []
    numbers: tuple[float | None, ...] = (None,) * len(_FIT_NUMBERS)
    if isinstance(law, GrowthLaw):
        numbers = (law.exponent, *(law.interval or (None, None)), law.amplitude, law.offset, *law.window)
        if law.interval is None:
            notes.append('one run gives no interval; sweep "initial.seed" for one')
    else:
        notes.append(str(law))
    if group.measured:
        used = {member.name for member in group.measured}
        notes += [f"left out {m.name} ({m.state})" for m in group.members if m.name not in used]
    return {**dict(zip(_FIT_NUMBERS, numbers, strict=True)), "note": "; ".join(notes)}


def _rows(member: Member) -> Rows:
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
