"""Jobs from a file or a mapping. A sweep serves as one, if the overrides leave one member of it."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from shlex import quote
from typing import Any

from distpf import advice
from distpf.errors import InputError
from distpf.job.loading import read_job, toml_value
from distpf.job.overrides import Overrides, apply_overrides, read_overrides
from distpf.job.schema import Job
from distpf.job.sweep import SweepMember, members_of, read_sweep
from distpf.spelling import match

Source = str | os.PathLike[str] | Mapping[str, Any]


def load_job(path: Source, overrides: Overrides = ()) -> Job:
    """Validate a job file, the job of a run directory, or a mapping of a job file's tables.

    `overrides` replace its keys: `{"time.end": 2.0}`, or `["time.end=2.0"]` as on the command line.
    Raises InputError, naming the file, the key and the fix.
    """
    return load_member(path, overrides).job


def load_jobs(path: Source, overrides: Overrides = ()) -> list[Job]:
    """The same for a sweep: a job for each member, with its own output directory."""
    return [member.job for member in load_members(path, overrides)]


def load_member(path: Source, overrides: Overrides = ()) -> SweepMember:
    first, *others = found = load_members(path, overrides)
    if others:
        picks = _picks_of_first(found)
        texts = {key: x if isinstance(x, str) else toml_value(x) for key, x in picks.items()}
        flags = " ".join(f"--set {quote(f'{key}={text}')}" for key, text in texts.items()) or "--set"
        fix = advice.either(
            f"{flags}, or give the file to `distpf run` or `distpf submit`",
            f"overrides={picks}, or take all with distpf.load_jobs",
        )
        raise InputError(
            f"{first.job.source or first.job.name}: sweep: describes several jobs ({len(found)}) where one "
            f"is needed. Pick one, as with {fix}."
        )
    return first


def load_members(path: Source, overrides: Overrides = ()) -> list[SweepMember]:
    """Overrides are pinned in every member, as by `distpf run`. If several remain, they pick a case."""
    tables, name, source = _read(path)
    settings = read_overrides(overrides)

    def members(pinned: Mapping[str, Any]) -> list[SweepMember]:
        return members_of(_plain(tables), name, source, dict(pinned))

    picks = {key: settings[key] for key in _keys_of_cases(tables) if key in settings}
    if picks:
        with suppress(InputError):  # it may concern a case that is not wanted
            if len(found := members(settings)) == 1:
                return found
    found = members({key: value for key, value in settings.items() if key not in picks})
    return _nearest(found, picks) if picks else found


def has(job: Job, settings: Mapping[str, Any]) -> bool:
    """Whether the job has these values, however they are spelt."""
    with suppress(InputError):
        return job.replace(settings) == job
    return False


def _read(path: Source) -> tuple[dict[str, Any], str, Path | None]:
    if isinstance(path, (str, os.PathLike)):
        return read_job(Path(path))
    if not isinstance(path, Mapping):
        raise InputError(f"expected the path of a job file or a mapping of its tables, not {path!r}")
    dotted = {key: value for key, value in path.items() if "." in str(key)}
    tables = {str(key): value for key, value in path.items() if key not in dotted}
    return apply_overrides(_plain(tables), read_overrides(dotted)), "job", None


def _plain(value: Any) -> Any:
    """A copy, in the types that a file would give. An array for a shape stays as it is."""
    if isinstance(value, Mapping):
        return {
            str(key): item if match(str(key), ["inside"]) else _plain(item) for key, item in value.items()
        }
    if isinstance(value, (list, tuple, range)):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _keys_of_cases(tables: Mapping[str, Any]) -> list[str]:
    with suppress(InputError):  # `members_of` explains it
        cases, _ = read_sweep(_plain(tables.get(match("sweep", tables) or "sweep", {})), {})
        return list(dict.fromkeys(key for case in cases for key in case.settings))
    return []


def _nearest(members: list[SweepMember], picks: Mapping[str, Any]) -> list[SweepMember]:
    """Those that already have the most of `picks`, given the rest."""
    counts = [sum(has(member.job, {key: value}) for key, value in picks.items()) for member in members]
    most, distinct = max(counts), dict[Job, SweepMember]()
    for member, count in zip(members, counts, strict=True):
        if count == most:
            job = member.job.replace(picks)
            distinct.setdefault(job.replace({"output.directory": "."}), member._replace(job=job))
    return list(distinct.values())


def _picks_of_first(members: list[SweepMember]) -> dict[str, Any]:
    """As few as tell it from the others."""
    keys = dict.fromkeys(key for member in members for key in member.settings)
    first, *others = (member.job.settings() for member in members)
    picks = {}
    for key in keys:
        alike = [other for other in others if other.get(key) == first.get(key)]
        if key in first and len(alike) < len(others):
            picks[key], others = first[key], alike
    return picks
