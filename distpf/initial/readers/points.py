"""A table in which each row is a point of a grid: its coordinates, and the values there."""

import itertools
import math
import re

import numpy as np

from distpf.initial.readers.request import Request
from distpf.initial.readers.text import TextRow, check_decimal_mark, read_number, read_values
from distpf.job.values import BadKey
from distpf.spelling import show, suggest

_PARAVIEW = {f"points{mark}{k}": axis for mark in ":_" for n, axis in enumerate("xyz") for k in (n, axis)}
_WIDEST = 64  # columns, of which a few may be coordinates


def bare_names(header: list[str]) -> list[str]:
    """The names without their units: X (nm) is x, and so is ParaView's Points:0."""
    names = [re.sub(r"\s*[(\[].*", "", name.lower()) for name in header]
    return names if {"x", "y", "z"} & set(names) else [_PARAVIEW.get(name, name) for name in names]


def is_even(line: np.ndarray, slack: float = 0.05) -> bool:
    """Whether these are evenly spaced, as coordinates are, to the digits that a file may keep."""
    steps = np.diff(line if np.isfinite(line).all() else line[:1])
    return bool(steps.size and steps[0] and np.all(abs(steps - steps.mean()) <= slack * abs(steps.mean())))


def from_columns(rows: list[TextRow], separator: str, columns: tuple[int | str, ...]) -> np.ndarray:
    """The array, from the columns that the job names: the coordinates, x first, and then the value."""
    typical = max(rows[-5:], key=_numbers_in)
    width = len(typical.cells)
    # What stands above the points has another width, or mostly words.
    start = next(
        k
        for k, row in enumerate(rows)
        if len(row.cells) == width and 2 * _numbers_in(row) >= _numbers_in(typical)
    )
    headers = [
        [""] * (width - len(cells)) + cells for _, cells in rows[:start] if 0 <= width - len(cells) <= 1
    ]
    names = {str(column).lower() for column in columns}
    header = max(headers[::-1], key=lambda cells: len(names & set(bare_names(cells))), default=[""] * width)
    places = [_place(column, header) for column in columns]
    if odd := next((row for row in rows[start:] if len(row.cells) != width), None):
        raise BadKey(
            "path",
            f"has {len(odd.cells)} values in line {odd.line}, and {width} in line {typical.line}. Give "
            "every row as many.",
        )
    chosen = [TextRow(line, [cells[k] for k in places]) for line, cells in rows[start:]]
    check_decimal_mark(chosen, separator)
    values = read_values(chosen)
    return _on_lattice(values[:, -2::-1], values[:, -1], "columns")


def _numbers_in(row: TextRow) -> int:
    return sum(read_number(cell) is not None for cell in row.cells if cell)


def _place(column: int | str, header: list[str]) -> int:
    if isinstance(column, int):
        if column > len(header):
            raise BadKey("columns", f"has only {len(header)} columns. Count them from 1.")
        return column - 1
    for names in (header, bare_names(header)):
        for name in (column, column.lower()):
            if name in names:
                return names.index(name)
    named = [name for name in header if name]
    fix = suggest(column, named[:20]) if named else "It has no header, so give their numbers, counted from 1."
    raise BadKey("columns", f"has no column {show(column)}. {fix}")


def from_header(values: np.ndarray, names: list[str], ndim: int, request: Request) -> np.ndarray | None:
    """The array, if the header names coordinates; or, in 1D, a column."""
    bare = bare_names(names)
    axes = [bare.index(axis) for axis in "zyx" if axis in bare]
    if not axes and ndim == 1 and min(values.shape) > 1 and is_even(values[:, 0]):
        axes = [0]
    if not axes and not (ndim == 1 and names and len(values) > 1):
        return None
    others = [k for k in range(values.shape[1]) if k not in axes and (not names or names[k])]
    wanted = [name.lower() for name in ([request.dataset] if request.dataset else request.defaults)]
    has_euler_angles = {"phi1", "phi2"} <= set(bare) and not request.dataset  # the second is called Phi
    if found := [
        bare.index(name) for name in wanted if name in bare and (name, has_euler_angles) != ("phi", True)
    ]:
        others = found
    elif not names and (request.dataset or len(others) > 1):
        return None
    elif request.dataset or len(others) != 1:
        choices = [bare[k] for k in others[:20]]
        if others and not request.dataset:
            raise BadKey("dataset", f"has several columns. Set this key to one of: {', '.join(choices)}.")
        fix = suggest(wanted[0], choices) if others else "Add one."
        raise BadKey("dataset", f"has no column {show(wanted[0])}. {fix}")
    return _on_lattice(values[:, axes], values[:, others[0]], "path") if axes else values[:, others[0]]


def coordinate_columns(values: np.ndarray) -> tuple[int, ...]:
    """Two or three columns that together fill an even grid, if there are any."""
    if values.shape[1] > _WIDEST:
        return ()
    counts = {k: line.size for k, line in enumerate(map(np.unique, values.T)) if is_even(line)}
    for ndim in (2, 3):
        for axes in itertools.combinations(counts, ndim):
            if math.prod(counts[k] for k in axes) == len(values) and _lattice(values[:, axes]):
                return axes
    return ()


def _on_lattice(points: np.ndarray, values: np.ndarray, blamed: str) -> np.ndarray:
    if (indices := _lattice(points)) is None:
        raise BadKey(blamed, "lists points that are not an evenly spaced grid. Give each point of one once.")
    field = np.empty([index.max() + 1 for index in indices])
    field[indices] = values
    return field


def _lattice(points: np.ndarray) -> tuple[np.ndarray, ...] | None:
    """Each point's index along each axis, if together they fill an even grid."""
    lines, indices = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    are_even = all(line.size == 1 or is_even(line) for line in lines)
    is_full = math.prod(line.size for line in lines) == len(points) == len(np.unique(points, axis=0))
    return indices if are_even and is_full else None
