"""A field in a CSV file or another table of text, as scripts and spreadsheets in any country save it.

The table is either the array itself, with or without labels along its edges, or a list of points.
"""

import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distpf.job.limits import MAX_TABLE_BYTES
from distpf.job.toml_text import decode
from distpf.job.values import BadKey
from distpf.spelling import show, suggest

_SEPARATORS = ";\t|, "  # of two that fit, the first wins: 0,5;1,5 has two cells
_WORDS = {"": math.nan, "na": math.nan, "n/a": math.nan, "#n/a": math.nan, "true": 1.0, "false": 0.0}
_SPELLINGS = str.maketrans({",": ".", "．": ".", "－": "-", "−": "-", "–": "-", "d": "e", "_": "?"})
_FORMATS = "Save the field as .npy, HDF5, PNG, TIFF or CSV."


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(path: Path, wanted: tuple[int, ...], column: str | None, default: str) -> np.ndarray:
    """The values. `wanted` is the grid's shape, which tells labels from data where nothing else does."""
    lines = _lines(path)
    separator = _separator([text for _, text in lines[-20:]])
    header, rows = _split_header(_rows(lines, separator, wanted[-1]))
    ndim = max(sum(n > 1 for n in wanted), 1)
    if ndim == 1 and separator == "," and len(header) != 2 and _is_one_column(rows):
        header, rows, separator = [], [_Row(line, [",".join(cells)]) for line, cells in rows], ";"
    _check_decimal_mark(rows, separator)
    values = _values(rows)
    names = header if len(header) == values.shape[1] else []
    if (field := _from_points(values, names, ndim, column, default)) is not None:
        return field
    if column is not None:
        raise BadKey("dataset", "is a table with no named columns to choose from. Remove this key.")
    values = _without_labels(values, header, wanted)
    return values.reshape(wanted) if values.shape == (math.prod(wanted[:-1]), wanted[-1]) else values


def _lines(path: Path) -> list[tuple[int, str]]:
    with path.open("rb") as file:
        data = file.read(MAX_TABLE_BYTES + 1)
    text = (
        decode(data[:1024]) and decode(data[:MAX_TABLE_BYTES])
        if len(data) > MAX_TABLE_BYTES
        else decode(data)
    )
    if text is None:
        raise BadKey("path", f"is in a format that cannot be read. {_FORMATS}")
    if len(data) > MAX_TABLE_BYTES:
        raise BadKey(
            "path", f"is larger than the limit for text, {MAX_TABLE_BYTES >> 20} MiB. Save it as .npy."
        )
    text = re.sub("[\ufeff\u200b\x1a]", "", text).replace("\xa0", " ").replace("\udca0", " ")
    numbered = [
        (n, line) for n, line in enumerate(re.split(r"\r*\n|\r", text), 1) if line.strip(_SEPARATORS + '"')
    ]
    # numpy writes its header as a comment, so the last comment before the data may name the columns.
    start = next((k for k, (_, line) in enumerate(numbered) if not _is_comment(line)), len(numbered))
    lines = [(n, line) for n, line in numbered[start:] if not _is_comment(line)]
    if not lines:
        raise BadKey("path", f"holds no numbers. {_FORMATS}")
    if start and re.match(r"\W*[xyz][\s,;|]+[a-z]", numbered[start - 1][1], re.IGNORECASE):
        lines.insert(0, (numbered[start - 1][0], numbered[start - 1][1].lstrip("#% ")))
    return lines


def _is_comment(line: str) -> bool:
    return bool(re.match(r'[\s"]*(#(?![A-Z/]+[\d!?]*([,;\t]|$))|%|//)', line))  # but not a spreadsheet's #N/A


def _cells(text: str, separator: str) -> list[str]:
    if separator == " ":
        text = " ".join(text.split())
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell of great length
        cells = [text]
    return [cell.strip().strip("'") for cell in cells]


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace("_", "?"))
    except ValueError:
        word = cell.lower().removeprefix('="').removesuffix('"')  # ="0.5" keeps a spreadsheet's hands off
    try:
        return _WORDS[word] if word in _WORDS else float(word.translate(_SPELLINGS))
    except ValueError:
        return None


def _separator(sample: list[str]) -> str:
    """The one that makes the largest share of the cells numbers."""

    def share(separator: str) -> float:
        cells = [cell for text in sample for cell in _cells(text[:2000], separator) if cell]
        numbers = sum(_number(cell) is not None and not cell.endswith(",") for cell in cells)
        return numbers / len(cells) if numbers and len(cells) >= 1.5 * len(sample) else 0

    best = max(_SEPARATORS, key=share)
    return best if share(best) or not any(text.rstrip().endswith(",") for text in sample) else ","


