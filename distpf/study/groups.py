"""Runs in groups whose members differ only by seed, and the laws that are fitted to a group."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from distpf import advice
from distpf.checks.doubts import STABLE
from distpf.grid.cells import space_of
from distpf.job import Job
from distpf.job.field_tables import input_files
from distpf.job.sections import SolverSettings
from distpf.model import model_of
from distpf.model.defaults import resolve_as_released
from distpf.model.scheme_names import scheme_name
from distpf.model.subject import Subject, subject
from distpf.spelling import show
from distpf.study import theory, windows
from distpf.study.growth import (
    DROPLETS,
    GRAINS,
    LENGTHS,
    Clusters,
    GrowthLaw,
    Measures,
    NoFit,
    Window,
    fit_growth,
)
from distpf.study.members import SEED, StudyRun, natural_order
from distpf.study.ripening import Ripening, ScaledSizes, fit_rate, late_part, pooled
from distpf.study.topology import VonNeumann, fit_von_neumann

Law = TypeVar("Law")

# What decides when and where things are done, but not what is computed or measured.
_HOUSEKEEPING = re.compile(
    r"(output|checkpoint|batch)\..*|time\.(end|steady|wall_limit)|analysis\.(every|times|per_decade|first)"
)
_NO_SPECTRUM = "the correlation length and the structure factor do not apply"
_KEYS_IN_A_LABEL = 3
_NEAR_THEORY = 0.25  # a radius whose exponent is off by more does not have the power that K is of


@dataclass
class Ensemble:
    label: str
    members: list[StudyRun]
    window: Window | None  # chosen by the user
    by_orientation: bool = False  # whether the user wants grains coloured so

    @property
    def job(self) -> Job:
        return self.members[0].run.job

    @cached_property
    def subject(self) -> Subject:
        """What was measured."""
        return subject(self.job)

    @property
    def clusters(self) -> Clusters:
        return GRAINS if self.subject.is_family else DROPLETS

    @property
    def caption(self) -> str:
        return self.label if len(self.members) == 1 else f"{self.label} ({len(self.members)} seeds)"

    @cached_property
    def measured(self) -> list[StudyRun]:
        """The members to fit. An unfinished one would cut the window short for those that have finished."""
        members = [member for member in self.members if len(member.measures.get("time", ()))]
        return [member for member in members if member.state == "finished"] or members

    @property
    def seeds(self) -> list[Measures]:
        return [member.comparable for member in self.measured]

    @property
    def has_distributions(self) -> bool:
        return bool(self.measured) and all(member.has_distributions for member in self.measured)

    @property
    def why_no_spectrum(self) -> str | None:
        if self.subject.is_sparse:
            return f'{_NO_SPECTRUM} with count = "grains"'
        return f"{_NO_SPECTRUM} in a shape" if self.job.grid.shape_key else None

    @cached_property
    def separation(self) -> float:
        """When the phases separated; 0 if that cannot be told."""
        time = self._unless_unfit(lambda: windows.separation_time(self.seeds))
        return 0.0 if isinstance(time, NoFit) else time

    @cached_property
    def growth_laws(self) -> dict[str, GrowthLaw | NoFit]:
        names = (*LENGTHS, self.clusters.radius, self.clusters.count)
        return {name: self._unless_unfit(partial(self._growth_law, name)) for name in names}

    @cached_property
    def ripening(self) -> Ripening | NoFit:
        return self._unless_unfit(self._ripening)

    @cached_property
    def late_times(self) -> Window:
        """Over which a sparse family's statistics are pooled; without a fit, the later half of the time."""
        if isinstance(self.ripening, Ripening):
            return late_part(self.ripening.window)
        first, last = self.window or (0.0, math.inf)
        last = min(last, max(float(seed["time"][-1]) for seed in self.seeds))
        return max(first, last / 2), last

    @cached_property
    def scaled_sizes(self) -> ScaledSizes | None:
        if isinstance(self.ripening, Ripening):
            return self.ripening.sizes
        has_them = self.subject.is_sparse and self.has_distributions and theory.dimensions(self.job) > 1
        return self._scaled_sizes(self.late_times) if has_them else None

    @cached_property
    def von_neumann(self) -> VonNeumann | NoFit:
        return self._unless_unfit(lambda: fit_von_neumann(self.measured, self.late_times))

    def theoretical_exponent(self, name: str) -> Fraction | None:
        exponent = theory.growth_exponent(self.job)
        if exponent is None or (name not in LENGTHS and not theory.keeps_clusters(self.job)):
            return None
        return -theory.dimensions(self.job) * exponent if name == self.clusters.count else exponent

    def _unless_unfit(self, fit: Callable[[], Law]) -> Law | NoFit:
        if not self.seeds:
            return NoFit("nothing has been measured")
        try:
            return fit()
        except NoFit as reason:
            stable = [warning for warning in self.members[0].warnings if STABLE in warning]
            variance = self.seeds[0]["variance"]  # a large disturbance may have nucleated something after all
            return NoFit(stable[0]) if stable and variance[-1] <= variance[0] else reason

    def _window(self, of_clusters: bool) -> tuple[Window, list[str]]:
        """And the doubts about it."""
        if theory.dimensions(self.job) < 2:
            raise NoFit("in 1D, domains grow as the logarithm of time, so there is no exponent to fit")
        grid, seeds, kind = self.job.grid, self.seeds, self.clusters
        if grid.shape_key and not self.window:
            raise NoFit(
                "the solid of a shape hinders growth, so no window is chosen; "
                f"give one with {advice.argument('window')}"
            )
        box = min(size for size, cells in zip(grid.size, grid.cells, strict=True) if cells > 1)
        if of_clusters:
            windows.require_clusters(seeds, self.window or (self.separation, np.inf), kind)
        window = self.window or windows.scaling_window(seeds, box, kind.radius if of_clusters else LENGTHS[0])
        doubts = windows.doubts_of_window(seeds, box, window) if self.window else []
        if of_clusters:
            window, more = windows.cluster_window(seeds, window, kind, narrow=not self.window)
            doubts += more
        if self.subject.is_polycrystal:
            doubts += windows.doubts_of_merging(seeds, window)
        return window, doubts

    def _growth_law(self, name: str) -> GrowthLaw:
        if name == LENGTHS[1] and self.why_no_spectrum:
            raise NoFit(self.why_no_spectrum)
        window, doubts = self._window(of_clusters=name not in LENGTHS)
        law = fit_growth(self.seeds, name, window)
        return replace(law, doubts=(*doubts, *law.doubts))

    def _ripening(self) -> Ripening:
        window, doubts = self._window(of_clusters=True)
        expected = theory.ripening_theory(self.job)
        rate, intercept, interval, window = fit_rate(self.seeds, expected.power, window, self.clusters.radius)
        radius = self.growth_laws[self.clusters.radius]
        doubts = list(radius.doubts) if isinstance(radius, GrowthLaw) else doubts
        if isinstance(radius, NoFit) or abs(radius.exponent * expected.power - 1) > _NEAR_THEORY:
            doubts.append(
                f"the mean radius does not grow as t^(1/{expected.power}), so K depends on the window"
            )
        if interval and interval[0] < rate / 2:
            doubts.append("the seeds scatter by over half of K; add seeds, or use a larger box")
        fraction = np.mean(
            [np.interp(window[1], seed["time"], seed[self.clusters.fraction]) for seed in self.seeds]
        )
        sizes = self._scaled_sizes(late_part(window)) if self.has_distributions else None
        return Ripening(expected, rate, intercept, interval, window, float(fraction), sizes, tuple(doubts))

    def _scaled_sizes(self, window: Window) -> ScaledSizes | None:
        samples = (
            member.distributions(row).droplets(space_of(self.job.grid))
            for member in self.measured
            for row in member.rows_within(window)
        )
        return pooled(samples, window)


