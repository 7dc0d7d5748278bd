"""What can be seen to be amiss in a job before it runs. `check` and `run` both say all of this."""

import numpy as np

from distpf.checks.combinations import require_steppable
from distpf.checks.elasticity import stiffness_warnings
from distpf.checks.fluctuations import escape_warnings
from distpf.checks.idle import idle_settings
from distpf.checks.pinning import pinning_warnings
from distpf.checks.resolution import resolution_warnings
from distpf.initial.from_file import unfinished_origin
from distpf.initial.grain_map import doubtful_zero
from distpf.initial.shape import unchosen_labels
from distpf.job import Job
from distpf.job.initial import Drops, Emulsion, Random
from distpf.model import FieldGroup, Model, model_of
from distpf.model.defaults import barrier, step_for_noise, tilt
from distpf.model.kinks import jumps, kinks
from distpf.model.phases import phases
from distpf.model.profile import profile
from distpf.notices import Notice, note, warning

STABLE = "is stable to small changes, so nothing will separate"


def of_the_model(job: Job) -> list[Notice]:
    """Raises InputError if it cannot be stepped at all."""
    require_steppable(job)
    warnings = [
        *resolution_warnings(job),
        *stiffness_warnings(job),
        *(fault for group in model_of(job).stages[0] for fault in _of_a_field(job, group)),
    ]
    if model_of(job).is_noisy and float(job.time.step) > 10 * (advised := step_for_noise(job)):
        warnings.append(
            f"time.step = {job.time.step:g} is too large to follow the noise; use about {advised:g}"
        )
    return list(map(warning, warnings))


def _of_a_field(job: Job, group: FieldGroup) -> list[str]:
    field = profile(job, group)
    faults = [
        f"model.potential has a kink at {group.name} = {kink.phi:.4g}, where cells come to rest and jitter, "
        "so that automatic steps crawl; round it off, as sqrt(x^2 + 1e-4) does abs(x)"
        for kink in kinks(field)
        if kink.is_trap
    ][:1]
    faults += [
        f"model.potential jumps at {group.name} = {phi:.4g}, and a jump exerts no force; make its two "
        "sides meet there"
        for phi in jumps(field)
    ][:1]
    found = phases(field) if field.gamma2 is None and field.is_whole else None
    if found and not 0.2 < (found[1] - found[0]) / field.span < 5:  # which would make the others doubtful
        return [f"model.wells is far from the potential's phases, {list(found)}; correct it, or leave it out"]
    if not group.gamma1 and group.equation.is_conserved and barrier(field) > 0:
        faults.append(
            f"{group.key('gamma1')} is 0, but model.potential is not convex in {group.name}, so it can "
            "separate from one cell to the next, and the answer then depends on the grid; give it a gamma1"
        )
    if group.constraint != "none" and (steepness := tilt(field)) > 1e4:
        faults.append(
            f"model.potential has a linear term {steepness:.1g} times its barrier's scale, whose round-off "
            "drowns slow motions; under a constraint it moves nothing, so take it out"
        )
    return faults + pinning_warnings(job, group)


def of_the_text(job: Job, is_member: bool) -> list[Notice]:
    """Notes, and then warnings, on a job whose defaults are still to be filled in."""
    model, warnings, notes = model_of(job), [] if is_member else idle_settings(job), []
    warnings += [
        text for group in model.groups for text in unfinished_origin(group) + doubtful_zero(job, group)
    ]
    warnings += unchosen_labels(job)
    if model.leaves_wells_open:
        found = phases(profile(job))
        if found is None:
            warnings.append(
                "model.wells is left out, and no two phases of model.potential were found; 0 and 1 stand in "
                "for them in drops, the volume and the measures. Set model.wells to your own choice"
            )
        elif found != model.groups[0].wells:
            notes.append(f"model.wells is left out, so the potential's two phases serve: {list(found)}")
    for group in (group for group in model.groups if _may_have_wells_by_default(model, group)):
        # The cut along a coupled field has phases that it never takes.
        found = phases(profile(job, group)) if model.stands_alone(group) else None
        if found and max(abs(found[0]), abs(found[1] - 1)) > 0.4:
            warnings.append(
                f"{group.key('wells')} is 0 and 1, but along {group.name} the potential has the phases "
                f"{list(found)}; drops, the volume and the measures use the wells, so set them"
            )
    return [*map(note, notes), *map(warning, warnings)]


def _may_have_wells_by_default(model: Model, group: FieldGroup) -> bool:
    """Only the wells of [model] are looked for when they are left out."""
    return model.naming.is_by_field and group.equation.is_pushed and group.wells == (0, 1)


def _stable_start(job: Job, least: float, greatest: float) -> list[str]:
    """White noise is smoothed before it can nucleate anything, so only half its amplitude counts."""
    if job.elasticity:
        return _coherently_stable_start(job)
    if not model_of(job).has_known_range:
        return []  # something else may yet move it
    (group,), field = model_of(job).groups, profile(job)
    initial, (a, b) = group.initial, field.wells
    if isinstance(initial, Drops | Emulsion) or (group.constraint != "none" and group.volume_order > 0):
        return []  # the multiplier of such a constraint changes the curvature
    if isinstance(initial, Random):
        least, greatest = initial.mean - initial.amplitude / 2, initial.mean + initial.amplitude / 2
    spanned = np.linspace(least, greatest, 101)
    if kinks(field) or not np.all(field.potential(spanned, 2) > 0):
        return []
    phi = np.linspace(a, b, 1001)
    unstable = phi[field.potential(phi, 2) < 0]
    fix = (
        f"start between about {unstable[0]:.3g} and {unstable[-1]:.3g}, or from drops"
        if unstable.size
        else "this potential has no unstable range"
    )
    return [f"the initial mean, about {(least + greatest) / 2:.3g}, {STABLE}; {fix}"]


def _coherently_stable_start(job: Job) -> list[str]:
    """Of one conserved field. Any other can also change as a whole, which the box's strain follows."""
    from distpf.checks.spinodal import fix_of_a_stable_start

    model = model_of(job)
    group, start = model.groups[0], model.groups[0].initial
    if model.is_driven or group.walls or not (group.equation.is_conserved and isinstance(start, Random)):
        return []
    fix = fix_of_a_stable_start(job, start.mean - start.amplitude / 2, start.mean + start.amplitude / 2)
    return [f"the initial mean, about {start.mean:.3g}, {STABLE}; {fix}"] if fix else []


def of_the_start(job: Job, group: FieldGroup, least: float, greatest: float) -> list[Notice]:
    """From the least and the greatest value of a group's initial field."""
    faults = _of_the_range(job, group, least, greatest) or _stable_start(job, least, greatest)
    return list(map(warning, faults + escape_warnings(job, group, least, greatest)))


def _of_the_range(job: Job, group: FieldGroup, least: float, greatest: float) -> list[str]:
    (low, high), keys = group.wells, f"{group.key('initial.centers')} and {group.key('initial.radius')}"
    if isinstance(group.initial, Drops) and greatest == low:
        return [f"no drop covers a cell: give {keys} in the units of grid.size"]
    if group.equation.is_pushed and (least < low - (high - low) or greatest > high + (high - low)):
        return [
            f"the initial field spans {least:g} to {greatest:g}, far outside {group.key('wells')}: check both"
        ]
    if (
        _may_have_wells_by_default(model_of(job), group)
        and group.equation.is_conserved
        and 0 < greatest < 0.01
    ):
        return [f"{group.key('wells')} give it a scale of 1, but it starts under {greatest:.2g}: set them"]
    return []
