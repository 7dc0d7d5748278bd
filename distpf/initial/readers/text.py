"""The lines, cells and numbers of a table of text, as scripts and spreadsheets in any country save it."""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distpf.job.limits import MAX_TABLE_BYTES
from distpf.job.toml_text import decode
from distpf.job.values import BadKey

_SEPARATORS = ";\t|, "  # of two that fit, the first wins: 0,5;1,5 has two cells
_WORDS = {"": math.nan, "na": math.nan, "n/a": math.nan, "#n/a": math.nan, "true": 1.0, "false": 0.0}
_SPELLINGS = str.maketrans({",": ".", "．": ".", "－": "-", "−": "-", "–": "-", "d": "e", "_": "?"})
FORMATS = "Save the field as .npy, HDF5, PNG, TIFF, CSV, .vti or .mat."


class TextRow(NamedTuple):
    line: int
    cells: list[str]


Line = tuple[int, str]  # with its number


def read_lines(path: Path) -> tuple[list[Line], list[Line]]:
    """Those that hold something, without comments; and those that hold at most separators."""
    with path.open("rb") as file:
        data = file.read(MAX_TABLE_BYTES + 1)
    text = (
        decode(data[:1024]) and decode(data[:MAX_TABLE_BYTES])
        if len(data) > MAX_TABLE_BYTES
        else decode(data)
    )
    if text is None:
        raise BadKey("path", f"is in a format that cannot be read. {FORMATS}")
    if len(data) > MAX_TABLE_BYTES:
        raise BadKey(
            "path", f"is larger than the limit for text, {MAX_TABLE_BYTES >> 20} MiB. Save it as .npy."
        )
    text = re.sub("[\ufeff\u200b\x1a]", "", text).replace("\xa0", " ").replace("\udca0", " ")
    numbered: list[Line] = []
    empty: list[Line] = []
    for n, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        (numbered if line.strip(_SEPARATORS + '"') else empty).append((n, line))
    # numpy writes its header as a comment, so the last comment before the data may name the columns.
    start = next((k for k, (_, line) in enumerate(numbered) if not _is_comment(line)), len(numbered))
    lines = [(n, line) for n, line in numbered[start:] if not _is_comment(line)]
    if not lines:
        raise BadKey("path", f"holds no numbers. {FORMATS}")
    if start and re.match(r"\W*[xyz][\s,;|]+[a-z]", numbered[start - 1][1], re.IGNORECASE):
        lines.insert(0, (numbered[start - 1][0], numbered[start - 1][1].lstrip("#% ")))
    return lines, empty


def _is_comment(line: str) -> bool:
    return bool(re.match(r'[\s"]*(#(?![A-Z/]+[\d!?]*([,;\t]|$))|%|//)', line))  # but not a spreadsheet's #N/A


def split_cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell of great length
        cells = [text]
    return [cell.strip().strip("'") for cell in cells]


def read_number(cell: str) -> float | None:
    try:
        return float(cell.replace("_", "?"))
    except ValueError:
        word = cell.lower().removeprefix('="').removesuffix('"')  # ="0.5" keeps a spreadsheet's hands off
    try:
        return _WORDS[word] if word in _WORDS else float(word.translate(_SPELLINGS))
    except ValueError:
        return None


def find_separator(sample: list[str]) -> str:
    """The one that makes the largest share of the cells numbers."""

    def share(separator: str) -> float:
        cells = [cell for text in sample for cell in split_cells(text[:2000], separator) if cell]
        numbers = sum(read_number(cell) is not None and not cell.endswith(",") for cell in cells)
        return numbers / len(cells) if numbers and len(cells) >= 1.5 * len(sample) else 0

    best = max(_SEPARATORS, key=share)
    return best if share(best) or not any(text.rstrip().endswith(",") for text in sample) else ","


def check_decimal_mark(rows: list[TextRow], separator: str) -> None:
    def having(mark: str) -> list[TextRow]:
        return [row for row in rows if mark in "".join(row.cells)]

    def numbers(row: TextRow, mark: str) -> list[str]:
        return [cell for cell in row.cells if mark in cell and read_number(cell) is not None]

    commas = [(row.line, cell) for row in having(",") for cell in numbers(row, ",")]
    if not commas:
        return
    line, cell = commas[0]
    if point := next(((row.line, other) for row in having(".") for other in numbers(row, ".")), None):
        raise BadKey(
            "path",
            f"has {cell} in line {line} and {point[1]} in line {point[0]}. Use one decimal mark, and no "
            "separator of thousands.",
        )
    if separator != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas):
        raise BadKey(
            "path",
            f"has {cell} in line {line}, which may be {cell.replace(',', '.')} or {cell.replace(',', '')}. "
            "Write the one that you mean.",
        )


def read_values(rows: list[TextRow]) -> np.ndarray:
    width = len(rows[len(rows) // 2].cells)
    values = np.empty((len(rows), width))
    for out, (line, cells) in zip(values, rows, strict=True):
        numbers = [read_number(cell) for cell in cells]
        if None in numbers:
            at = numbers.index(None)
            raise BadKey(
                "path",
                f"has {ascii(cells[at][:40])} in line {line}, which is not a plain number. Correct it, or "  # noqa: RUF010
                "remove the line.",
            )
        if len(cells) != width:
            raise BadKey(
                "path",
                f"has {len(cells)} values in line {line}, and {width} in line {rows[len(rows) // 2].line}. "
                "Give every row as many; with decimal commas, separate them with semicolons.",
            )
        out[:] = numbers
    return values