def group_by_seed(members: Sequence[StudyRun], window: Window | None = None) -> list[Ensemble]:
    # A second run of the same seed is no new sample, so it starts a group of its own.
    repeats: Counter[tuple[str, object]] = Counter()
    grouped: dict[tuple[str, int], list[StudyRun]] = {}
    for member in members:
        problem = repr(sorted(_problem(member.run.job).items())) + member.inputs
        grouped.setdefault((problem, repeats[problem, member.seed]), []).append(member)
        repeats[problem, member.seed] += 1
    families = _by_value(list(grouped.values()))
    return [
        Ensemble(label, family, window) for label, family in zip(_labels(families), families, strict=True)
    ]


def _problem(job: Job) -> dict[str, Any]:
    paths = input_files(job)
    problem = {
        key: value
        for key, value in job.settings().items()
        if not (_HOUSEKEEPING.fullmatch(key) or SEED.fullmatch(key) or key in paths)
    }
    problem["analysis.field"] = subject(job).name
    # Older runs stored what now follows the field or the step.
    if job.time.step == "auto" and job.scheme.stabilizer and not model_of(job).naming.is_by_field:
        default = resolve_as_released(job.replace({"scheme.stabilizer": None, "scheme.c0": None})).scheme
        if job.scheme == default:
            del problem["scheme.stabilizer"], problem["scheme.c0"]
    if job.time.step != "auto":
        problem["solver.rtol"] = job.solver.rtol
    elif job.solver.rtol == SolverSettings().rtol:
        problem.pop("solver.rtol", None)
    if problem.get("analysis.droplet_phase") != "lower":  # older runs stored "upper" for the default
        problem.pop("analysis.droplet_phase", None)
    return problem


def _by_value(families: list[list[StudyRun]]) -> list[list[StudyRun]]:
    """Each scheme where it first comes, and its groups in the order of the values that tell them apart."""
    by_scheme: dict[str, list[list[StudyRun]]] = {}
    for family in families:
        by_scheme.setdefault(scheme_name(family[0].run.job), []).append(family)
    ordered = []
    for alike in by_scheme.values():
        problems = [_problem(family[0].run.job) for family in alike]
        keys = _telling_keys(problems)
        ranks = [[_rank(problem.get(key)) for key in keys] for problem in problems]
        ordered += [alike[place] for place in sorted(range(len(alike)), key=ranks.__getitem__)]
    return ordered


def _rank(value: Any) -> tuple[int, Any]:
    """Numbers, then lists, then text."""
    if isinstance(value, list):
        return 1, list(map(_rank, value))
    return (0, value) if isinstance(value, int | float) else (2, natural_order(str(value)))


def _labels(families: list[list[StudyRun]]) -> list[str]:
    """The scheme, then the keys that tell groups with that scheme apart, or else the directory."""
    schemes = [scheme_name(family[0].run.job) for family in families]
    problems = [_problem(family[0].run.job) for family in families]
    labels = list(schemes)
    for scheme in set(schemes):
        places = [place for place, own in enumerate(schemes) if own == scheme]
        keys = _telling_keys([problems[place] for place in places])
        for place in places:
            details = [
                f"{key.partition('.')[2]} = {show(problems[place][key])}"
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