def _rows(lines: list[tuple[int, str]], separator: str, width: int) -> list[_Row]:
    """Without the columns at either side that are empty or hold only words, such as names and notes."""
    rows = [_Row(line, _cells(text, separator)) for line, text in lines]
    spans = [
        (at[0], at[-1]) for _, cells in rows if (at := [k for k, cell in enumerate(cells) if _is_data(cell)])
    ]
    if not spans:
        raise BadKey("path", f"holds no numbers. {_FORMATS}")
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    cells = rows[-1].cells
    if len(cells) == width and not any(cells[:first] + cells[last + 1 :]):
        first, last = 0, max(last, width - 1)  # the empty ones belong to the grid
    return [_Row(line, kept) for line, cells in rows if any(kept := cells[first : last + 1])]


def _is_data(cell: str) -> bool:
    """A number, or something that was meant as one."""
    return bool(cell) and (not cell[0].isalpha() or _number(cell) is not None)


def _split_header(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """The last row of words above the numbers, and the rows of numbers."""
    header: list[str] = []
    for k, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        words = [cell for cell in filled if _number(cell) is None]
        has_points = bool({"x", "y", "z"} & set(_bare(header))) and len(header) == len(cells)
        is_title = 2 * len(words) >= len(filled) or len(filled) < len(rows[-1].cells)
        is_slip = (has_points and words != filled) or (
            len(filled) == 1 and re.match(r"[-+]?\d*[.,]\d\S*$", filled[0])
        )
        if is_slip or not words:
            return header, rows[k:]
        if is_title:
            header = header if has_points else cells  # a row of units may follow the names
        elif words == cells[:1] and all(map(_are_even, (cells[1:], [row.cells[0] for row in rows[k + 1 :]]))):
            header = ["", *cells[1:]]  # a corner such as y\x, with x beside it and y below
        else:
            return header, rows[k:]
    raise BadKey("path", f"holds no table of numbers. {_FORMATS}")


def _bare(header: list[str]) -> list[str]:
    """The names without their units: X (nm) is x."""
    return [re.sub(r"\s*[(\[].*", "", name.lower()) for name in header]


def _are_even(cells: list[str]) -> bool:
    return _is_even(np.array([_number(cell) for cell in cells], dtype=float))


def _is_one_column(rows: list[_Row]) -> bool:
    """Whether 0,25 is one number, and not a place and a value."""
    if len(rows) < 2 or not all(
        re.fullmatch(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?", ",".join(row.cells)) for row in rows
    ):
        return False
    if all(len(cells) == 2 for _, cells in rows) and len({cells[0] for _, cells in rows}) == len(rows):
        raise BadKey(
            "path",
            f"has lines such as {show(','.join(rows[0].cells))}, which may be one number or two. Write "
            "decimals with a point, or add a header: x,phi.",
        )
    return True


def _check_decimal_mark(rows: list[_Row], separator: str) -> None:
    def having(mark: str) -> list[_Row]:
        return [row for row in rows if mark in "".join(row.cells)]

    def numbers(row: _Row, mark: str) -> list[str]:
        return [cell for cell in row.cells if mark in cell and _number(cell) is not None]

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


def _values(rows: list[_Row]) -> np.ndarray:
    width = len(rows[len(rows) // 2].cells)
    values = np.empty((len(rows), width))
    for out, (line, cells) in zip(values, rows, strict=True):
        numbers = [_number(cell) for cell in cells]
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


def _is_even(line: np.ndarray, slack: float = 0.05) -> bool:
    """Whether these are evenly spaced, as coordinates are, to the digits that a file may keep."""
    steps = np.diff(line if np.isfinite(line).all() else line[:1])
    return bool(steps.size and steps[0] and np.all(abs(steps - steps.mean()) <= slack * abs(steps.mean())))


def _from_points(
    values: np.ndarray, names: list[str], ndim: int, column: str | None, default: str
) -> np.ndarray | None:
    """The array, if each row is a point: its coordinates, and then the values there."""
    bare = _bare(names)
    axes = [bare.index(axis) for axis in "zyx" if axis in bare]
    if not axes and ndim == 1 and min(values.shape) > 1 and _is_even(values[:, 0]):
        axes = [0]
    if not axes and ndim > 1 and values.shape[1] == ndim + 1 < len(values) and _lattice(values[:, :ndim]):
        raise BadKey(
            "path", f"looks like a list of points. Add a header: {','.join('xyz'[:ndim])},{default}."
        )
    if not axes and not (ndim == 1 and names and len(values) > 1):
        return None
    others = [k for k in range(values.shape[1]) if k not in axes and (not names or names[k])]
    chosen = (column or default).lower()
    if chosen in bare:
        others = [bare.index(chosen)]
    elif not names and (column or len(others) > 1):
        return None
    elif column or len(others) != 1:
        fix = suggest(chosen, [bare[k] for k in others[:20]]) if others else "Add one."
        raise BadKey("dataset", f"has no column {show(chosen)}. {fix}")
    if not axes:
        return values[:, others[0]]
    if (indices := _lattice(values[:, axes])) is None:
        raise BadKey("path", "lists points that are not an evenly spaced grid. Give each point of one once.")
    field = np.empty([index.max() + 1 for index in indices])
    field[indices] = values[:, others[0]]
    return field


def _lattice(points: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """Each point's index along each axis, if together they fill an even grid."""
    lines, indices = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    is_even = all(line.size == 1 or _is_even(line) for line in lines)
    is_full = math.prod(line.size for line in lines) == len(points) == len(np.unique(points, axis=0))
    return indices if is_even and is_full else None


def _without_labels(values: np.ndarray, header: list[str], wanted: tuple[int, ...]) -> np.ndarray:
    """Rows and columns may be numbered, as pandas and R do it, or have their coordinates beside them."""
    shape = (math.prod(wanted[:-1]), wanted[-1])
    if _is_even(values[0, 1:]) and _is_even(values[1:, 0]):
        is_framed = values.shape != shape and _stands_out(values[:, 1:]) and _stands_out(values[1:].T)
        if np.isnan(values[0, 0]) or is_framed:
            return _ascending(values[1:, 1:], values[1:, 0], values[0, 1:])
    if len(header) == values.shape[1] > 1 and not header[0] and _is_even(values[:, 0]):
        across = np.array([_number(cell) for cell in header[1:]], dtype=float)
        return _ascending(values[:, 1:], values[:, 0], across)
    may_be_headed = values.shape[1] == 1 and values[0, 0] == 0 and not header  # as pandas heads a column
    if may_be_headed and len(values) == math.prod(wanted) + 1:
        raise BadKey("path", "has one value too many, and the first is 0. If that is a header, remove it.")
    if may_be_headed and len(values) != shape[1] and _jumps(values):
        raise BadKey(
            "path", "starts with a 0 that is unlike the rest. Remove it if it is a header; if not, add one."
        )
    if not header and _is_labelled(values, shape[0], "row"):
        values = values[1:]
    values = _in_numbered_order(values, header)
    return values[:, 1:] if _is_labelled(values.T, shape[1], "column") else values


def _ascending(values: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    return values[:: -1 if y[0] > y[-1] else 1, :: -1 if x[0] > x[-1] else 1]


def _in_numbered_order(values: np.ndarray, header: list[str]) -> np.ndarray:
    """Columns named like x1, x2, ... may have been sorted as text, or moved."""
    names = [found for name in header if (found := re.fullmatch(r"(\D+)(\d{1,9})", name))]
    if len(names) != values.shape[1] or len({name[1] for name in names}) > 1:
        return values
    return values[:, np.argsort([int(name[2]) for name in names], kind="stable")]


def _stands_out(values: np.ndarray) -> bool:
    """Whether an evenly spaced first row is unlike those below it."""
    return values.shape[1] > 3 and (not _is_even(values[1], slack=0.5) or _jumps(values))


def _jumps(values: np.ndarray) -> bool:
    """Whether the first row is much further from the second than any later row is from the next."""
    gaps = np.abs(np.diff(np.nan_to_num(values), axis=0)).max(axis=1, initial=0.0)
    return bool(gaps.size > 1 and gaps[0] > 2 * gaps[1:].max())


def _is_labelled(values: np.ndarray, rows: int, what: str) -> bool:
    """Whether the first row numbers or places the columns, and is not a ramp in the field."""
    first = values[0]
    if min(values.shape) < 2 or not _is_even(first):
        return False
    counts = first[0] in (0, 1) and bool(np.all(np.diff(first) == 1))
    stands_out = _stands_out(values)
    if len(values) == rows + 1 and first[0] < first[1]:
        return counts or stands_out
    if stands_out and not counts and len(values) != rows:
        raise BadKey(
            "path",
            f"has an evenly spaced first {what}, which may hold coordinates or values. Remove it if they "
            "are coordinates; if not, save the field as .npy.",
        )
    return counts and stands_out
