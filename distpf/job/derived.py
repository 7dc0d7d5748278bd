"""Keys that take a number, written in terms of defined ones: gamma1 = "kappa/2"."""

import re
from collections.abc import Mapping
from typing import Any

from distpf.errors import InputError
from distpf.expressions import Formula, FormulaError, Scope
from distpf.job.keys import flatten
from distpf.job.names import read_names
from distpf.job.overrides import apply_overrides, dotted_key
from distpf.job.sections import read_quantity
from distpf.job.values import BadKey, read_list
from distpf.spelling import match, number_fix

_NUMERIC = re.compile(
    r"(model|fields\.\w+)\.(gamma1|gamma2|eta|wells)|noise\.temperature"
    r"|(fields\.\w+\.)?initial\.(mean|amplitude|radius|width|fraction|mean_radius|spread|gap)"
)


def work_out_numbers(tables: Mapping[str, Any]) -> tuple[Mapping[str, Any], dict[str, Any]]:
    """The tables with a number in place of each such formula, and the formulas under their dotted keys."""
    table = tables.get(match("define", tables) or "define", {})
    if not isinstance(table, Mapping):
        return tables, {}
    try:
        scope = Scope(tuple((name, read_quantity(value)) for name, value in read_names(table).items()))
    except ValueError:  # validation reports it
        return tables, {}
    written, numbers = {}, {}
    for typed, value in flatten(tables):
        items = read_list(value)
        if not any(_is_formula(item) for item in items):
            continue
        try:
            key = dotted_key(typed)
        except InputError:  # validation reports this too
            continue
        if _NUMERIC.fullmatch(key):
            worked = [_number(key, item, scope) if _is_formula(item) else item for item in items]
            texts = [item if _is_formula(item) else _plain(item) for item in items]
            written[key], numbers[key] = (x[0] if isinstance(value, str) else x for x in (texts, worked))
    return apply_overrides(tables, numbers), written


def _is_formula(value: Any) -> bool:
    """Rather than a number in quotes, or a misspelt one."""
    if not isinstance(value, str) or number_fix(value):
        return False
    try:
        float(value)
    except ValueError:
        return True
    return False


def _plain(number: Any) -> Any:
    return number.item() if hasattr(number, "item") else number  # numpy's numbers are not TOML's


def _number(key: str, text: str, scope: Scope) -> float | None:
    try:
        return Formula(text, (), scope).constant
    except FormulaError as error:
        raise BadKey(key, f"must be a number, or a formula of defined numbers: {error}") from None
