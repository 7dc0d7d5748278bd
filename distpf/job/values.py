"""The kinds of value in a job file, each read as leniently as it can be without guessing.

A reader raises ValueError with the cause and the fix; `distpf.job.messages` adds the file and the key.
"""

import datetime
import math
import numbers
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from distpf.spelling import match, not_a_choice, number_fix, show, squash

T = TypeVar("T")


class BadKey(ValueError):
    """A fault in one key, found while looking at the table that holds it."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Section(BaseModel):
    """A table of the job file. Its keys may be written in any case, with any separators."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    # Groups of keys that stand in for one another: overriding one group drops the others.
    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, table: Any) -> Any:
        return cls.complete(cls.respell(table)) if isinstance(table, Mapping) else table

    @classmethod
    def respell(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        """The table under the schema's own spelling of each key. Unknown keys are kept as typed."""
        fields = cls.model_fields
        respelt: dict[str, Any] = {}
        for typed, value in table.items():
            key = typed if typed in fields else match(str(typed), fields) or str(typed)
            if key in respelt:
                raise BadKey(key, f"given twice, once as {show(typed)}. Keep one.")
            if value is not None:
                respelt[key] = value
        return respelt

    @classmethod
    def complete(cls, table: dict[str, Any]) -> dict[str, Any]:
        """Fill in the defaults that depend on other keys."""
        return table


class Named(dict[str, T]):
    """A table whose keys the user names. Like the rest of a job, it is hashed and never changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def read_real(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, (float, int, str, numbers.Real)):
        raise ValueError(f"must be a number, not {show(value)}.")
    try:
        number = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except OverflowError:
        number = math.inf
    except ValueError:
        fix = number_fix(str(value))
        raise ValueError(
            f"must be a number, not {show(value)}." + (f" Write {fix}." if fix else "")
        ) from None
    if not math.isfinite(number):
        raise ValueError("must be a finite number, under 1e308 in size.")
    return number


def read_whole(value: Any) -> int:
    number = read_real(value)
    if not number.is_integer():
        raise ValueError(f"must be a whole number, not {show(value)}.")
    try:
        return int(value)  # exact even where a float is not, as for a long seed
    except ValueError:
        return int(number)


_FLAGS = {
    "true": True,
    "yes": True,
    "on": True,
    "1": True,
    "false": False,
    "no": False,
    "off": False,
    "0": False,
}


def read_flag(value: Any) -> bool:
    word = squash(str(value))
    if word not in _FLAGS:
        raise ValueError(f"must be true or false, not {show(value)}.")
    return _FLAGS[word]


def read_text(value: Any) -> str:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"must be text in quotes, not {show(value)}.")
    if re.search("[\0\ud800-\udfff]", value):
        raise ValueError(f"{value!a} has bytes that are not UTF-8 text. Retype it, or rename the file.")
    return value


def read_path(value: Any) -> Path:
    text = read_text(os.fspath(value) if isinstance(value, os.PathLike) else value)
    if not text.strip():
        raise ValueError("is empty. Give a path.")
    if any(unicodedata.category(character) == "Cc" for character in text):
        raise ValueError(f"{show(text)} has a control character. Separate folders with /, not a backslash.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 (Path.expanduser raises for an unknown ~name)


def _beside_the_job_file(path: Path, info: ValidationInfo) -> Path:
    return ((info.context or {}).get("folder", Path()) / path).absolute()


_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_AMOUNT = r"(\d+(?:\.\d*)?|\.\d+) *([a-z]+) *"


def read_duration(value: Any) -> float:
    """Seconds, from a number, "11h30m", or a scheduler's "11:30:00" or "2-00:00:00"."""
    if isinstance(value, (str, datetime.time)):
        text = str(value).strip().lower()
        if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
            days, hours, minutes, seconds = (float(part or 0) for part in clock.groups())
            return read_real(((days * 24 + hours) * 60 + minutes) * 60 + seconds)
        if re.fullmatch(f"(?:{_AMOUNT})+", text):
            amounts = re.findall(_AMOUNT, text)
            if all(unit in _SECONDS_IN for _, unit in amounts):
                return read_real(sum(float(amount) * _SECONDS_IN[unit] for amount, unit in amounts))
    try:
        return read_real(value)
    except ValueError:
        raise ValueError(
            f'{show(value)} is not a duration. Write it like "90s", "15m", "11h30m", "2d" or "11:30:00".'
        ) from None


def read_list(value: Any) -> Any:
    """A list, of which a lone value is the only item."""
    if hasattr(value, "tolist"):  # a numpy array, from Python
        value = value.tolist()
    return value if isinstance(value, (list, tuple)) else [value]


def one_of(*choices: str) -> BeforeValidator:
    """Reads one of `choices`, in any case and with any separators."""

    def read_choice(value: Any) -> str:
        if choice := match(str(value), choices):
            return choice
        raise ValueError(not_a_choice(value, choices))

    return BeforeValidator(read_choice)


Real = Annotated[float, BeforeValidator(read_real)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(read_real)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(read_real)]
Whole = Annotated[int, Field(ge=-(2**63), lt=2**63), BeforeValidator(read_whole)]
Count = Annotated[int, Field(ge=1, lt=2**63), BeforeValidator(read_whole)]
Flag = Annotated[bool, BeforeValidator(read_flag)]
Text = Annotated[str, BeforeValidator(read_text)]
Location = Annotated[Path, BeforeValidator(read_path)]
InputFile = Annotated[Location, AfterValidator(_beside_the_job_file)]
Seed = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(read_whole)]
Duration = Annotated[float, Field(gt=0), BeforeValidator(read_duration)]
Listed = BeforeValidator(read_list)
