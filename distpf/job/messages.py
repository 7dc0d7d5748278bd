"""Pydantic's list of faults, turned into one message that names the key and the fix."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from distpf.job.initial import KINDS
from distpf.job.keys import KEYS
from distpf.job.spelling import closest, match, show, suggest
from distpf.job.values import BadKey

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
    "shape": "grid.cells",
    "length": "grid.size",
    "bc": "grid.boundary",
    "beta": "grid.wall_rate",
    "dir": "output.directory",
    "folder": "output.directory",
    "radii": "initial.radius",
    "file": "initial.path",
}


def explain(error: ValidationError) -> str:
    """The first fault. A misspelt key comes before the missing key that it causes."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path = [part for part in fault["loc"] if isinstance(part, str)][:2]
    if fault["type"] == "extra_forbidden":
        return unknown_key(*path) if len(path) == 2 else unknown_table(path[0], fault["input"])
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        path.append(cause.key)
    return f"{'.'.join(path) or 'the job'}: {cause or _describe(fault, path)}"


def _describe(fault: Mapping[str, Any], path: list[str]) -> str:
    kind = fault["type"]
    if kind == "missing" and len(path) == 1:
        return f"is missing. Add a [{path[0]}] table; `distpf init two-drops` writes an example."
    if kind == "missing":
        return f"is missing. Add it to [{path[0]}]."
    if kind == "model_type" and path:
        return f"must be one table. Start it with a line [{path[0]}], in single brackets."
    if kind in _BOUNDS:
        (bound,) = fault["ctx"].values()
        return f"must be {_BOUNDS[kind]} {bound:g}, not {show(fault['input'])}."
    return f"{fault['msg'].replace('Input should', 'must')}, not {show(fault['input'])}."


def unknown_table(name: str, value: object = None) -> str:
    if not isinstance(value, Mapping) and (homes := _homes(name)):
        return f"{name}: stands outside any table. It is {homes}."
    return f"{_plain(name)}: is not a table of a job file. {suggest(name, [*KEYS, 'sweep'])}"


def unknown_key(table: str, key: str) -> str:
    where = f"{table}.{_plain(key)}"
    if table == "initial" and (own := match(key, KEYS[table])):
        kind = next(name for name, section in KINDS.items() if own in section.model_fields)
        return f'{where}: goes with kind = "{kind}". Remove it, or change initial.kind.'
    fix = f"Did you mean {homes}?" if (homes := _homes(key)) else suggest(key, KEYS[table])
    if not homes and not closest(key, KEYS[table]):
        elsewhere = closest(key, (other for keys in KEYS.values() for other in keys))
        fix += f" Or did you mean {_homes(elsewhere)}?" if elsewhere else ""
    return f"{where}: is not a key of [{table}]. {fix}"


def _homes(key: str) -> str:
    """The dotted keys that `key` could stand for."""
    if synonym := match(key, _SYNONYMS):
        return _SYNONYMS[synonym]
    return " or ".join(f"{table}.{found}" for table, keys in KEYS.items() if (found := match(key, keys)))


def _plain(name: str) -> str:
    return name if name.isidentifier() and len(name) < 60 else show(name)
