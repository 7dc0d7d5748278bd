"""Dotted keys laid over a job file's tables: `--set`, a sweep's members and `Job.replace`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from distpf import advice
from distpf.errors import InputError
from distpf.expressions import plain_name
from distpf.job.elasticity import COMPONENTS, spelt_out
from distpf.job.fields import WallSettings
from distpf.job.initial import KINDS, Grains
from distpf.job.keys import KEYS, SECTIONS, TABLES, keys_of
from distpf.job.messages import unknown_key, unknown_table
from distpf.job.toml_text import read_value
from distpf.spelling import match, show

Overrides = Iterable[str] | Mapping[str, Any]

# `-o 1e3` names a folder, not a number.
_TEXT_KEYS = re.compile(
    r"output\.directory|grid\.inside_(file|dataset)|(fields\.\w+\.)?initial\.(path|dataset)"
    r"|batch\.(account|partition)"
)
_LIST_KEYS = re.compile(
    r"sweep\..*|grid\.(cells|size|origin|boundary|inside_labels)|(model|fields\.\w+)\.wells|output\.times"
    r"|(fields\.\w+\.)?initial\.columns"
)
_OPTIONAL_TABLES = ("define", "fields", "walls", "noise", "elasticity")


class Added(str):
    """The name of a field or a definition that an override brought in, and so may have misspelt."""


def read_overrides(overrides: Overrides) -> dict[str, Any]:
    """Settings under their proper dotted keys, from a mapping or from "section.key=value" strings."""
    if isinstance(overrides, Mapping):
        return {dotted_key(key, value is None): value for key, value in overrides.items()}
    settings, flag = {}, advice.either("--set ", "")
    for override in [overrides] if isinstance(overrides, str) else overrides:
        typed, equals, text = override.partition("=")
        if not equals:
            raise InputError(f"{flag}{show(override)}: has no value. Write it like {flag}time.end=2.0.")
        try:
            key = dotted_key(typed, not text.strip())
            settings[key] = read_value(text, is_text=bool(_TEXT_KEYS.fullmatch(key)))
            if _LIST_KEYS.fullmatch(key) and re.fullmatch(r"[\w.+-]+(, ?[\w.+-]+)+|\d+(x\d+)+", text):
                items = re.split(r", ?|(?<=\d)x(?=\d)", text)
                raise InputError(
                    f"{key}: write a list as {key}=[{','.join(items)}], and a decimal with a point."
                )
        except InputError as error:
            raise InputError(f"{flag}{error}") from None
    return settings


def dotted_key(typed: str, is_removal: bool = False) -> str:
    """The schema's spelling of "section.key", or of "sweep.section.key". A table can only be removed."""
    first, dot, rest = str(typed).strip().partition(".")
    if dot and match(first, ["sweep"]):
        return "sweep." + dotted_key(rest.strip("\"'"))
    table = match(first, TABLES)
    if table is None:
        raise InputError(unknown_table(first, {} if dot else None))
    path = [table]
    while dot:
        keys = keys_of(path)
        part, dot, deeper = rest.partition(".")
        key = match(part, keys) if keys else plain_name(part.strip())
        if key is None or (dot and keys_of([*path, key]) is None):
            if not keys:
                raise InputError(f"{table}.{rest}: is not a name. Write it like {table}.chi.")
            raise InputError(unknown_key(path, rest if key else part, table == "fields"))
        path, rest = [*path, key], deeper
    dotted, keys = ".".join(path), keys_of(path)
    if keys not in (None, list(COMPONENTS)) and not (is_removal and table in _OPTIONAL_TABLES):
        example = list(path)
        while (keys := keys_of(example)) is not None:
            example.append(keys[0] if keys else "NAME")
        raise InputError(f"{dotted}: is a table. Name one of its keys, such as {'.'.join(example)}.")
    return dotted


def apply_overrides(
    tables: Mapping[str, Any], settings: Mapping[str, Any], path: tuple[str, ...] = ()
) -> dict[str, Any]:
    """A copy of `tables` with `settings` in place, and without the keys that those stand in for."""
    changed: dict[str, Any] = {}
    deeper: dict[str, dict[str, Any]] = {}
    for dotted, value in settings.items():
        key, dot, rest = dotted.partition(".")
        if dot:
            deeper.setdefault(key, {})[rest] = value
        else:
            changed[key] = value
    is_named = keys_of(path) == []

    def as_typed(key: str) -> list[str]:
        """c_a and ca are one key of the schema, but two names in a formula."""
        return [
            typed
            for typed in tables
            if (plain_name(str(typed)) == key if is_named else match(str(typed), [key]))
        ]

    result = dict(tables)
    for key in _displaced(path, changed):
        for typed in as_typed(key):
            del result[typed]
    for key, value in changed.items():
        present = as_typed(key)
        for typed in present[value is not None :]:
            result.pop(typed, None)
        if value is not None:
            result[present[0] if present else Added(key) if is_named else key] = value
    for key, inner in deeper.items():
        typed = next(iter(as_typed(key)), Added(key) if is_named else key)
        table = result.get(typed)
        if table is None and (*path, key)[0] in _OPTIONAL_TABLES and all(v is None for v in inner.values()):
            continue
        if keys_of((*path, key)) == list(COMPONENTS) and isinstance(table, int | float | str):
            table = spelt_out(table)
        if isinstance(table, Mapping | None):  # validation reports anything else
            result[typed] = apply_overrides(table or {}, inner, (*path, key))
    return result


def _displaced(path: tuple[str, ...], changed: Mapping[str, Any]) -> list[str]:
    keys, given = keys_of(path), {key for key, value in changed.items() if value is not None}
    if keys == KEYS["initial"]:
        kind = match(str(changed.get("kind")), KINDS)
        rivals = [key for key in KEYS["initial"] if kind and key not in KINDS[kind].model_fields]
        drawn, mapped = Grains.alternatives
        rivals += [*(mapped if "count" in given else ()), *(drawn if "path" in given else ())]
        rivals += ["dataset", "columns"] if given & {"dataset", "columns"} else []
    elif keys == list(WallSettings.model_fields):
        rivals = [key for pair in WallSettings.rivals if given & set(pair) for key in pair]
    else:
        groups = SECTIONS[path[0]].alternatives if len(path) == 1 and path[0] in SECTIONS else ()
        chosen = [group for group in groups if given & set(group)]
        rivals = [key for group in groups if chosen and group not in chosen for key in group]
    return [key for key in dict.fromkeys(rivals) if key not in given]
