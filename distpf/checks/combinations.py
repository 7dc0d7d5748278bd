"""What the step cannot do together. The job file's own rules have been checked before."""

from distpf.checks.convexity import require_convex
from distpf.checks.locality import require_local
from distpf.errors import InputError
from distpf.job import Job
from distpf.model import model_of
from distpf.model.defaults import step_for_noise
from distpf.model.profile import profile
from distpf.model.wetting import wall_table


def require_steppable(job: Job) -> None:
    require_convex(job)
    if model_of(job).is_noisy and job.time.step == "auto":
        raise InputError(
            '[noise] cannot go with time.step = "auto", as errors cannot be told from noise. '
            f"Set time.step = {step_for_noise(job):g}, or less"
        )
    if any(group.temperature for group in model_of(job).groups) and "relaxing" in job.grid.boundary:
        raise InputError('[noise] cannot go with grid.boundary = "relaxing", which has none. Use "no-flux"')
    if grains := model_of(job).grains:
        require_local(job, grains)
    varying = sorted(model_of(job).potential.used & set("xyzt"))
    for group in model_of(job).groups:
        is_corrected = job.scheme.exact_volume and group.constraint == "lagrange" and group.volume_order
        if is_corrected and (group.source or model_of(job).naming.is_by_field):
            other = group.key("source") if group.source else "[fields]"
            raise InputError(
                f"scheme.exact_volume cannot go with {other}. Remove it: the volume drifts only as Δt²"
            )
        if group.wall_values("contact_angle"):
            if varying:
                raise InputError(
                    f"{group.key('walls')}: contact_angle cannot go with model.potential in {varying[0]}, "
                    "as its wall energy is made for one surface tension. Remove one of them"
                )
            wall_table(profile(job, group, 0), group.key("walls"))
