"""Drives the stepper directly, on the ranks of the `on_ranks` fixture."""

import math
from types import SimpleNamespace

import numpy as np

import distpf
from distpf.job import job_from_dict
from distpf.model.scheme_names import SCHEMES

REFERENCE = {
    "grid": {"cells": [40, 24], "size": [2, 1]},
    "model": {"equation": "allen-cahn", "gamma1": 0.05, "gamma2": 10},
    "scheme": {"c0": 100},
    "initial": {"kind": "formula", "formula": "0.35 + 0.3*cos(pi*x)*cos(2*y + 0.3) + 0.05*x"},
    "time": {"end": 0.2, "step": 0.01},
}


def reference_job(scheme, variant="plain", **settings):
    """The job behind reference_schemes.csv. A setting such as `time_step` stands for time.step."""
    mobility = 1e-3 if scheme.startswith("CH") else 1.0
    variants = {
        "plain": {},
        "variable-mobility": {"model.mobility": f"{mobility}*(0.1 + 4*phi*(1 - phi))"},
        "natural": {"scheme.quadratization": "natural", "scheme.c0": None},
    }
    job = job_from_dict(REFERENCE).replace(
        {**SCHEMES[scheme], "model.mobility": mobility, **variants[variant]}
    )
    return changed(job, **settings)


def changed(job, **settings):
    return job.replace({name.replace("_", ".", 1): value for name, value in settings.items()})


def evolve(job, times=None):
    """Step through `times` (default: the end). Returns the series, and the whole field at each time."""
    from distpf import parallel
    from distpf.model.defaults import resolve
    from distpf.simulation.setup import Setup

    job, notices = resolve(job), []
    setup = Setup(job, parallel.start(), lambda notice: notices.append(str(notice)))
    grid, stepper = setup.grid, setup.stepper

    def whole(block):
        field = np.zeros(grid.shape)
        field[grid.box] = np.where(grid.domain.inside, block, np.nan) if grid.domain else block
        return grid.sum(field)[(0,) * (3 - grid.ndim)]

    try:
        setup.fill_initial_field()
        notices[:] = [notice for notice in notices if not notice.startswith("warning")]  # `check` gives those
        stepper.start()
        rows, states, time, rejected = [(0.0, 0.0, stepper.report)], [], 0.0, 0
        for target in times or [job.time.end]:
            while time < target:
                steps = math.ceil((target - time) / stepper.wanted_step - 1e-6) or 1
                dt = (target - time) / steps
                if stepper.attempt(time, dt):
                    time = target if steps == 1 else time + dt
                    rows.append((time, dt, stepper.report))
                else:
                    rejected += 1
            states.append({name: whole(block) for name, block in stepper.fields.items()})
        stepper.conclude()
    finally:
        setup.close()
    names = ("energy", "modified_energy", "volumes", "dissipation", "iterations", "work")
    series = {name: np.array([getattr(row[2], name) for row in rows]) for name in names}
    fields = [state[stepper.names[0]] for state in states]
    return SimpleNamespace(
        time=np.array([row[0] for row in rows]),
        dt=np.array([row[1] for row in rows]),
        **series,
        volume=series["volumes"][:, 0],
        states=states,  # of all fields
        fields=fields,  # of the first
        phi=fields[-1],
        notices=notices,
        warnings=[notice for notice in notices if notice.startswith("warning")],
        rejected=rejected,
        solver_steps=stepper.solver_steps,
    )


def energy_law_defect(run):
    """The largest miss of  ΔE = −Δt × dissipation  in a step, relative to the first energy."""
    return np.abs(np.diff(run.modified_energy) + run.dt[1:] * run.dissipation[1:]).max() / abs(run.energy[0])


def rms(field):
    return float(np.sqrt(np.mean(field**2)))


def whole_and_resumed(job):
    """The series of a run, and of the same with five stops."""
    whole = distpf.run(job, quiet=True)
    job = job.replace({"output.directory": job.output.directory / "resumed"})
    for _ in range(5):  # each of these takes one step
        distpf.run(job.replace({"time.wall_limit": 1e-6}), quiet=True)
    return dict(whole.series), dict(distpf.run(job, quiet=True).series)
