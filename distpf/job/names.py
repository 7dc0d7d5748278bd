"""The names that a user gives to definitions and fields, and the [define] table."""

import keyword
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from distpf.expressions import FUNCTIONS, plain_name
from distpf.expressions.text import LETTERS, TEMPERATURE
from distpf.job.limits import MAX_DEFINITIONS
from distpf.job.sections import Quantity
from distpf.job.values import BadKey, Named
from distpf.spelling import show

_RESERVED = {
    **dict.fromkeys((word for word in keyword.kwlist if word != "lambda"), "a reserved word"),
    **dict.fromkeys((*FUNCTIONS, "sum"), "a function"),
    **dict.fromkeys("xyz", "a coordinate"),
    "t": "the time",
    "i": "a member's number",
    "pi": "a constant",
}


def check_name(typed: str) -> str:
    """The name as formulas see it."""
    name = plain_name(typed)
    if name != TEMPERATURE and not re.fullmatch(f"[{LETTERS}][{LETTERS}0-9_]{{0,39}}", name):
        raise BadKey(
            show(typed),
            "is not a name. Start with a letter, and use up to 40 of a to z, α to ω, 0 to 9 and _.",
        )
    if name in _RESERVED:
        why = "" if name == typed else "formulas ignore case, and "
        other = ", such as T in [define]" if name == "t" else ""
        raise BadKey(typed, f"is reserved: {why}{name} is {_RESERVED[name]}. Choose another name{other}.")
    return name


def read_names(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    spellings: dict[str, Any] = {}
    for typed in table:
        if (name := check_name(str(typed))) in spellings:
            raise BadKey(typed, f"is the same name as {spellings[name]}: formulas ignore case. Rename one.")
        spellings[name] = typed
    return {name: table[typed] for name, typed in spellings.items() if table[typed] is not None}


def _limited(table: dict[str, float | str]) -> Named[float | str] | None:
    if len(table) > MAX_DEFINITIONS:
        raise ValueError(f"has {len(table):,} names and the limit is {MAX_DEFINITIONS}. Merge some.")
    return Named(table) or None


Definitions = Annotated[dict[str, Quantity], BeforeValidator(read_names), AfterValidator(_limited)]
