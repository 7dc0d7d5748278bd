"""Pydantic's list of faults, turned into one message that names the key and the fix."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from distpf.job.fields import SIDES, FieldSettings, WallSettings
from distpf.job.initial import KINDS
from distpf.job.keys import KEYS, TABLES, keys_of
from distpf.job.values import BadKey
from distpf.spelling import closest, match, show, suggest

_FIELD_KEYS, _WALL_KEYS = list(FieldSettings.model_fields), list(WallSettings.model_fields)
_BOUNDS = {
    "greater_than": "greater than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}
# What other codes call the same things.
_SYNONYMS = {
    "dt": "time.step",
    "time_step": "time.step",
    "t_end": "time.end",
    "t_max": "time.end",
    "kappa": "model.gamma1 (which is kappa/2)",
    "nx": "grid.cells",
    "shape": "grid.cells or grid.inside",
    "length": "grid.size",
    "bc": "grid.boundary",
    "beta": "grid.wall_rate",
    "dir": "output.directory",
    "folder": "output.directory",
    "radii": "initial.radius",
    "file": "initial.path",
    "mask": "grid.inside_file",
    "kt": "noise.temperature",
    "angle": "walls.SIDE.contact_angle",
    "theta": "walls.SIDE.contact_angle",
    "mu": "walls.SIDE.chemical_potential",
}


def explain(error: ValidationError, has_fields: bool = False) -> str:
    """The first fault. A misspelt key comes before the missing key that it causes."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path: list[str] = []
    for part in fault["loc"]:
        if isinstance(part, str) and (not path or keys_of(path) is not None):
            path.append(part)
    if fault["type"] == "extra_forbidden":
        *table, key = path
        return unknown_key(table, key, has_fields) if table else unknown_table(key, fault["input"])
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        path.append(cause.key)
    return f"{'.'.join(path) or 'the job'}: {cause or _describe(fault, path)}"


def _describe(fault: Mapping[str, Any], path: list[str]) -> str:
    kind = fault["type"]
    if kind == "missing" and len(path) == 1:
        return f"is missing. Add a [{path[0]}] table; `distpf init two-drops` writes an example."
    if kind == "missing":
        return f"is missing. Add it to [{'.'.join(path[:-1])}]."
    if kind in ("model_type", "dict_type") and path:
        if path[0] == "fields" and len(path) == 2 and not isinstance(fault["input"], list):
            return "stands directly in [fields]. Put it in a field's own table, such as [fields.c]."
        return f"must be one table. Start it with a line [{'.'.join(path)}], in single brackets."
    if kind in _BOUNDS:
        (bound,) = fault["ctx"].values()
        return f"must be {_BOUNDS[kind]} {bound:g}, not {show(fault['input'])}."
    return f"{fault['msg'].replace('Input should', 'must')}, not {show(fault['input'])}."


def unknown_table(name: str, value: object = None) -> str:
    if not isinstance(value, Mapping) and (homes := _homes(name)):
        return f"{name}: stands outside any table. It is {homes}."
    return f"{_plain(name)}: is not a table of a job file. {suggest(name, [*TABLES, 'sweep'])}"


def unknown_key(path: Sequence[str], key: str, has_fields: bool = False) -> str:
    table, keys = ".".join(path), keys_of(path) or []
    where = f"{table}.{_plain(key)}"
    if keys == KEYS["initial"] and (own := match(key, keys)):
        kinds = " or ".join(f'"{name}"' for name, section in KINDS.items() if own in section.model_fields)
        return f"{where}: goes with kind = {kinds}. Remove it, or change {table}.kind."
    if has_fields and match(key, ["gamma2"]):
        return f"{where}: is for a job of one field. With [fields], write the well into model.potential."
    if has_fields and table == "model" and (own := match(key, _FIELD_KEYS)):
        return f"{where}: belongs to one field; [model] holds only the potential. Move it to [fields.NAME]."
    if keys == SIDES and (own := match(key, _WALL_KEYS)):
        return f"{where}: needs a side. Put it in a table such as [{table}.y_low]."
    homes = _homes(key, path[1] if path[0] == "fields" else "NAME" if has_fields else None)
    if keys == SIDES or (closest(key, keys) and match(key, _SYNONYMS) and len(path) > 1):
        homes = ""
    fix = f"Did you mean {homes}?" if homes else suggest(key, keys)
    if not homes and not closest(key, keys):
        elsewhere = closest(key, (other for keys in KEYS.values() for other in keys))
        fix += f" Or did you mean {_homes(elsewhere)}?" if elsewhere else ""
    return f"{where}: is not a key of [{table}]. {fix}"


def _homes(key: str, field: str | None = None) -> str:
    """The dotted keys that `key` could stand for; in a job with [fields], those of `field`."""
    if synonym := match(key, _SYNONYMS):
        homes = [_SYNONYMS[synonym]]
    else:
        tables = {**KEYS, "walls.SIDE": _WALL_KEYS, f"fields.{field or 'NAME'}": ["count", "sum_to_one"]}
        homes = [f"{table}.{found}" for table, keys in tables.items() if (found := match(key, keys))]
    if field:
        homes = [re.sub(r"^(model\.(?!potential)|(?=initial|walls))", f"fields.{field}.", x) for x in homes]
    return " or ".join(homes)


def _plain(name: str) -> str:
    return name if name.isidentifier() and len(name) < 60 else show(name)
