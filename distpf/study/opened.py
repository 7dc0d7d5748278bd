"""`distpf.open_study`: runs, the settings that tell them apart, and their fits. It needs no MPI."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from warnings import warn

from distpf import display
from distpf.errors import InputError
from distpf.job.overrides import read_overrides
from distpf.job.single import has
from distpf.storage.reader import Run
from distpf.storage.status_text import counted
from distpf.study import tables
from distpf.study.groups import Ensemble, group_by_seed
from distpf.study.growth import Window
from distpf.study.members import StudyRun, find_members, unmeasured


class Study:
    """`settings` and `fits` are lists of rows, as `pandas.DataFrame` takes them."""

    def __init__(self, members: Sequence[StudyRun], window: Window | None = None) -> None:
        self._members, self._window = members, window
        self.runs: list[Run] = [member.run for member in members]

    @cached_property
    def settings(self) -> tables.Rows:
        """For each run, the keys in which the runs differ."""
        every = [run.job.settings() for run in self.runs]
        keys = dict.fromkeys(key for own in every for key in own if key != "output.directory")
        varied = [key for key in keys if any(own.get(key) != every[0].get(key) for own in every)]
        return [{key: own.get(key) for key in varied} for own in every]

    @cached_property
    def fits(self) -> tables.Rows:
        """The growth laws and rate constants of `distpf analyze`, each with the settings of its group."""
        for advice in unmeasured(self._members):
            warn(advice, stacklevel=3)
        return [row | self._shared(group) for group in self._groups for row in tables.fit_rows([group])]

    def select(self, settings: Mapping[str, Any]) -> Study:
        """The runs that have these values, as in `{"model.mobility": 2}`."""
        wanted = read_overrides(settings)
        if chosen := [member for member in self._members if has(member.run.job, wanted)]:
            return Study(chosen, self._window)
        found = (
            f"{key} is {' or '.join(dict.fromkeys(str(run.job.settings().get(key)) for run in self.runs))}"
            for key in wanted
        )
        raise InputError(f"no run has {wanted}: {'; '.join(found)}")

    def __len__(self) -> int:
        return len(self.runs)

    def __iter__(self) -> Iterator[Run]:
        return iter(self.runs)

    def __getitem__(self, place: int) -> Run:
        return self.runs[place]

    def __repr__(self) -> str:
        finished = sum(member.state == "finished" for member in self._members)
        varied = f", over {', '.join(self.settings[0])}" if self.settings[0] else ""
        size = f"{counted(len(self), 'run')} ({finished} finished) in {counted(len(self._groups), 'group')}"
        return f"<Study of {size}{varied}>"

    def _repr_html_(self) -> str:
        runs = [
            {"run": member.name, "state": member.state, "t": member.run.status.get("time"), **settings}
            for member, settings in zip(self._members, self.settings, strict=True)
        ]
        laws, (_, notes) = tables.readable_laws(self._groups), tables.readable_fits(self._groups)
        return display.card(
            repr(self)[1:-1],
            *(display.remarks([title]) + display.table(rows) for title, rows in laws.items()),
            display.remarks([*notes, *unmeasured(self._members)]),
            display.remarks(f"warning: {warning}" for warning in tables.warnings(self._groups)),
            display.folded("The runs", display.table(runs)),
        )

    @cached_property
    def _groups(self) -> list[Ensemble]:
        return group_by_seed(self._members, self._window)

    def _shared(self, group: Ensemble) -> dict[str, Any]:
        """Of the keys that vary, those that do not within the group."""
        first, *others = (member.run.job.settings() for member in group.members)
        return {
            key: first.get(key)
            for key in self.settings[0]
            if all(other.get(key) == first.get(key) for other in others)
        }


def open_study(directory: str | Path, *others: str | Path, window: Window | None = None) -> Study:
    """The runs in or under the directories. `window` is the first and last time to fit, if not automatic."""
    paths = [Path(path).expanduser() for path in (directory, *others)]
    return Study(find_members(paths), None if window is None else _checked(window))


def _checked(window: Any) -> Window:
    with suppress(TypeError, ValueError):
        start, end = map(float, window)
        if 0 <= start < end and math.isfinite(start):
            return start, end
    raise InputError(f"window must be two times, the earlier first, as in (20, 1000); not {window!r}")
