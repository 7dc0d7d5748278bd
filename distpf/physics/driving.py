"""What in a job changes with time, and what feeds energy in."""

from distpf.job import Job
from distpf.job.formula import Formula
from distpf.job.groups import Group, formula_of, groups


def temperature(job: Job) -> float:
    return job.noise.temperature if job.noise else 0.0


def wall_values(group: Group, *keys: str) -> list[float | str]:
    return [
        value for wall in group.walls.values() for key, value in wall.given.items() if not keys or key in keys
    ]


def timed(job: Job, *texts: float | str | None) -> list[Formula]:
    """Those of the formulas that name t."""
    formulas = (formula_of(job, text) for text in texts if isinstance(text, str))
    return [formula for formula in formulas if "t" in formula.used]


def timed_formulas(job: Job) -> list[Formula]:
    texts = [text for group in groups(job) for text in (group.mobility, group.source, *wall_values(group))]
    return timed(job, job.model.potential, *texts)


def has_timed_bulk(job: Job) -> bool:
    """Whether the energy that the auxiliary stands for changes by itself."""
    return bool(
        timed(job, job.model.potential, *(v for g in groups(job) for v in wall_values(g, "contact_angle")))
    )


def has_inflow(job: Job, group: Group) -> bool:
    """Whether the field moves by more than its own force."""
    passes_mass = wall_values(group, "flux", "chemical_potential")
    return bool(group.source or passes_mass or temperature(job) or timed(job, *wall_values(group, "value")))


def source_follows(job: Job, group: Group) -> set[str]:
    """The fields, families and members that its source depends on."""
    return set(formula_of(job, group.source).used) - set("xyzti") if isinstance(group.source, str) else set()


def is_driven(job: Job) -> bool:
    return has_timed_bulk(job) or any(has_inflow(job, group) for group in groups(job))


def has_known_range(job: Job) -> bool:
    """Whether the wells alone say how steep f will be, so that a fixed step's S can be set beforehand."""
    if job.fields or groups(job)[0].walls or is_driven(job):
        return False
    return job.model.potential is None or formula_of(job, job.model.potential).used <= {"phi"}
