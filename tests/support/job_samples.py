"""A small clean job, and ways to load variations of it."""

import pytest

from distpf import InputError
from distpf.job import job_from_dict, load_job

CLEAN = """\
# Ångström, µm and 20 °C
[grid]
cells = [32, 16]
size = [2.0, 1.0]
boundary = "no-flux"

[model]
equation = "cahn-hilliard"
gamma1 = 0.005
gamma2 = 100.0
mobility = 1.0

[initial]
kind = "random"
mean = 0.5
amplitude = 0.05
seed = 7

[time]
end = 4.0
step = 0.001
wall_limit = "1h30m"

[output]
every = 0.5
"""


def saved(folder, content=CLEAN, name="job.toml"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def edited(old, new):
    assert CLEAN.count(old) == 1
    return CLEAN.replace(old, new)


def refusal(function, *args, **kwargs):
    with pytest.raises(InputError) as caught:
        function(*args, **kwargs)
    message = str(caught.value)
    assert "\n" not in message
    return message


def refusal_of(folder, content, overrides=()):
    return refusal(load_job, saved(folder, content), overrides)


def small_job(grid, initial, **model):
    model = {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1, **model}
    return job_from_dict({"grid": grid, "model": model, "initial": initial, "time": {"end": 1}})


COUPLED = """\
[define]
w = 2.0
h = "sum(eta^3*(6*eta^2 - 15*eta + 10))"
kappa = 3

[grid]
cells = [24, 16]
size = [24.0, 16.0]
boundary = ["periodic", "no-flux"]

[model]
potential = "w*(c - 0.3)^2*(1 - h) + w*(0.7 - c)^2*h + sum(eta^2*(1 - eta)^2)"

[fields.c]
equation = "cahn-hilliard"
gamma1 = "kappa/2"
mobility = "2*w"
wells = [0.3, 0.7]
initial = { kind = "random", mean = 0.5, amplitude = 0.05 }

[fields.c.walls.y_low]
flux = "0.01*sin(x - t)"

[fields.eta]
count = 3
equation = "allen-cahn"
gamma1 = 1.5

[fields.eta.initial]
kind = "formula"
formula = "0.1*cos(i*x)"

[time]
end = 1.0
"""
