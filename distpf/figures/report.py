"""One HTML page that needs no other file.

It is built as a tree of elements, so whatever a user has named stays text.
"""

import base64
import io
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timezone
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from PIL import Image

from distpf import __version__
from distpf.figures import animation, gallery
from distpf.model import model_of
from distpf.spelling import show
from distpf.study import tables
from distpf.study.groups import Ensemble
from distpf.study.laws import Check, check_laws
from distpf.study.members import StudyRun, unmeasured

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1f24; background: white; max-width: 1120px;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h2 { margin-top: 1.8em; border-bottom: 1px solid #d5d9de }
figure { margin: 1.5em 0; break-inside: avoid } img { max-width: 100% }
figcaption, .aside { color: #555c66 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 0.25em 1.2em 0.25em 0;
         border-bottom: 1px solid #e6e8eb }
td { font-size: 14px } td.passed, td.failed, td.aside { white-space: nowrap; font-size: 13px }
.passed { color: #17692f } .failed { color: #b3261e; font-weight: bold } .differs { background: #fff6dc }
"""
_RUNS_IN_VIEW = 8  # a longer list is folded, so that the results come first
_ABOUT_CHECKS = (
    "Each figure is the worst over a run's steps. Rises and changes are relative to the largest energy, the "
    "gap to the true energy (or to a fifth of its fall in separating, once that is more), and the drift to "
    "the initial volume. A limit is given where the scheme promises one, or a right answer needs one. "
    "Energies that part mean that the step is too large, that a penalty is at work, or that the "
    "start lay far outside the wells."
)
_ABOUT_THE_BUDGET = (
    " The energy of a driven run need not fall. Its budget, the change of energy − work + what was "
    "dissipated, is relative to all the energy that passed. Noise makes that drift, so it has no limit then."
)


def page(groups: Sequence[Ensemble], title: str, animate: bool, time_axis: str | None) -> str:
    members = [member for group in groups for member in group.members]
    html = Element("html", lang="en")
    head = SubElement(html, "head")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    _add(head, "title", title)
    _add(head, "style", _STYLE)
    body = SubElement(html, "body")
    _add(body, "h1", title)
    now = datetime.now(timezone.utc)
    _add(body, "p", f"Written by distpf {__version__} on {now:%Y-%m-%d at %H:%M} UTC.", "aside")
    runs = SubElement(body, "details", {"open": ""} if len(members) <= _RUNS_IN_VIEW else {})
    states = Counter(member.state for member in members)
    _add(runs, "summary", "Runs: " + ", ".join(f"{count} {state}" for state, count in states.items()))
    _table(runs, [_progress(group, member) for group in groups for member in group.members])

    if warnings := tables.warnings(groups):
        _add(body, "h2", "Warnings")
        for warning in warnings:
            _add(body, "p", f"{warning}.", "failed")

    _add(body, "h2", "Growth laws")
    named = (group for group in groups if model_of(group.job).naming.is_by_field)
    if measured := dict.fromkeys(group.subject.name for group in named):
        _add(
            body, "p", f"The measures are of {', '.join(measured)}; analysis.field chooses another.", "aside"
        )
    for heading, rows in tables.readable_laws(groups).items():
        _add(body, "p", f"{heading}.")
        _table(body, rows)
    for note in (*unmeasured(members), *tables.readable_fits(groups)[1]):
        _add(body, "p", f"{note}.", "aside")

    _add(body, "h2", "Figures")
    for image in gallery.images(groups, time_axis):
        _figure(body, image.name, "png", image.data)
    if animate and (pictures := animation.pictures(groups)):
        _figure(body, "animation", "gif", animation.gif(pictures))

    _add(body, "h2", "Energy and volume laws")
    is_driven = any(member.is_driven for member in members)
    _add(body, "p", _ABOUT_CHECKS + _ABOUT_THE_BUDGET * is_driven, "aside")
    _table(body, [{"run": m.name, **check_laws(m.run.job, m.run.series, m.solved_to_rtol)} for m in members])

    _add(body, "h2", "Parameters")
    if len(groups) > 1:
        _add(body, "p", "Shaded rows differ between the groups.", "aside")
    _parameters(body, groups)

    _add(body, "h2", "Provenance")
    _table(body, [_provenance(member) for member in members])
    for versions in dict.fromkeys(_versions(member) for member in members):
        users = [member.name for member in members if _versions(member) == versions]
        _add(body, "p", f"{'All runs' if len(users) == len(members) else ', '.join(users)}: {versions}.")
    return f"<!DOCTYPE html>\n{tostring(html, encoding='unicode', method='html')}\n"


def _figure(parent: Element, name: str, file_format: str, data: bytes) -> None:
    figure = SubElement(parent, "figure")
    picture = Image.open(io.BytesIO(data))
    width = picture.width * 100 / picture.info.get("dpi", [100])[0]  # so that all lettering has one size
    source = f"data:image/{file_format};base64,{base64.b64encode(data).decode()}"
    SubElement(figure, "img", src=source, alt=name, width=f"{width:.0f}")
    _add(figure, "figcaption", gallery.CAPTIONS[name])


def _progress(group: Ensemble, member: StudyRun) -> dict[str, Any]:
    status = member.run.status
    reason = f": {status['reason']}" if member.state != "finished" and status.get("reason") else ""
    return {
        "run": member.name,
        "job": member.run.name,
        "group": group.label,
        "seed": member.seed,
        "state": member.state + reason,
        "time": f"{status.get('time', 0):g}",
        "steps": f"{status.get('step', 0):,}",
    }


def _provenance(member: StudyRun) -> dict[str, Any]:
    status = member.run.status
    return {
        "run": member.name,
        **{key: status.get(key) for key in ("host", "ranks")},
        "last started": status.get("started"),
        "wall seconds": f"{status.get('wall_seconds', 0):.1f}",
        "solver": ", ".join(status.get("solver_steps", ())),
    }


def _versions(member: StudyRun) -> str:
    versions = member.run.status.get("versions", {})
    return ", ".join(f"{name} {version}" for name, version in versions.items()) or "versions unknown"


def _parameters(parent: Element, groups: Sequence[Ensemble]) -> None:
    """A column a group. A row is marked where the groups differ."""
    columns = {group.label: [member.run.job.settings() for member in group.members] for group in groups}
    keys = dict.fromkeys(key for jobs in columns.values() for job in jobs for key in job)
    tables_in_order = list(dict.fromkeys(key.split(".")[0] for key in keys))
    rows = [
        {
            "key": key,
            **{
                label: ", ".join(dict.fromkeys(_value(job[key]) for job in jobs if key in job))
                for label, jobs in columns.items()
            },
        }
        for key in sorted(keys, key=lambda key: tables_in_order.index(key.split(".")[0]))
        if key != "output.directory" and not key.startswith(("batch.", "checkpoint."))
    ]
    for row, line in zip(rows, _table(parent, rows), strict=True):
        if len({row[label] for label in columns}) > 1:
            line.set("class", "differs")


def _value(value: Any) -> str:
    """In full, where `show` would shorten it for a message."""
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return value if isinstance(value, str) else show(value)


def _table(parent: Element, rows: tables.Rows) -> list[Element]:
    """Returns the rows' elements."""
    table = SubElement(_add(parent, "div", "", "scroll"), "table")
    names = list(dict.fromkeys(name for row in rows for name in row))
    heading = SubElement(table, "tr")
    for name in names:
        _add(heading, "th", name)
    lines = [SubElement(table, "tr") for _ in rows]
    for row, line in zip(rows, lines, strict=True):
        for value in map(row.get, names):
            if isinstance(value, Check):
                _add(line, "td", *_verdict(value))
            else:
                _add(line, "td", "" if value is None else str(value))
    return lines


def _verdict(check: Check) -> tuple[str, str]:
    whose = f" in {check.member}" if check.member else ""
    if check.limit is None:
        return f"{check.worst:.1e}{whose} (no limit)", "aside"
    if check.passed:
        return f"✓ {check.worst:.1e} ≤ {check.limit:g}", "passed"
    return f"✗ {check.worst:.1e} > {check.limit:g}{whose}", "failed"


def _add(parent: Element, tag: str, text: str, style: str = "") -> Element:
    element = SubElement(parent, tag, {"class": style} if style else {})
    element.text = text
    return element
