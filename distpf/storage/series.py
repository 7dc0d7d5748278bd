"""series.csv: a row a step, with every digit. Its format version is in status.json, as CSV has no room."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from distpf.errors import InputError
from distpf.storage import files

if TYPE_CHECKING:
    from distpf.job import Job

FORMAT_VERSION = 2  # has a volume for each field, or `work`; a table with just COLUMNS stays at 1
COLUMNS = ("step", "time", "dt", "energy", "modified_energy", "volume", "dissipation", "iterations")
_COUNTS = (
    "step",
    "iterations",
    "droplet_count",
    "spanning_clusters",
    "droplets_above",
    "grain_count",
    "merged_grains",
)


def columns(job: Job) -> tuple[str, ...]:
    """Those of `Loop.row`."""
    from distpf.model import model_of, tails
    from distpf.terms.energy import energy_terms

    model, place = model_of(job), COLUMNS.index("volume")
    volumes = [model.naming.column("volume", name) for name in model.stepped]
    terms = [term.column for term in energy_terms(model) if term.column]
    terms += tails.COLUMNS if model.grains else ()
    return (*COLUMNS[:place], *volumes, *COLUMNS[place + 1 :], *["work"] * model.is_driven, *terms)


class SeriesWriter:
    """Rows wait in memory until `flush`, so that a step costs no system call and cannot fail on one rank."""

    def __init__(self, path: Path, columns: Sequence[str] = COLUMNS) -> None:
        self._path = path
        self._header = ",".join(columns) + "\n"
        self._rows: list[str] = []

    def append(self, row: Iterable[float]) -> None:
        self._rows.append(",".join(map(str, row)) + "\n")

    def flush(self, durably: bool = False) -> None:
        files.require_ours(self._path)
        with files.blamed_on(self._path), self._path.open("ab", buffering=0) as file:
            files.require_ours(self._path)  # so this is not the file of a later holder, who makes a new one
            size = file.tell()
            data = (("" if size else self._header) + "".join(self._rows)).encode()
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                with suppress(OSError):
                    file.truncate(size)  # leave no half row
                raise
            self._rows.clear()
            if durably:
                os.fsync(file.fileno())


def drop_rows_after(path: Path, last_step: int) -> int:
    """Cut the file back to the rows up to `last_step`, and return how many of those it has.

    The result is a new file, which neither an earlier writer nor a hard-linked copy of the run shares.
    """
    rows = 0
    if not path.exists():
        return rows
    with files.published(path) as partial, path.open("rb") as file, partial.open("wb") as kept:
        if (header := file.readline()).endswith(b"\n"):
            kept.write(header)
        for line in file:
            step = line.partition(b",")[0]
            if not (line.endswith(b"\n") and step.isdigit() and int(step) <= last_step):
                break
            kept.write(line)
            rows += 1
    return rows


def read_table(path: Path) -> dict[str, np.ndarray]:
    """The columns of a CSV file, {} if it is absent. A last row that is still being written is left out."""
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except FileNotFoundError:
        return {}
    lines = [line for line in text.split("\n")[:-1] if line and not line.startswith("#")]
    if not lines:
        return {}
    names = lines[0].split(",")
    try:
        rows = np.loadtxt(lines[1:], delimiter=",", ndmin=2) if lines[1:] else np.empty((0, len(names)))
        columns = dict(zip(names, rows.T, strict=True))
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from error
    return {
        name: values.astype(np.int64 if name in _COUNTS and _are_whole(values) else np.float64)
        for name, values in columns.items()
    }


def _are_whole(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all() and (values % 1 == 0).all())  # a wall may leave half a droplet
