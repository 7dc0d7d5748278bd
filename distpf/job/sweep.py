"""Sweeps: one file that stands for every combination of some settings.

[sweep]
"initial.seed" = [1, 2, 3]      # axes: their product is taken

[[sweep.cases]]                 # settings that go together; each case meets every combination
name = "ch"
"model.equation" = "cahn-hilliard"
"""

import hashlib
import itertools
import math
import os
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from distpf.errors import InputError
from distpf.job import stored
from distpf.job.keys import KEYS, copy_with, flatten, value_at
from distpf.job.limits import MAX_MEMBERS
from distpf.job.loading import read_job
from distpf.job.overrides import Overrides, apply_overrides, dotted_key, read_overrides
from distpf.job.schema import Job, build_job, require_start
from distpf.spelling import match, show

_LONGEST_NAME = 100  # bytes
_KEY_COUNTS = Counter(key for table, keys in KEYS.items() if table != "noise" for key in keys)


class SweepMember(NamedTuple):
    """One job of a sweep: its subfolder's name, and the swept keys' values as the job holds them."""

    name: str
    settings: dict[str, Any]
    job: Job


class _Case(NamedTuple):
    name: str | None
    settings: dict[str, Any]


def load_sweep(path: str | os.PathLike[str], overrides: Overrides = ()) -> list[SweepMember]:
    """Every member of a job file, validated. A file with no sweep has one, named "".

    Overriding a swept key pins it in every member; overriding "sweep.section.key" replaces its list.
    """
    members = members_of(*read_job(Path(path)), read_overrides(overrides))
    for member in members:
        require_start(member.job)
    return members


def members_of(
    tables: dict[str, Any], name: str, source: Path | None, settings: dict[str, Any]
) -> list[SweepMember]:
    """This uses up `tables` and `settings`."""
    lists = {
        key.removeprefix("sweep."): settings.pop(key) for key in list(settings) if key.startswith("sweep.")
    }
    table = tables.pop(match("sweep", tables) or "sweep", {})
    tables = apply_overrides(tables, settings)
    try:
        cases, axes = read_sweep(table, lists)
    except InputError as error:
        raise InputError(f"{source or name}: sweep: {error}") from None
    if cases == [_Case(None, {})] and not axes:
        return [SweepMember("", {}, build_job(tables, name, source))]

    members, formerly = [], []
    for case, point in _combinations(cases, axes, settings):
        swept = case.settings | point
        described = [case.name] if case.name else []
        described += [f"{key} = {show(value)}" for key, value in (point if case.name else swept).items()]
        label = f"{source or name} (sweep member {', '.join(described)})"
        job = build_job(apply_overrides(tables, swept), name, source, label)
        # Names come from validated values, so that 1 and "1.0" share a folder.
        values = {key: value_at(job, key) for key in swept}
        named = {key: values[key] for key in (point if case.name else swept)}
        members.append(SweepMember(_name(case.name, named, _in_any_script), values, job))
        formerly.append(SweepMember(_name(case.name, named, _in_ascii), values, job))
    housed = _housed(members, source or name)
    with suppress(InputError):  # distpf 0.1.0 kept only ASCII in names, and its runs stay where they are
        for place, old in enumerate(_housed(formerly, source or name)):
            if old.name != housed[place].name and stored.find(old.job.output.directory):
                housed[place] = old
    return housed


def read_sweep(table: Any, lists: dict[str, Any]) -> tuple[list[_Case], dict[str, list[Any]]]:
    if not isinstance(table, dict):
        raise InputError("must be one table. Start it with a line [sweep], in single brackets.")
    listed = table.pop(match("cases", table) or "cases", [{}])
    if not (listed and isinstance(listed, list) and all(isinstance(case, dict) for case in listed)):
        raise InputError("cases: must be tables. Start each with a line [[sweep.cases]], in double brackets.")
    cases = []
    for case in listed:
        name = case.pop(match("name", case) or "name", None)
        cases.append(_Case(None if name is None else str(name), _read_settings(case)))

    axes = {key: values for key, values in (_read_settings(table) | lists).items() if values is not None}
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise InputError(f'{key}: must be a list of values to try, as in "initial.seed" = [1, 2, 3].')
        if any(key in case.settings for case in cases):
            raise InputError(f"{key}: is set both by a list and by a case. Keep one.")
    if any("output.directory" in keys for keys in (axes, *(case.settings for case in cases))):
        raise InputError("output.directory: cannot be swept; each member gets a subfolder of it. Remove it.")
    if (size := len(cases) * math.prod(map(len, axes.values()))) > MAX_MEMBERS:
        raise InputError(
            f"has {size:,} members and the limit is {MAX_MEMBERS:,}. Split it into several files."
        )
    return cases, axes


