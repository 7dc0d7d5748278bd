"""The tables of a job file and their keys, in the order in which they are written."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar, get_args

from distpf.job.elasticity import COMPONENTS, TENSORS
from distpf.job.fields import SIDES, Boundaries, FieldSettings, OwnNoise, WallSettings
from distpf.job.initial import INITIAL_KEYS, Texture
from distpf.job.tables import Tables
from distpf.job.values import Named, Section

Settings = TypeVar("Settings")

_NESTED = ("define", "fields", "walls")  # these hold the user's names, or further tables
SECTIONS: dict[str, Any] = {
    name: Section if name == "initial" else (*get_args(table.annotation), table.annotation)[0]  # not the None
    for name, table in Tables.model_fields.items()
    if name not in _NESTED
}
KEYS = {name: list(table.model_fields) for name, table in SECTIONS.items()} | {"initial": INITIAL_KEYS}
TABLES = [*KEYS, *_NESTED]


def keys_of(path: Sequence[str]) -> list[str] | None:
    """The keys of the table at `path`: none if the user names them, and None if it is no table."""
    match list(path):
        case ["define"] | ["fields"]:
            return []
        case ["fields", _]:
            return list(FieldSettings.model_fields)
        case ["fields", _, "boundaries"]:
            return list(Boundaries.model_fields)
        case ["fields", _, "noise"]:
            return list(OwnNoise.model_fields)
        case ["initial", "texture"]:
            return list(Texture.model_fields)
        case ["fields", _, "initial" | "walls", *_]:
            return keys_of(path[2:])
        case ["walls"]:
            return SIDES
        case ["walls", side] if side in SIDES:
            return list(WallSettings.model_fields)
        case ["elasticity", tensor] if tensor in TENSORS:
            return list(COMPONENTS)
        case [table]:
            return KEYS.get(table)
    return None


def flatten(tables: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """Each value of nested tables, under its dotted key."""
    for key, value in tables.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{within}{key}.")
        else:
            yield f"{within}{key}", value


def value_at(settings: Any, dotted: str) -> Any:
    """What a job holds under a dotted key; None if it is not set."""
    for key in dotted.split("."):
        settings = settings.get(key) if isinstance(settings, Mapping) else getattr(settings, key, None)
    return settings


def copy_with(settings: Settings, changes: Mapping[str, Any]) -> Settings:
    """A copy of a job with dotted keys changed and nothing validated, so a path stays as it is given."""
    copy: Any = settings
    for dotted, value in changes.items():
        key, dot, rest = dotted.partition(".")
        update = {key: copy_with(value_at(copy, key), {rest: value}) if dot else value}
        copy = Named({**copy, **update}) if isinstance(copy, Named) else copy.model_copy(update=update)
    return copy
