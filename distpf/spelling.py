"""Names as people type them: `Cahn_Hilliard` is `cahn-hilliard`, and `mobilty` earns a suggestion."""

import difflib
import json
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


@lru_cache(maxsize=1024)
def squash(name: str) -> str:
    """The name without its case and separators."""
    return re.sub(r"[\s_\-\u2010-\u2015]", "", unicodedata.normalize("NFKC", name)).casefold()


def match(name: str, known: Iterable[str]) -> str | None:
    wanted = squash(name)
    return next((candidate for candidate in known if squash(candidate) == wanted), None)


def closest(name: str, known: Iterable[str]) -> str | None:
    spellings = {squash(candidate): candidate for candidate in known}
    typed = squash(name)[:80]

    def likeness(word: str) -> float:
        """A slip of the finger seldom changes a word's length by much: sead is seed, not spread."""
        return difflib.SequenceMatcher(None, word, typed).ratio() - 0.03 * abs(len(word) - len(typed))

    near = difflib.get_close_matches(typed, spellings, cutoff=0.65)
    return spellings[max(near, key=likeness)] if near else None


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the likeliest of `known`, or else all of them."""
    choices = list(known)
    if guess := closest(name, choices):
        return f'Did you mean "{guess}"?'
    return f"Choose from: {', '.join(choices)}."


def not_a_choice(value: object, choices: Iterable[str]) -> str:
    return f"{show(value)} is not one of its choices. {suggest(str(value), choices)}"


def show(value: object) -> str:
    """A user's value for a message: on one line, short, and much as TOML writes it."""
    if isinstance(value, dict):
        return "a table"
    text = repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else f"{text[:57]}..."


def number_fix(text: str) -> str | None:
    """How to rewrite a number that is spelt in a way TOML does not have, if `text` is one."""
    text = text.strip().replace("\u2212", "-").replace("\u2013", "-")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        return f"{text.replace(',', '.')} or {text.replace(',', '')}, whichever you mean"
    if re.fullmatch(r"[+-]?\d{1,3}([,' \xa0\u202f]\d{3})+(\.\d+)?", text) and not text.startswith("0"):
        return re.sub(r"[,' \xa0\u202f]", "", text)
    parts = re.fullmatch(r"([+-]?)(\d*)(?:([.,])(\d*))?(?:(?:[eEdD]|\s*[x×*]\s*10\^)([+-]?\d+))?", text)
    if not parts or not (parts[2] or parts[4]):
        return None
    sign, whole, point, fraction, exponent = parts.groups()
    mantissa = (whole.lstrip("0") or "0") + (f".{fraction or 0}" if point else "")
    return sign + mantissa + (f"e{exponent}" if exponent else "")