def _read_settings(table: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys, whether they were quoted or not: without quotes TOML makes nested tables of them."""
    settings = {}
    for typed, value in flatten(table):
        key = dotted_key(typed)
        if key in settings:
            raise InputError(f"{key}: given twice. Keep one.")
        if key.startswith("sweep."):
            raise InputError(f"{key}: is already inside [sweep]. Write {key.removeprefix('sweep.')}.")
        settings[key] = value
    return settings


def _combinations(
    cases: list[_Case], axes: dict[str, list[Any]], pinned: dict[str, Any]
) -> Iterator[tuple[_Case, dict[str, Any]]]:
    axes = {key: [pinned[key]] if key in pinned else values for key, values in axes.items()}
    seen: list[_Case] = []
    for name, settings in cases:
        case = _Case(name, {key: pinned.get(key, value) for key, value in settings.items()})
        if case.settings != settings and case in seen:
            continue  # pinning took away all that set this case apart
        seen.append(case)
        for values in itertools.product(*axes.values()):
            yield case, dict(zip(axes, values, strict=True))


def _name(case: str | None, values: dict[str, Any], letters: Callable[[str], str]) -> str:
    parts = [_safe(case, letters)] if case else []
    parts += [f"{_short(dotted)}-{_safe(_spell(value), letters)}" for dotted, value in values.items()]
    return "_".join(parts) or "base"


def _short(dotted: str) -> str:
    """As little of a key as tells it from others. A plain `seed` is the start's."""
    table, *within, key = dotted.split(".")
    if within:
        return ".".join([*(part for part in within if part not in ("initial", "walls")), key])
    if table == "noise":
        return dotted if key in _KEY_COUNTS else key
    return key if table == "define" or _KEY_COUNTS[key] == 1 else dotted


def _spell(value: Any) -> str:
    if isinstance(value, tuple):
        return "x".join(_spell(item) for item in value)
    if isinstance(value, float):
        short = f"{value:g}"
        return (short if float(short) == value else repr(value)).replace("e+", "e")
    if isinstance(value, Path):
        return value.stem
    return str(value).lower() if isinstance(value, bool) else str(value)


def _safe(text: str, letters: Callable[[str], str]) -> str:
    """Only characters that mean nothing to a shell or a file system; never hidden, never a flag."""
    if re.fullmatch(r"-\d[\d.e-]*", text):
        return "m" + text[1:]  # minus
    unsafe = r"(?:[^\w.\x80-\U0010ffff]|(?<!\d)\.(?!\w)|\.{2,})+"
    return re.sub(unsafe, "-", letters(text)).strip("-._") or "x"


def _in_ascii(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()


def _in_any_script(text: str) -> str:
    """Latin letters lose their accents; other scripts need their marks. Only ASCII has other signs."""
    plain = re.sub(r"(?<=[ -~])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", text))
    kept = "".join(sign for sign in plain if sign.isascii() or unicodedata.category(sign)[0] in "LMN")
    encoding = sys.getfilesystemencoding()
    return unicodedata.normalize("NFC", kept).encode(encoding, "ignore").decode(encoding)


def _housed(members: list[SweepMember], source: Path | str) -> list[SweepMember]:
    """The members under names that differ even where case is ignored, each with its own folder."""
    uses = Counter(member.name.casefold() for member in members)
    housed: dict[str, SweepMember] = {}
    for name, settings, job in members:
        if uses[name.casefold()] > 1 or len(name.encode()) > _LONGEST_NAME:
            digest = hashlib.sha256(repr(sorted(settings.items())).encode()).hexdigest()
            name = f"{name.encode()[: _LONGEST_NAME - 9].decode(errors='ignore')}-{digest[:8]}"
        if name.casefold() in housed:
            twice = ", ".join(f"{key} = {show(value)}" for key, value in settings.items()) or "an empty case"
            raise InputError(f"{source}: sweep: lists one member twice ({twice}). Remove the repeat.")
        moved = copy_with(job, {"output.directory": job.output.directory / name})
        housed[name.casefold()] = SweepMember(name, settings, moved)
    return list(housed.values())
