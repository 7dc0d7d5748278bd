"""A field in a CSV file or another table of text.

The table is either the array itself, with or without labels along its edges, or a list of points.
"""

import math
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from distpf.initial.readers.points import bare_names, coordinate_columns, from_columns, from_header, is_even
from distpf.initial.readers.request import Request
from distpf.initial.readers.text import (
    FORMATS,
    Line,
    TextRow,
    check_decimal_mark,
    find_separator,
    read_lines,
    read_number,
    read_values,
    split_cells,
)
from distpf.job.sections import GridSettings
from distpf.job.values import BadKey
from distpf.spelling import show


def read_table(path: Path, grid: GridSettings, request: Request) -> np.ndarray:
    """The values. The grid's shape tells labels from data where nothing else does."""
    wanted = grid.cells[::-1]
    lines, empty = read_lines(path)
    separator = find_separator([text for _, text in lines[-20:]])
    whole = [TextRow(line, split_cells(text, separator)) for line, text in lines]
    if request.columns:
        return from_columns(whole, separator, request.columns)
    header, rows = _split_header(_without_margins(whole, wanted[-1]))
    ndim = max(sum(n > 1 for n in wanted), 1)
    if ndim == 1 and separator == "," and len(header) != 2 and _is_one_column(rows):
        header, rows, separator = [], [TextRow(line, [",".join(cells)]) for line, cells in rows], ";"
    check_decimal_mark(rows, separator)
    values = read_values(rows)
    if _has_row_numbers(header, values):
        header = ["", *header]
    names = header if len(header) == values.shape[1] else []
    if (field := from_header(values, names, ndim, request)) is not None and (
        field.ndim > 1 or len(names) != 1
    ):
        return field
    if field is None and ndim > 1:
        _refuse_points(values, header, grid)
    if field is None and request.dataset is not None:
        raise BadKey("dataset", "is a table with no named columns to choose from. Remove this key.")
    above = max((line for line, _ in whole if line < rows[0].line), default=0)
    gaps = _empty_rows([line for line in empty if line[0] > above], rows, separator)
    if gaps:
        order = np.argsort([*(row.line for row in rows), *gaps])
        with suppress(BadKey):
            filled = np.vstack([values, np.full((len(gaps), values.shape[1]), np.nan)])[order]
            if _fits(filled := _without_labels(filled, header, wanted), wanted):
                return filled.reshape(wanted)
    if _fits(values := _without_labels(values, header, wanted), wanted):
        return values.reshape(wanted)
    if gaps or _has_empty_columns(whole, len(rows)):
        where = f"an empty row in line {gaps[0]}" if gaps else "empty columns at a side"
        raise BadKey(
            "path",
            f"has {where}, which may be a solid or a margin, and its size is not the grid's. Write nan in "
            "the cells of a solid, and remove any other empty ones.",
        )
    return values


def _fits(values: np.ndarray, wanted: tuple[int, ...]) -> bool:
    is_a_line = 1 in values.shape and values.size == max(wanted) == math.prod(wanted)
    return is_a_line or values.shape == (math.prod(wanted[:-1]), wanted[-1])


def _has_row_numbers(header: list[str], values: np.ndarray) -> bool:
    """R's write.table gives their column no place in the header."""
    numbers = values[:, 0]
    is_short = 1 < len(header) == values.shape[1] - 1
    return is_short and np.array_equal(np.sort(numbers), np.arange(1, len(numbers) + 1))


def _refuse_points(values: np.ndarray, header: list[str], grid: GridSettings) -> None:
    """A list of points whose columns are not named must not be stretched over the box as a picture."""
    height, width = values.shape
    rows, columns = math.prod(grid.cells[1:]), grid.cells[0]
    may_be_the_array = 0 <= height - rows <= 1 and 0 <= width - columns <= 1 and width > grid.ndim + 1
    if may_be_the_array:
        return
    tallest = max(rows / columns, grid.size[1] / grid.size[0], 1)
    is_tall = width <= 32 and height / width > 3 * tallest  # as a list is, also with points left out
    if (axes := coordinate_columns(values)) or is_tall:
        raise BadKey(
            "columns",
            f"looks like a list of points, with {height:,} rows of {width} numbers. Which columns are meant? "
            f"Set this key to those of {', '.join('xyz'[: len(axes) or grid.ndim])} and the value, by their "
            f"{'names' if header else 'numbers, counted from 1'}. If it is a picture, save it as .npy.",
        )


