"""Defaults, refusals that name the key and the fix, overrides, and limits."""

from pathlib import Path

import numpy as np
import pytest
from job_samples import CLEAN, edited, refusal, refusal_of, saved

from distpf import advice
from distpf.checks.memory import cgroup_limits, node_memory, require_memory
from distpf.job import job_from_dict, load_job


@pytest.fixture
def job(tmp_path):
    return load_job(saved(tmp_path))


def test_defaults(job):
    assert job.grid.origin == (0.0, 0.0)
    assert job.grid.boundary == ("no-flux", "no-flux")
    assert job.grid.spacing == (1 / 16, 1 / 16)
    assert (job.model.constraint, job.model.wells, job.model.eta) == ("none", (0.0, 1.0), 1e5)
    assert (job.scheme.method, job.solver.method) == ("sav", "auto")
    assert (job.time.wall_limit, job.checkpoint.every, job.checkpoint.keep) == (5400, 900, 2)
    assert job.output.directory == Path("runs/job")
    assert job.analysis is None


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("mobility", "mobilty", 'model.mobilty: is not a key of [model]. Did you mean "mobility"?'),
        ("gamma1", "gama1", 'Did you mean "gamma1"?'),
        ("step", "dt", "Did you mean time.step?"),
        ("seed = 7", "tolerance = 0.1", "Did you mean time.tolerance?"),
        ("seed = 7", "radius = 1", 'initial.radius: goes with kind = "drops"'),
        ("[output]", "[ouput]", 'Did you mean "output"?'),
        ("[output]", "[[output]]", "output: must be one table"),
        ("[grid]", "end = 1\n[grid]", "end: stands outside any table. It is time.end."),
        ("end = 4.0", "", "time.end: is missing"),
        ("end = 4.0", "end = 4.0\nEnd = 5.0", "time.end: given twice"),
        ('kind = "random"', "", "initial.kind: is missing"),
        ('"random"', '"randon"', 'Did you mean "random"?'),
        ('"cahn-hilliard"', '"cahn-hillard"', 'Did you mean "cahn-hilliard"?'),
        ('"no-flux"', '"wall"', "Choose from: no-flux, periodic, relaxing."),
        ("0.005", "-1", "model.gamma1: must be at least 0, not -1"),
        ("0.005", "true", "model.gamma1: must be a number, not true"),
        ("0.005", "nan", "model.gamma1: must be a finite number"),
        ("0.005", '"0,005"', "Write 0.005."),
        ("0.001", '"1.d-3"', 'time.step: must be a number, not "1.d-3". Write 1.0e-3.'),
        ("0.001", '"adaptive"', 'time.step: must be a number or "auto"'),
        ("[32, 16]", "[32.5, 16]", "grid.cells: must be a whole number"),
        ("[2.0, 1.0]", "[2,5, 1]", "grid.size: has length 3"),
        ('"1h30m"', '"30:00"', 'time.wall_limit: "30:00" is not a duration'),
        ("every = 0.5", 'directory = "runs\\new"', "backslash"),
    ],
)
def test_a_refusal_names_the_file_the_key_and_the_fix(tmp_path, old, new, expected):
    message = refusal_of(tmp_path, edited(old, new))
    assert message.startswith(f"{tmp_path / 'job.toml'}: ")
    assert expected in message


DROPS = {"initial.kind": "drops", "initial.centers": [[0, 0]], "initial.radius": 1, "initial.width": 0}


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"model.constraint": "lagrange"}, "model.constraint"),
        ({"model.gamma2": None}, "model.gamma2"),
        ({"model.gamma2": 1, "model.potential": "phi^4"}, "model.potential"),
        ({"model.potential": "3"}, "model.potential"),
        ({"model.wells": [1, 0]}, "model.wells"),
        ({"model.mobility": "1 - 2"}, "model.mobility"),
        ({"model.mobility": "z"}, "model.mobility"),
        ({"model.volume_order": 11}, "model.volume_order"),
        ({"scheme.repair": "damp"}, "scheme.repair"),
        ({"scheme.exact_volume": True}, "scheme.exact_volume"),
        ({"scheme.quadratization": "natural", "scheme.c0": 1}, "scheme.c0"),
        (
            {"scheme.quadratization": "natural", "scheme.method": "eq", "model.potential": "phi^4"},
            "scheme.quadratization",
        ),
        ({"grid.boundary": "relaxing"}, "grid.wall_rate"),
        ({"grid.cells": [2, 2, 2, 2]}, "grid.cells"),
        ({"grid.cells": [2**27, 2**27]}, "grid.cells"),
        ({"grid.size": 1e-200}, "grid.size"),
        ({"time.step": 1e-13}, "time.step"),
        ({"output.every": 1e-5}, "output.every"),
        ({"output.per_decade": 10**6, "output.first": 0.1}, "output.per_decade"),
        ({"output.per_decade": 3}, "output.first"),
        ({"output.every": 1, "output.times": [1]}, "output.times"),
        ({"output.times": [0, 5, 1, 5]}, "output.times"),
        ({"output.compression": 10}, "output.compression"),
        ({"solver.petsc_options": "ksp_monitor"}, "solver.petsc_options"),
        ({"initial.kind": "formula", "initial.formula": "x + z"}, "initial.formula"),
        ({**DROPS, "initial.centers": [0.5, 0.5]}, "initial.centers"),
        ({**DROPS, "initial.radius": [1, 2]}, "initial.radius"),
    ],
    ids=str,
)
def test_settings_that_cannot_work_are_refused(job, settings, key):
    assert f"job.toml: {key}: " in refusal(job.replace, settings)


