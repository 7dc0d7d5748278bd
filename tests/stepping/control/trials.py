"""What is asked of a generated job. Each trial runs on the ranks of `on_ranks`."""

import contextlib
import io
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w
from comparison import right_answer
from generated_jobs import Draft

import distpf
from distpf.expressions.tree import NORMAL
from distpf.job import load_sweep
from distpf.job.field_tables import formula_of, written_formulas
from distpf.model import model_of
from distpf.model.profile import profile
from distpf.runner.review import review

ALLOWED = 0.02
_BEFORE_THE_FIRST_STEP = {"time.wall_limit": 1e-6}


class Outcome(NamedTuple):
    errors: dict  # of each field, and of the energy
    excused: set  # those of them that miss, and that a warning is about
    steps: int

    @property
    def worst(self):
        return max((error for name, error in self.errors.items() if name not in self.excused), default=0.0)


def check_and_run_agree(seed, slip):
    """Any exception but distpf's own would be a traceback, and is raised."""
    with _job_file(Draft(seed).defined(slip)) as path:
        checked, started = _verdict(_check, path), _verdict(_start, path)
    assert checked == started, f"with {slip or 'no slip'}, check says {checked}, and run {started}"
    assert slip or checked[0] == "valid", checked
    return checked[0]


def definitions_mean_their_text(seed):
    """Without compiling: the numbers, the formulas' values, and the derivatives of the potential."""
    draft = Draft(seed)
    defined, written_out = (_meaning(distpf.load_job(t)) for t in (draft.defined(), draft.written_out()))
    assert defined.keys() == written_out.keys()
    for key, values in defined.items():
        noise = 1e-10 * np.nanmax(np.abs(values), initial=0.0)
        np.testing.assert_allclose(written_out[key], values, rtol=0, atol=noise, err_msg=key)


def definitions_run_as_their_text(seed):
    """At a fixed step, since round-off could change the choice of one."""
    draft, ends = Draft(seed), []
    for tables in (draft.defined(), draft.written_out()):
        job = distpf.load_job(tables, {"time.end": draft.tick, "time.step": draft.tick / 50})
        with contextlib.redirect_stderr(io.StringIO()), distpf.Simulation(job) as simulation:
            simulation.run()
            ends.append({name: simulation.fields[name].copy() for name in model_of(job).members})
    for name, field in ends[0].items():
        np.testing.assert_allclose(ends[1][name], field, rtol=0, atol=1e-8 * np.nanmax(abs(field)))


def against_the_reference(seed, right=None, settings=None):
    draft = Draft(seed)
    tables = draft.defined()
    right = right or right_answer(tables)
    with _job_file(tables | {"time": {"end": right.end}, "output": {"times": right.times}}) as path:
        run = distpf.run(job := distpf.load_job(path, settings or {}), quiet=True)
        snapshots = [
            {name: one.read(field=name) for name in model_of(job).members} for one in run.snapshots[1:]
        ]
        series, warnings = run.series, run.status.get("warnings", [])
    errors = right.errors(snapshots)
    if not draft.is_driven:
        energy = series["energy"]
        errors["the energy"] = right.error_of_energy(
            np.interp(right.times, series["time"], energy), draft.barrier
        )
        if not draft.has_penalty:
            assert np.diff(energy).max() < 1e-11 * (abs(energy).max() + draft.barrier), "the energy rose"
    # Most warnings, such as that of a thin interface, are of faults that the reference shares.
    doubted = [
        g
        for g in model_of(job).groups
        if any(w.startswith(f"{g.key('wells')} give it a scale") for w in warnings)
    ]
    excused = {name for group in doubted for name in group.members if errors[name] >= ALLOWED}
    return Outcome(errors, excused, int(series["step"][-1]))


@contextlib.contextmanager
def _job_file(tables):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        output = {**tables.get("output", {}), "directory": str(Path(folder, "run"))}
        (path := Path(folder, "job.toml")).write_text(tomli_w.dumps(tables | {"output": output}), "utf-8")
        yield path


def _check(path):
    return review(load_sweep(path))[0].warnings


def _start(path):
    return distpf.run(distpf.load_job(path, _BEFORE_THE_FIRST_STEP), quiet=True).status.get("warnings", [])


def _verdict(command, path):
    """A refusal's first words name the key that is at fault."""
    try:
        return "valid", sorted(set(command(path)))
    except distpf.InputError as error:
        return "refused", str(error).removeprefix(f"{path}: ").split()[0].rstrip(":")
    except distpf.NumericalError as error:
        return "failed", str(error)


def _meaning(job):
    """Numbers that determine the job, by name."""
    draw, every = np.random.default_rng(0), model_of(job).groups
    points = {axis: draw.uniform(0, size, 9) for axis, size in zip("xyz", job.grid.size, strict=False)}
    points |= {"t": draw.uniform(0, job.time.end, 9), "i": 2}
    points |= {symbol: draw.uniform(-0.5, 0.5, 9) for symbol in NORMAL.values()}
    points |= {g.name: draw.uniform(*g.wells, (g.count, 9) if g.count else 9) for g in every}
    formulas = {one.key: formula_of(job, one.text) for one in written_formulas(job)}
    meaning = {key: f.evaluate(**points) for key, f in formulas.items() if f.used and "define." not in key}
    for group in every:
        cut, phi = profile(job, group), np.linspace(*group.wells, 9)[1:-1]
        f, flow = _at_the_origin(cut.potential), _at_the_origin(cut.mobility)
        meaning |= {f"{group.name}: derivative {n} of f": f(phi, n) for n in range(3)}
        meaning |= {f"{group.name}: mobility": np.maximum(flow(phi), 0.0)}
        for side, wall in group.walls.items():
            meaning |= {f"{group.name}: {side}.{k}": v for k, v in wall.items() if isinstance(v, float)}
        meaning |= {group.key(key): np.array(getattr(group, key)) for key in ("gamma1", "eta", "wells")}
    return meaning


def _at_the_origin(cut):
    """Of equally convex places and times, round-off picks the one that distpf cuts through."""
    return cut._replace(fixed=(*cut.fixed, *((name, 0.0) for name in "xyzt")))
