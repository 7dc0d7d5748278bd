"""The runs under some directories."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from distpf.checks import doubts
from distpf.errors import InputError
from distpf.initial.starts import check_initial
from distpf.job import Job
from distpf.job.field_tables import input_files
from distpf.model import model_of
from distpf.storage import files
from distpf.storage.directory import holds_run
from distpf.storage.grains import GRAINS_VERSION, GrainTable, grains_path
from distpf.storage.measures import Distributions, read_distributions
from distpf.storage.reader import SNAPSHOT_VERSION, Run, open_run, opened
from distpf.study.frames import Frame, frames
from distpf.study.growth import Measures, Window

SEED = re.compile(r"(fields\.\w+\.)?initial\.seed|noise\.seed")
_SAMPLED_CELLS = 2**20


@dataclass
class StudyRun:
    name: str
    run: Run
    measures: Measures
    unstored: dict[int, Distributions] = field(default_factory=dict)  # by row of the measures
    unstored_grains: dict[int, GrainTable | None] = field(default_factory=dict)  # None if ranks shared it

    @property
    def seed(self) -> int | tuple[int, ...] | None:
        found = tuple(seeds(self.run.job).values())
        return found if len(found) > 1 else next(iter(found), None)

    @cached_property
    def inputs(self) -> str:
        """Tells apart what runs read from files, since each names its own copy. A large one is sampled."""
        job, digest = self.run.job, hashlib.sha256()
        paths = input_files(job)
        if not paths:
            return ""
        stride = math.ceil((math.prod(job.grid.cells) / _SAMPLED_CELLS) ** (1 / job.grid.ndim))
        tables = [path for key, path in paths.items() if key.endswith(".orientations")]
        try:
            for path in tables:
                digest.update(path.read_bytes())
            if len(paths) > len(tables):
                with opened(self.run.directory / files.INITIAL, SNAPSHOT_VERSION) as file:
                    for dataset in file.values():
                        if getattr(dataset, "ndim", 0) == job.grid.ndim:
                            digest.update(dataset[(np.s_[::stride],) * dataset.ndim].tobytes())
        except (InputError, OSError):
            return self.name
        return digest.hexdigest()

    @property
    def solved_to_rtol(self) -> bool:
        """Whether distpf 0.1.0 began it, whose energy law is only as exact as its solves."""
        version = self.run.status.get("versions", {}).get("distpf")
        for first in self.run.snapshots[:1]:
            with suppress(InputError), opened(first.path, SNAPSHOT_VERSION) as file:
                version = file.attrs["distpf_version"]
        return bool(version == "0.1.0")

    @property
    def state(self) -> str:
        return self.run.status.get("state", "starting")

    @property
    def is_driven(self) -> bool:
        return "work" in self.run.series

    @property
    def warnings(self) -> list[str]:
        """Of a run that kept none, being older, those that its job alone gives."""
        if "warnings" in self.run.status:
            return list(self.run.status["warnings"])
        job = self.run.job
        group = model_of(job).groups[0]
        is_random = not model_of(job).naming.is_by_field and group.initial.kind == "random"
        start = doubts.of_the_start(job, group, *check_initial(job)) if is_random else []
        return [notice.text for notice in doubts.of_the_model(job) + start]

    @cached_property
    def frames(self) -> list[Frame]:
        return frames(self.run)

    @property
    def comparable(self) -> Measures:
        """The measures since the threshold was last changed."""
        changes = np.flatnonzero(np.diff(self.measures.get("threshold", [0])))
        first = changes[-1] + 1 if changes.size else 0
        return {name: column[first:] for name, column in self.measures.items()}

    @property
    def has_stale_measures(self) -> bool:
        """Whether it went on after `analyze` measured its snapshots."""
        run = self.run
        if run.job.analysis is None and run.snapshots and len(self.measures.get("step", ())):
            with suppress(InputError):  # whatever draws an unreadable snapshot explains it
                return bool(run.snapshots[-1].step > self.measures["step"][-1])
        return False

    @property
    def has_distributions(self) -> bool:
        """A user may have copied only the tables from the cluster."""
        return 0 in self.unstored or (self.run.directory / files.MEASURES).is_dir()

    def rows_within(self, window: Window) -> list[int]:
        times = self.measures["time"]
        return np.flatnonzero((window[0] <= times) & (times <= window[1])).tolist()

    def distributions(self, row: int) -> Distributions:
        return self.unstored.get(row) or read_distributions(self.run.directory, row)

    def grains(self, row: int) -> GrainTable | None:
        """None if it was neither stored nor measured by this process alone."""
        if row in self.unstored_grains:
            return self.unstored_grains[row]
        if not (path := grains_path(self.run.directory, row)).exists():
            return None
        with opened(path, GRAINS_VERSION) as file:
            return GrainTable.read(file)


def seeds(job: Job) -> dict[str, int]:
    """By key. That of noise without a temperature changes nothing."""
    found = {key: value for key, value in job.settings().items() if SEED.fullmatch(key)}
    return {key: seed for key, seed in found.items() if key != "noise.seed" or model_of(job).is_noisy}


def find_members(paths: Sequence[Path]) -> list[StudyRun]:
    """The runs in or under `paths`, each once."""
    directories: dict[Path, Path] = {}
    for path in paths:
        if not path.is_dir():
            cause = "is not a directory" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}; give the output directory of a run or a sweep")
        if not (found := list(_run_directories(path, depth=3))):
            raise InputError(f"{path} holds no run; give the output directory of a run or a sweep")
        for directory in found:
            directories.setdefault(directory.resolve(), directory)
    runs = map(open_run, directories.values())
    return [StudyRun(str(run.directory), run, run.measures) for run in runs]


def unmeasured(members: Sequence[StudyRun]) -> list[str]:
    """What to do about runs whose snapshots have no measures, or have gone on beyond them."""
    lacking = {
        "no measures": [member for member in members if member.run.snapshots and not member.measures],
        "the later snapshots have no measures": [member for member in members if member.has_stale_measures],
    }
    return [
        f"{lack} in {found[0].name}{f' and {len(found) - 1} more' if found[1:] else ''}: "
        "run `distpf analyze` on it first"
        for lack, found in lacking.items()
        if found
    ]


def _run_directories(path: Path, depth: int) -> Iterator[Path]:
    if holds_run(path):
        yield path
    elif depth:
        folders = (child for child in path.iterdir() if child.is_dir() and not child.name.startswith("."))
        for folder in sorted(folders, key=lambda folder: natural_order(folder.name)):
            yield from _run_directories(folder, depth - 1)


def natural_order(name: str) -> list[Any]:
    """So that seed-10 comes after seed-9."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split("([0-9]+)", name))]
