"""What the step cannot do together. The job file's own rules have been checked before."""

from distpf.errors import InputError
from distpf.job import Job
from distpf.job.groups import formula_of, groups
from distpf.physics.defaults import step_for_noise
from distpf.physics.driving import temperature, wall_values
from distpf.physics.profile import profile
from distpf.physics.wetting import wall_table


def require_steppable(job: Job) -> None:
    if temperature(job) and job.time.step == "auto":
        raise InputError(
            '[noise] cannot go with time.step = "auto", as errors cannot be told from noise. '
            f"Set time.step = {step_for_noise(job):g}, or less"
        )
    if temperature(job) and "relaxing" in job.grid.boundary:
        raise InputError('[noise] cannot go with grid.boundary = "relaxing", which has none. Use "no-flux"')
    varying = sorted(formula_of(job, job.model.potential or 0.0).used & set("xyzt"))
    for group in groups(job):
        is_corrected = job.scheme.exact_volume and group.constraint == "lagrange" and group.volume_order
        if is_corrected and (group.source or job.fields):
            other = group.key("source") if group.source else "[fields]"
            raise InputError(
                f"scheme.exact_volume cannot go with {other}. Remove it: the volume drifts only as Δt²"
            )
        if wall_values(group, "contact_angle"):
            if varying:
                raise InputError(
                    f"{group.key('walls')}: contact_angle cannot go with model.potential in {varying[0]}, "
                    "as its wall energy is made for one surface tension. Remove one of them"
                )
            wall_table(profile(job, group, 0), group.key("walls"))
