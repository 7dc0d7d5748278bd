import re
from pathlib import Path

import pytest
from job_samples import CLEAN, refusal, saved

from distpf.job import load_job, load_sweep

STUDY = """
[sweep]
"initial.seed" = [1, 2]

[[sweep.cases]]
name = "AC L1"
"model.equation" = "allen-cahn"
model.constraint = "lagrange"

[[sweep.cases]]
model = { mobility = 1e-4 }
"""


@pytest.fixture
def sweep(tmp_path):
    return lambda text, *overrides: load_sweep(saved(tmp_path, CLEAN + text), overrides)


def names(members):
    return [member.name for member in members]


def test_a_plain_job_is_its_only_member(sweep, tmp_path):
    assert sweep("") == [("", {}, load_job(tmp_path / "job.toml"))]


def test_lists_make_a_product(sweep):
    members = sweep('[sweep]\n"initial.seed" = [1, "2"]\nScheme.Method = ["EQ", "sav"]')
    assert [(member.job.initial.seed, member.job.scheme.method) for member in members] == [
        (1, "eq"),
        (1, "sav"),
        (2, "eq"),
        (2, "sav"),
    ]
    assert members[2].settings == {"initial.seed": 2, "scheme.method": "eq"}
    assert members[2].job.output.directory == Path("runs/job/seed-2_scheme.method-eq")


def test_each_case_meets_each_combination(sweep):
    members = sweep(STUDY, "output.directory=out")
    assert names(members) == [
        "AC-L1_seed-1",
        "AC-L1_seed-2",
        "mobility-0.0001_seed-1",
        "mobility-0.0001_seed-2",
    ]
    assert [member.job.model.constraint for member in members] == ["lagrange", "lagrange", "none", "none"]
    assert [member.job.model.mobility for member in members] == [1, 1, 1e-4, 1e-4]
    assert members[0].job.output.directory == Path("out/AC-L1_seed-1")


def test_overrides_pin_a_key_or_replace_its_list(sweep):
    assert names(sweep(STUDY, "initial.seed=2")) == ["AC-L1_seed-2", "mobility-0.0001_seed-2"]
    assert [member.job.model.mobility for member in sweep(STUDY, "model.mobility=3")] == [3] * 4
    assert names(sweep("", "sweep.initial.mean=[-0.1,0.1]")) == ["mean-m0.1", "mean-0.1"]
    assert names(sweep("", "sweep.grid.cells=[8,[4,2]]")) == ["cells-8x8", "cells-4x2"]
    assert names(sweep("[[sweep.cases]]\ntime.end = 1\n[[sweep.cases]]\ntime.end = 2", "time.end=3")) == [
        "end-3"
    ]


def test_names_are_safe_short_and_distinct(sweep):
    mobilities = ["1 + phi", "1 - phi", "1/phi", "phi" + " + phi" * 100]
    cases = "".join(
        f'[[sweep.cases]]\nname = "{name}"\ntime.end = {end}\n'
        for end, name in enumerate(["../up", "-rf", "<b>$(x)</b>", "Été", "ete", "..", "液滴"], start=1)
    )
    members = sweep(f'[sweep]\n"model.mobility" = {mobilities}\n{cases}')
    assert len({name.lower() for name in names(members)}) == 28
    assert all(re.fullmatch(r"[^\W_][\w.-]{,99}", name) for name in names(members))


def test_close_values_keep_distinct_names(sweep):
    assert names(sweep("", "sweep.time.end=[1.0000001,1.0000002]")) == ["end-1.0000001", "end-1.0000002"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"model.gamma1" = [1, 2, -3]', "(sweep member model.gamma1 = -3): model.gamma1: must be at least 0"),
        ('"initial.sead" = [1]', 'Did you mean "seed"?'),
        ("seed = [1]", "initial.seed"),
        ('"initial.seed" = 1', "must be a list"),
        ('"initial.seed" = []', "must be a list"),
        ('"initial.seed" = [1, 1.0]', "twice"),
        ('"initial.seed" = [1]\ninitial.seed = [2]', "twice"),
        ('"output.directory" = ["a", "b"]', "cannot be swept"),
        ('"initial.seed" = [1]\n[[sweep.cases]]\n"initial.seed" = 2', "both"),
        ('[sweep.cases]\n"initial.seed" = 2', "double brackets"),
        (
            "".join(f"model.{key} = {list(range(1, 101))}\n" for key in ("gamma1", "gamma2", "eta")),
            "1,000,000",
        ),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(sweep, text, expected):
    message = refusal(sweep, f"[sweep]\n{text}")
    assert "job.toml" in message
    assert expected in message


def test_a_sweep_is_not_a_single_job(tmp_path):
    assert "several jobs" in refusal(load_job, saved(tmp_path, CLEAN + STUDY))
    assert "several jobs" in refusal(load_job, saved(tmp_path), ["sweep.initial.seed=[1,2]"])


def test_folders_keep_any_script_and_older_runs_stay_where_they_are(tmp_path):
    from studies import JOB

    from distpf.job import stored

    names = ["быстрый бег", "快/1", "धीमा", "Café", "慢" * 90]
    cases = "".join(f'[[sweep.cases]]\nname = "{n}"\n"time.end" = {i + 1}\n' for i, n in enumerate(names))
    (path := tmp_path / "job.toml").write_text(JOB + cases, encoding="utf-8")

    def folders():
        return [m.job.output.directory.name for m in load_sweep(path, {"output.directory": tmp_path})]

    *short, long = folders()
    assert short == ["быстрый-бег", "快-1", "धीमा", "Cafe"]
    assert long.startswith("慢" * 30) and len(long.encode()) <= 100

    (tmp_path / "1").mkdir()  # what 0.1.0 made of the second
    (tmp_path / "1/job.toml").write_text(stored.heading(1))
    assert folders() == [short[0], "1", *short[2:], long]
