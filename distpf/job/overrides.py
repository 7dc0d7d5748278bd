"""Dotted keys laid over a job file's tables: `--set`, a sweep's members and `Job.replace`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from distpf.errors import InputError
from distpf.job.initial import KINDS
from distpf.job.keys import KEYS, SECTIONS
from distpf.job.messages import unknown_key, unknown_table
from distpf.job.spelling import match, show
from distpf.job.toml_text import read_value

Overrides = Iterable[str] | Mapping[str, Any]

# `-o 1e3` names a folder, not a number.
_TEXT_KEYS = {"output.directory", "initial.path", "initial.dataset", "batch.account", "batch.partition"}
_LIST_KEYS = (
    "sweep.",
    "grid.cells",
    "grid.size",
    "grid.origin",
    "grid.boundary",
    "model.wells",
    "output.times",
)


def read_overrides(overrides: Overrides) -> dict[str, Any]:
    """Settings under their proper dotted keys, from a mapping or from "section.key=value" strings."""
    if isinstance(overrides, Mapping):
        return {dotted_key(key): value for key, value in overrides.items()}
    settings = {}
    for override in [overrides] if isinstance(overrides, str) else overrides:
        typed, equals, text = override.partition("=")
        if not equals:
            raise InputError(f"--set {show(override)}: has no value. Write it like --set time.end=2.0.")
        try:
            key = dotted_key(typed)
            settings[key] = read_value(text, is_text=key in _TEXT_KEYS)
            if key.startswith(_LIST_KEYS) and re.fullmatch(r"[\w.+-]+(, ?[\w.+-]+)+|\d+(x\d+)+", text):
                items = re.split(r", ?|(?<=\d)x(?=\d)", text)
                raise InputError(
                    f"{key}: write a list as {key}=[{','.join(items)}], and a decimal with a point."
                )
        except InputError as error:
            raise InputError(f"--set {error}") from None
    return settings


def dotted_key(typed: str) -> str:
    """The schema's spelling of "section.key", or of "sweep.section.key"."""
    first, dot, rest = str(typed).strip().partition(".")
    if dot and match(first, ["sweep"]):
        return "sweep." + dotted_key(rest.strip("\"'"))
    table = match(first, KEYS)
    if table is None:
        raise InputError(unknown_table(first, {} if dot else None))
    if not dot:
        raise InputError(f"{table}: is a table. Name one of its keys, such as {table}.{KEYS[table][0]}.")
    key = match(rest, KEYS[table])
    if key is None:
        raise InputError(unknown_key(table, rest))
    return f"{table}.{key}"


def apply_overrides(tables: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with `settings` in place, and without the keys that those stand in for."""
    changes: dict[str, dict[str, Any]] = {}
    for dotted, value in settings.items():
        name, key = dotted.split(".", 1)
        changes.setdefault(name, {})[key] = value
    result = dict(tables)
    for name, changed in changes.items():
        typed = match(name, result) or name
        table = result.get(typed, {})
        if isinstance(table, Mapping):  # validation reports anything else
            dropped = [*changed, *_displaced(name, changed)]
            kept = {key: value for key, value in table.items() if not match(key, dropped)}
            result[typed] = kept | {key: value for key, value in changed.items() if value is not None}
    return result


def _displaced(name: str, changed: Mapping[str, Any]) -> list[str]:
    if name == "initial":
        kind = match(str(changed.get("kind")), KINDS)
        return [key for key in KEYS[name] if kind and key not in KINDS[kind].model_fields]
    groups = SECTIONS[name].alternatives if name in SECTIONS else ()
    chosen = [group for group in groups if any(changed.get(key) is not None for key in group)]
    return [key for group in groups if chosen and group not in chosen for key in group]