def test_overrides_from_the_command_line(tmp_path):
    job = load_job(
        saved(tmp_path, edited("[time]\nend", "[Time]\nEND")),
        [
            "time.end=2",
            "Time.Step = auto",
            "time.wall_limit=",
            "grid.cells=64",
            "grid.boundary=[periodic,no-flux]",
            "model.mobility=phi*(1 - phi)",
            "output.directory=1e3",
            "output.compression=true",
            "solver.petsc_options=-ksp_max_it=3",
        ],
    )
    assert (job.time.end, job.time.step, job.time.wall_limit) == (2.0, "auto", None)
    assert (job.grid.cells, job.grid.boundary) == ((64, 64), ("periodic", "no-flux"))
    assert job.model.mobility == "phi*(1 - phi)"
    assert (job.output.directory, job.output.compression) == (Path("1e3"), 4)
    assert job.solver.petsc_options == "-ksp_max_it=3"


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("time.end", "has no value"),
        ("time.ned=1", '--set time.ned: is not a key of [time]. Did you mean "end"?'),
        ("end=1", "It is time.end."),
        ("time=1", "is a table"),
        ("grid.size=[.5,1]", "Write 0.5."),
        ("grid.cells=64x32", "grid.cells=[64,32]"),
        ("sweep.initial.seed=1,2", "sweep.initial.seed=[1,2]"),
        ("time.end=0,5", "Write 0.5."),
        ("time.end=1\nstep=2", "must be a number"),
    ],
)
def test_bad_overrides(tmp_path, override, expected):
    with advice.on_the_command_line():
        assert expected in refusal_of(tmp_path, CLEAN, [override])


def test_an_override_displaces_the_keys_it_stands_in_for(job):
    assert job.replace({"output.times": [1, 2]}).output.every is None
    assert job.replace({"model.potential": "phi^4"}).model.gamma2 is None
    assert job.replace({"initial.kind": "formula", "initial.formula": "x"}).initial.formula == "x"
    assert job.replace({"initial.kind": "random"}) == job


def test_replace_leaves_the_original_and_keeps_its_name(job):
    copy = job.replace({"time.end": np.float32(2), "grid.cells": np.array([4, 8]), "initial.seed": 2**62 + 1})
    assert (copy.time.end, copy.grid.cells, copy.initial.seed) == (2.0, (4, 8), 2**62 + 1)
    assert (copy.name, copy.source, job.time.end) == (job.name, job.source, 4.0)


def test_a_job_from_tables_equals_the_file(job):
    assert {job_from_dict(job.tables(), name="other")} == {job}


def test_a_grid_past_the_memory_is_refused():
    require_memory(node_memory())
    assert "grid.cells" in refusal(require_memory, node_memory() + 1)


def test_cgroup_limits_of_both_versions_and_of_ancestors(tmp_path):
    for name, limit in {
        "slurm/memory.max": "max",
        "slurm/job_1/memory.max": 1000,
        "slurm/job_1/task_0/memory.max": 10,
        "memory/memory.limit_in_bytes": 2000,
    }.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(f"{limit}\n")
    assert list(cgroup_limits("0::/slurm/job_1/task_0\n", tmp_path)) == [1000]
    assert list(cgroup_limits("5:cpu:/slurm\n4:memory:/docker/abc\n", tmp_path)) == [2000]
