"""What the user asked for: the job file's schema, its loading, overrides and sweeps. Needs no MPI."""

from distpf.job.loading import dump_job, job_from_dict
from distpf.job.schema import Job
from distpf.job.single import load_job
from distpf.job.sweep import SweepMember, load_sweep

__all__ = ["Job", "SweepMember", "dump_job", "job_from_dict", "load_job", "load_sweep"]
