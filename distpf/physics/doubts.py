"""What can be seen to be amiss in a job before it runs. `check` and `run` both say all of this."""

import numpy as np

from distpf.job import Job
from distpf.job.advice import idle_settings
from distpf.job.initial import Drops, Emulsion, Random
from distpf.physics.defaults import tilt
from distpf.physics.kinks import kinks
from distpf.physics.phases import phases
from distpf.physics.potential import potential
from distpf.physics.stability import resolution_warnings

STABLE = "is stable to small changes, so nothing will separate"


def of_the_model(job: Job) -> list[str]:
    faults = [
        f"model.potential has a kink at phi = {kink.phi:.4g}, where cells come to rest and jitter, so that "
        "automatic steps crawl; round it off, as sqrt(x^2 + 1e-4) does abs(x)"
        for kink in kinks(job.model)
        if kink.is_trap
    ]
    (a, b), found = job.model.wells, phases(job.model) if job.model.potential else None
    if found and not 0.2 < (found[1] - found[0]) / (b - a) < 5:
        faults.insert(
            0, f"model.wells is far from the potential's phases, {list(found)}; correct it, or leave it out"
        )
    if job.model.constraint != "none" and (steepness := tilt(job)) > 1e4:
        faults.append(
            f"model.potential has a linear term {steepness:.1g} times its barrier's scale, whose round-off "
            "drowns slow motions; under a constraint it moves nothing, so take it out"
        )
    return [*resolution_warnings(job), *faults[:1]]


def of_the_text(job: Job, is_member: bool) -> tuple[list[str], list[str]]:
    """Warnings and plain notes on a job whose defaults are still to be filled in."""
    warnings, notes = [] if is_member else idle_settings(job), []
    if job.model.leaves_wells_open:
        found = phases(job.model)
        if found is None:
            warnings.append(
                "model.wells is left out, and no two phases of model.potential were found; 0 and 1 stand in "
                "for them in drops, the volume and the measures. Set model.wells to your own choice"
            )
        elif found != job.model.wells:
            notes.append(f"model.wells is left out, so the potential's two phases serve: {list(found)}")
    return warnings, notes


def stable_start(job: Job, least: float, greatest: float) -> list[str]:
    """White noise is smoothed before it can nucleate anything, so only half its amplitude counts."""
    initial, (a, b) = job.initial, job.model.wells
    if isinstance(initial, Drops | Emulsion) or (
        job.model.constraint != "none" and job.model.volume_order > 0
    ):
        return []  # the multiplier of such a constraint changes the curvature
    if isinstance(initial, Random):
        least, greatest = initial.mean - initial.amplitude / 2, initial.mean + initial.amplitude / 2
    spanned = np.linspace(least, greatest, 101)
    if kinks(job.model) or not np.all(potential(job.model, spanned, 2) > 0):
        return []
    phi = np.linspace(a, b, 1001)
    unstable = phi[potential(job.model, phi, 2) < 0]
    fix = (
        f"start between about {unstable[0]:.3g} and {unstable[-1]:.3g}, or from drops"
        if unstable.size
        else "this potential has no unstable range"
    )
    return [f"the initial mean, about {(least + greatest) / 2:.3g}, {STABLE}; {fix}"]


def of_the_start(job: Job, least: float, greatest: float) -> list[str]:
    """From the initial field's least and greatest value."""
    low, high = job.model.wells
    if isinstance(job.initial, Drops) and greatest == low:
        return ["no drop covers a cell: give initial.centers and initial.radius in the units of grid.size"]
    if least < low - (high - low) or greatest > high + (high - low):
        return [f"the initial field spans {least:g} to {greatest:g}, far outside model.wells: check both"]
    return stable_start(job, least, greatest)
