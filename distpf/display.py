"""The HTML in which a notebook shows a job, a run or a study. All text is escaped."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_LONGEST = 200  # characters of a value
_MOST_ROWS = 40
# The last two classes keep MathJax from reading a name's dollar signs as mathematics.
_OPENING = '<div class="distpf tex2jax_ignore mathjax_ignore">'


def keys_by_table(settings: Mapping[str, Any]) -> str:
    """Of a job's dotted keys."""
    tables: dict[str, list[str]] = {}
    for dotted, value in settings.items():
        name, _, key = dotted.partition(".")
        tables.setdefault(f"[{name}]", []).append(f"{key} = {_text(value)}")
    return facts({name: "; ".join(keys) for name, keys in tables.items()})


def card(title: str, *parts: str) -> str:
    """`parts` are HTML."""
    return f"{_OPENING}<p><b>{_escaped(title)}</b></p>{''.join(parts)}</div>"


def folded(title: str, part: str) -> str:
    return f"<details><summary>{_escaped(title)}</summary>{part}</details>"


def remarks(lines: Iterable[str]) -> str:
    return "".join(f"<p>{_escaped(line)}</p>" for line in lines)


def facts(values: Mapping[str, str]) -> str:
    return _table(_cell("th", name) + _cell("td", value) for name, value in values.items())


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    if not rows:
        return ""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    head = "".join(_cell("th", column) for column in columns)
    body = ("".join(_cell("td", _text(row.get(key, ""))) for key in columns) for row in rows[:_MOST_ROWS])
    rest = [f"and {len(rows) - _MOST_ROWS} more"] if len(rows) > _MOST_ROWS else []
    return _table([head, *body]) + remarks(rest)


def _table(rows: Iterable[str]) -> str:
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left">{_escaped(text)}</{tag}>'


def _text(value: Any) -> str:
    text = "" if value is None else str(value)
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 1]}…"


def _escaped(text: str) -> str:
    return escape(text.encode(errors="replace").decode())  # a folder's name need not be UTF-8
