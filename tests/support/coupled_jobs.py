"""Small jobs with several fields, and with all that drives them. They share potentials, and so kernels."""

import numpy as np
from job_samples import COUPLED

import distpf
from distpf.job.toml_text import tomllib

MEMBERS = ("c", "eta1", "eta2", "eta3")
SHAPE = {"grid.inside": "(x - 9)^2 + (y - 8)^2 - 13"}
X, Y = np.meshgrid(np.arange(24) + 0.5, np.arange(16) + 0.5)
INSIDE = (X - 9) ** 2 + (Y - 8) ** 2 > 13
DRIVEN = {
    **SHAPE,
    "time.step": 0.01,
    "noise.temperature": 1e-4,
    "noise.seed": 3,
    "fields.c.walls.y_low.flux": "0.01*sin(x - t)",
    "fields.c.walls.y_high.chemical_potential": 0.1,
    "fields.c.source": "0.1*(0.5 - c)",
    "fields.eta.walls.y_high.value": "0.1*i*t",
}


def coupled_job(directory, *changes):
    plain = {"fields.c.walls.y_low": None, "time.end": 0.2, "output.every": 0.1}
    job = distpf.load_job(tomllib.loads(COUPLED), {**plain, "output.directory": directory})
    return job.replace({key: value for change in changes for key, value in change.items()})
