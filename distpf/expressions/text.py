"""A formula's text, as names are spelt in it and as Python's parser reads it."""

import ast
import re
import warnings
from functools import lru_cache

from distpf.spelling import show

MAX_FORMULA_LENGTH = 2000
MAX_FORMULA_NESTING = 32
LETTERS = "a-zα-ω"
TEMPERATURE = "T"  # the one name whose case counts: if it is defined, it is not the time t

TOO_DEEP = f"the formula nests more than {MAX_FORMULA_NESTING} levels deep. Simplify it."
ALLOWED = "A formula may hold numbers, names, + - * / ^, parentheses, function calls and if(x < 0, a, b)."

_SIGNS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "∆": "δ"})
_VARIANTS = str.maketrans(
    {"φ": "phi", "ϕ": "phi", "π": "pi", **dict(zip("µϵϑϰϱςϐ∆", "μεθκρσβδ", strict=True))}
)


class FormulaError(ValueError):
    """The text is not a formula that distpf accepts."""


def plain_name(typed: str) -> str:
    """As formulas see it: in lower case but for T, and with one form of each Greek letter."""
    return typed if typed == TEMPERATURE else typed.lower().translate(_VARIANTS)


@lru_cache(maxsize=512)
def syntax(text: str) -> ast.expr:
    """`if` and `lambda` come in capitals, which keep Python from reading them as its keywords."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise FormulaError(
            f"the formula has {len(text):,} characters and the limit is {MAX_FORMULA_LENGTH:,}. Shorten it."
        )
    source = re.sub(r"\w+", lambda word: plain_name(word[0]), " ".join(text.translate(_SIGNS).split()))
    if not source:
        raise FormulaError("the formula is empty. Write one.")
    if logic := re.search(r"(?<![<>])=+|[!&|]+=?", source):
        raise FormulaError(
            f"{show(logic[0])} is not allowed. Compare with <, <=, > or >=, and join conditions with the "
            "words and, or, not."
        )
    if stray := re.search(rf"[^{LETTERS}T0-9_.,+\-*/()<=> ]", source):
        raise FormulaError(f"{show(stray[0])} is not allowed. {ALLOWED}")
    if source.count("(") != source.count(")"):
        raise FormulaError(f"the formula has {source.count('(')} ( and {source.count(')')} ). Balance them.")
    if fortran := re.search(r"\b(\d+\.?\d*)d([+-]?\d+)", source):
        raise FormulaError(f"{fortran[0]} is not a number here. Write {fortran[1]}e{fortran[2]}.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(
                re.sub(r"\b(if|lambda)\b", lambda word: word[0].upper(), source), mode="eval"
            ).body
    except (RecursionError, MemoryError):
        raise FormulaError(TOO_DEEP) from None
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise FormulaError(TOO_DEEP) from None
        at = (error.offset or len(source)) - 1
        fix = (
            "Write a choice as if(x < 0, a, b)."
            if re.search(r"\belse\b", source)
            else "Put an operator between every two terms (2*x, not 2x), and a term on each side of it."
        )
        raise FormulaError(
            f"cannot read the formula near {show(source[max(at - 10, 0) : at + 10])}. {fix}"
        ) from None
