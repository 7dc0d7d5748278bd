"""The runs under some directories, grouped so that a group's members differ only by seed."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from distpf.errors import InputError
from distpf.job import Job
from distpf.job.spelling import show
from distpf.physics import doubts
from distpf.physics.defaults import resolve_as_released
from distpf.physics.initial import check_initial
from distpf.physics.names import scheme_name
from distpf.storage.directory import holds_run
from distpf.storage.reader import Run, open_run
from distpf.study.growth import LENGTHS, GrowthLaw, Measures, NoFit, Window, fit_growth, scaling_window

# What decides when and where things are done, but not what is computed or measured.
_HOUSEKEEPING = re.compile(
    r"(output|checkpoint|batch)\..*|time\.(end|steady|wall_limit)|analysis\.(every|times|per_decade|first)"
)
_KEYS_IN_A_LABEL = 3


@dataclass
class Member:
    name: str
    run: Run
    measures: Measures

    @property
    def seed(self) -> int | None:
        return getattr(self.run.job.initial, "seed", None)

    @property
    def state(self) -> str:
        return self.run.status.get("state", "starting")

    @property
    def warnings(self) -> list[str]:
        """Of a run that kept none, being older, those that its job alone gives."""
        if "warnings" in self.run.status:
            return list(self.run.status["warnings"])
        job = self.run.job
        start = doubts.of_the_start(job, *check_initial(job)) if job.initial.kind == "random" else []
        return doubts.of_the_model(job) + start


@dataclass
class Group:
    label: str
    members: list[Member]
    window: Window | None  # chosen by the user

    @property
    def job(self) -> Job:
        return self.members[0].run.job

    @property
    def caption(self) -> str:
        return self.label if len(self.members) == 1 else f"{self.label} ({len(self.members)} seeds)"

    @cached_property
    def measured(self) -> list[Member]:
        """The members to fit. An unfinished one would cut the window short for those that have finished."""
        members = [member for member in self.members if len(member.measures.get("time", ()))]
        return [member for member in members if member.state == "finished"] or members

    @property
    def seeds(self) -> list[Measures]:
        return [member.measures for member in self.measured]

    @cached_property
    def growth_laws(self) -> dict[str, GrowthLaw | NoFit]:
        return {name: self._growth_law(name) for name in LENGTHS}

    def _growth_law(self, name: str) -> GrowthLaw | NoFit:
        if not self.seeds:
            return NoFit("nothing has been measured")
        grid = self.job.grid
        sides = [size for size, cells in zip(grid.size, grid.cells, strict=True) if cells > 1] or grid.size
        try:
            return fit_growth(self.seeds, name, self.window or scaling_window(self.seeds, min(sides)))
        except NoFit as reason:
            stable = [warning for warning in self.members[0].warnings if doubts.STABLE in warning]
            variance = self.seeds[0]["variance"]  # a large disturbance may have nucleated something after all
            return NoFit(stable[0]) if stable and variance[-1] <= variance[0] else reason


def find_members(paths: Sequence[Path]) -> list[Member]:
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
    return [Member(str(run.directory), run, run.measures) for run in runs]


def group_by_seed(members: Sequence[Member], window: Window | None = None) -> list[Group]:
    # A second run of the same seed is no new sample, so it starts a group of its own.
    repeats: Counter[tuple[str, int | None]] = Counter()
    grouped: dict[tuple[str, int], list[Member]] = {}
    for member in members:
        problem = repr(_problem(member.run.job))
        grouped.setdefault((problem, repeats[problem, member.seed]), []).append(member)
        repeats[problem, member.seed] += 1
    families = list(grouped.values())
    return [Group(label, family, window) for label, family in zip(_labels(families), families, strict=True)]


def settings(job: Job) -> dict[str, Any]:
    """The job under dotted keys."""
    return {f"{table}.{key}": value for table, keys in job.tables().items() for key, value in keys.items()}


def _problem(job: Job) -> dict[str, Any]:
    problem = {key: value for key, value in settings(job).items() if not _HOUSEKEEPING.fullmatch(key)}
    problem.pop("initial.seed", None)
    if job.time.step == "auto" and job.scheme.stabilizer:  # older runs stored what now follows the field
        default = resolve_as_released(job.replace({"scheme.stabilizer": None, "scheme.c0": None})).scheme
        if job.scheme == default:
            del problem["scheme.stabilizer"], problem["scheme.c0"]
    problem.setdefault("analysis.droplet_phase", "upper")
    return problem


def _labels(families: list[list[Member]]) -> list[str]:
    """The scheme, then the keys that tell groups with that scheme apart, or else the directory."""
    schemes = [scheme_name(family[0].run.job) for family in families]
    problems = [_problem(family[0].run.job) for family in families]
    labels = list(schemes)
    for scheme in set(schemes):
        places = [place for place, own in enumerate(schemes) if own == scheme]
        keys = _telling_keys([problems[place] for place in places])
        for place in places:
            details = [
                f"{key.split('.')[1]} = {show(problems[place][key])}"
                for key in keys
                if key in problems[place]
            ]
            labels[place] = ", ".join([scheme, *details[:_KEYS_IN_A_LABEL]])
    uses = Counter(labels)
    return [
        label if uses[label] == 1 else f"{scheme}, {family[0].name}"
        for label, scheme, family in zip(labels, schemes, families, strict=True)
    ]


def _telling_keys(problems: list[dict[str, Any]]) -> list[str]:
    """The first keys that suffice: one that merely follows from another, as C0 does, adds nothing."""
    chosen: list[str] = []

    def kinds(keys: list[str]) -> int:
        return len({repr([problem.get(key) for key in keys]) for problem in problems})

    keys = dict.fromkeys(key for problem in problems for key in problem)
    for key in sorted(keys, key=lambda key: key == "scheme.c0"):
        if kinds([*chosen, key]) > kinds(chosen):
            chosen.append(key)
    return chosen


def _run_directories(path: Path, depth: int) -> Iterator[Path]:
    if holds_run(path):
        yield path
    elif depth:
        folders = (child for child in path.iterdir() if child.is_dir() and not child.name.startswith("."))
        for folder in sorted(folders, key=_natural_order):
            yield from _run_directories(folder, depth - 1)


def _natural_order(path: Path) -> list[Any]:
    """So that seed-10 comes after seed-9."""
    return [int(part) if place % 2 else part for place, part in enumerate(re.split("([0-9]+)", path.name))]
