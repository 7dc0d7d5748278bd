"""Settings that are allowed, because a sweep may need them, but are probably a slip in a single job."""

from distpf.job.keys import SECTIONS
from distpf.job.schema import Job, idle_definitions
from distpf.model import model_of


def idle_settings(job: Job) -> list[str]:
    """A warning for each key that was changed from its default and has no effect."""
    is_damped = job.scheme.repair == "damp"
    conditions = {
        "grid.wall_rate": ("relaxing" in job.grid.boundary, 'grid.boundary = "relaxing"'),
        "scheme.repair_alpha": (is_damped, 'scheme.repair = "damp"'),
        "scheme.repair_threshold": (is_damped, 'scheme.repair = "damp"'),
    }
    warnings = []
    for dotted, (is_used, condition) in conditions.items():
        table, key = dotted.split(".")
        if not is_used and getattr(getattr(job, table), key) != SECTIONS[table].model_fields[key].default:
            warnings.append(f"{dotted} has no effect without {condition}")
    for group in model_of(job).groups:
        if group.constraint != "penalty" and group.eta != SECTIONS["model"].model_fields["eta"].default:
            warnings.append(f'{group.key("eta")} has no effect without {group.key("constraint")} = "penalty"')
    if (
        all(group.is_sparse or not group.equation.moves for group in model_of(job).groups)
        and model_of(job).grains
    ):
        given = {
            "method": job.solver.method not in ("auto", "chebyshev"),
            "petsc_options": job.solver.petsc_options,
        }
        warnings += [f"solver.{key} has no effect: grains always take sweeps" for key in given if given[key]]
    warnings += [f"define.{name} has no effect: no formula uses it" for name in idle_definitions(job)]
    if late := [time for time in job.output.times or () if time > job.time.end]:
        warnings.append(f"output.times from {late[0]:g} on are after time.end, and will not be reached")
    return warnings
