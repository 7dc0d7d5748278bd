"""Keys that take a real number, written in terms of defined ones: gamma1 = "kappa/2"."""

from collections.abc import Container, Iterator, Mapping
from functools import cache
from typing import Any, get_args, get_origin

from distpf.errors import InputError
from distpf.expressions import Formula, FormulaError, Scope, plain_name
from distpf.job.names import read_names
from distpf.job.overrides import dotted_key
from distpf.job.sections import read_quantity
from distpf.job.tables import Tables
from distpf.job.values import BadKey, Section, read_duration
from distpf.spelling import match, number_fix, squash


def work_out_numbers(tables: Mapping[str, Any]) -> tuple[Mapping[str, Any], dict[str, Any]]:
    """The tables with a number in place of each such formula, and the formulas under their dotted keys."""
    table = tables.get(match("define", tables) or "define", {})
    try:
        names = read_names(table if isinstance(table, Mapping) else {})
        scope = Scope(tuple((name, read_quantity(value)) for name, value in names.items()))
    except ValueError:  # validation reports it
        return tables, {}
    written = {}

    def worked(typed: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: worked(f"{typed}.{key}", item) for key, item in value.items()}
        if not (any(formulas_in(value, names)) and (key := _real_key(typed))):
            return value
        if key == "time.step" and squash(str(value)) == "auto":
            return value
        written[key] = _as_toml(value)
        return _numbers(key, written[key], scope)

    return {name: worked(name, value) for name, value in tables.items()}, written


def formulas_in(value: Any, defined: Container[str]) -> Iterator[str]:
    """In a value or in nested lists. A number in quotes is none, and neither is a misspelt one."""
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from formulas_in(item, defined)
    elif isinstance(value, str) and plain_name(value.strip()) in defined:  # it may be inf or nan
        yield value
    elif isinstance(value, str) and not number_fix(value):
        try:
            float(value)
        except ValueError:
            yield value


def _real_key(typed: str) -> str | None:
    try:
        path = dotted_key(typed).split(".")
    except InputError:  # validation reports it
        return None
    general = ["fields", "*", *path[2:]] if path[0] == "fields" else path
    return ".".join(path) if ".".join(general) in real_keys(Tables) else None


@cache
def real_keys(section: type[Section]) -> frozenset[str]:
    """The dotted keys that hold only real numbers, with * for a user's name. Durations are not among them."""
    found: set[str] = set()
    for key, field in section.model_fields.items():
        parts = [*_parts(field.annotation), *field.metadata]
        prefix = f"{key}.*" if any(get_origin(part) is dict for part in parts) else key
        for part in parts:
            if get_origin(part) is None and isinstance(part, type) and issubclass(part, Section):
                found |= {f"{prefix}.{inner}" for inner in real_keys(part)}
        is_duration = any(getattr(part, "func", None) is read_duration for part in parts)
        if float in parts and str not in parts and not is_duration:
            found.add(key)
    return frozenset(found)


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _as_toml(value: Any) -> Any:
    if isinstance(value, (list, tuple)):
        return [_as_toml(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _numbers(key: str, value: Any, scope: Scope) -> Any:
    if isinstance(value, list):
        return [_numbers(key, item, scope) for item in value]
    try:
        return (
            Formula(value, (), scope).constant if any(formulas_in(value, dict(scope.definitions))) else value
        )
    except FormulaError as error:
        wanted = 'a number or "auto"' if key == "time.step" else "a number"
        raise BadKey(key, f"must be {wanted}, or a formula of defined numbers: {error}") from None