def _empty_rows(empty: list[Line], rows: list[TextRow], separator: str) -> list[int]:
    """The lines that may be rows of empty cells. In a single column, such a row is a blank line."""
    if (width := len(rows[0].cells)) == 1:
        return [line for line, text in empty if text.strip() or rows[0].line < line < rows[-1].line]
    return [line for line, text in empty if len(split_cells(text, separator)) >= width]


def _has_empty_columns(whole: list[TextRow], count: int) -> bool:
    """In the last `count` rows. One at the right needs a name, as a row may just end with a separator."""
    rows = [cells for _, cells in whole[-count:]]
    is_named = any(len(cells) == len(rows[0]) and cells[-1] for _, cells in whole[-count - 1 : -count])
    return not any(cells[0] for cells in rows) or not any(
        any(cells[-1 if is_named else -2 :]) for cells in rows
    )


def _without_margins(rows: list[TextRow], width: int) -> list[TextRow]:
    """Without the columns at either side that are empty or hold only words, such as names and notes."""
    spans = [
        (at[0], at[-1]) for _, cells in rows if (at := [k for k, cell in enumerate(cells) if _is_data(cell)])
    ]
    if not spans:
        raise BadKey("path", f"holds no numbers. {FORMATS}")
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    cells = rows[-1].cells
    if len(cells) == width and not any(cells[:first] + cells[last + 1 :]):
        first, last = 0, max(last, width - 1)  # the empty ones belong to the grid
    return [TextRow(line, kept) for line, cells in rows if any(kept := cells[first : last + 1])]


def _is_data(cell: str) -> bool:
    """A number, or something that was meant as one."""
    return bool(cell) and (not cell[0].isalpha() or read_number(cell) is not None)


def _split_header(rows: list[TextRow]) -> tuple[list[str], list[TextRow]]:
    """The last row of words above the numbers, and the rows of numbers."""
    header: list[str] = []
    for k, (_, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        words = [cell for cell in filled if read_number(cell) is None]
        has_points = bool({"x", "y", "z"} & set(bare_names(header))) and len(header) == len(cells)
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
    raise BadKey("path", f"holds no table of numbers. {FORMATS}")


def _are_even(cells: list[str]) -> bool:
    return is_even(np.array([read_number(cell) for cell in cells], dtype=float))


def _is_one_column(rows: list[TextRow]) -> bool:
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


def _without_labels(values: np.ndarray, header: list[str], wanted: tuple[int, ...]) -> np.ndarray:
    """Rows and columns may be numbered, as pandas and R do it, or have their coordinates beside them."""
    shape = (math.prod(wanted[:-1]), wanted[-1])
    if is_even(values[0, 1:]) and is_even(values[1:, 0]):
        is_framed = values.shape != shape and _stands_out(values[:, 1:]) and _stands_out(values[1:].T)
        if np.isnan(values[0, 0]) or is_framed:
            return _ascending(values[1:, 1:], values[1:, 0], values[0, 1:])
    if len(header) == values.shape[1] > 1 and not header[0] and is_even(values[:, 0]):
        across = np.array([read_number(cell) for cell in header[1:]], dtype=float)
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
    return values.shape[1] > 3 and (not is_even(values[1], slack=0.5) or _jumps(values))


def _jumps(values: np.ndarray) -> bool:
    """Whether the first row is much further from the second than any later row is from the next."""
    gaps = np.abs(np.diff(np.nan_to_num(values), axis=0)).max(axis=1, initial=0.0)
    return bool(gaps.size > 1 and gaps[0] > 2 * gaps[1:].max())


def _is_labelled(values: np.ndarray, rows: int, what: str) -> bool:
    """Whether the first row numbers or places the columns, and is not a ramp in the field."""
    first = values[0]
    if min(values.shape) < 2 or not is_even(first):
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
