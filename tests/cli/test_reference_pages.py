"""docs/job-file.md and docs/commands.md say what the code does."""

import re

import click
import pytest
from job_samples import refusal, saved
from launch import REPOSITORY

from distpf.cli import cli as distpf_command
from distpf.expressions import FUNCTIONS
from distpf.job import limits, load_job, load_sweep
from distpf.job.initial import KINDS
from distpf.job.keys import KEYS, SECTIONS, keys_of
from distpf.model.defaults import resolve

JOB_FILE = (REPOSITORY / "docs/job-file.md").read_text(encoding="utf-8")
SMALLEST_JOB, DEFINE, FIELDS, WALLS, SWEEP = re.findall(r"```toml\n(.*?)```", JOB_FILE, re.DOTALL)
ELSEWHERE = {"analysis": ["analysis.md"], "batch": ["batch.md", "clusters.md"]}


def part(heading):
    return JOB_FILE.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def rows(table):
    """key -> (default, meaning)"""
    found = re.findall(r"^\| `(\w+)` \| ?(.*?) \| (.*) \|$", part(f"[{table}]"), re.MULTILINE)
    return {key: (default.strip(), meaning) for key, default, meaning in found}


@pytest.mark.parametrize("table", [table for table in KEYS if table not in ELSEWHERE])
def test_every_key_is_listed_with_its_true_default(table, tmp_path):
    assert set(rows(table)) == set(KEYS[table])
    path = saved(tmp_path, SMALLEST_JOB + "[noise]\ntemperature = 1\n" * (table == "noise"))
    classes = KINDS.values() if table == "initial" else [SECTIONS[table]]
    fields = {key: field for section in classes for key, field in section.model_fields.items()}
    for key, (default, _) in rows(table).items():
        if table == "initial" and default.startswith("`"):  # the key may belong to another kind
            assert fields[key].default == float(default.strip("`"))
        elif default.startswith("`"):
            assert resolve(load_job(path, [f"{table}.{key}={default.strip('`')}"])) == resolve(load_job(path))
        elif default == "required":
            assert fields[key].is_required()
        else:
            assert fields[key].default is None or key == "directory"


@pytest.mark.parametrize(
    "dotted",
    [
        "grid.boundary",
        "model.equation",
        "model.constraint",
        "initial.kind",
        "scheme.method",
        "scheme.quadratization",
        "scheme.repair",
        "solver.method",
        "output.precision",
    ],
)
def test_every_choice_is_listed(dotted, tmp_path):
    message = refusal(load_job, saved(tmp_path, SMALLEST_JOB), {dotted: "?"})
    table, key = dotted.split(".")
    choices = message.removesuffix(".").split("Choose from: ")[1].split(", ")
    assert set(re.findall(r'`"(.*?)"`', rows(table)[key][1])) == set(choices)


@pytest.mark.parametrize(("table", "pages"), ELSEWHERE.items())
def test_the_other_tables_are_covered_by_their_own_pages(table, pages):
    text = "".join((REPOSITORY / "docs" / page).read_text(encoding="utf-8") for page in pages)
    assert [
        key for key in KEYS[table] if not re.search(rf"`({table}\.)?{key}\b|^{key} =", text, re.MULTILINE)
    ] == []


def test_the_keys_of_fields_and_walls_are_listed():
    assert set(rows("fields")) | set(KEYS["model"]) >= set(keys_of(["fields", "c"]))
    assert set(rows("walls")) == set(keys_of(["walls", "solid"]))


def test_the_examples_of_names_fields_and_walls_load(tmp_path):
    grid, end = SMALLEST_JOB.split("[model]")[0], "[time]\nend = 1\n"
    assert load_job(saved(tmp_path, grid + DEFINE + end)).model.gamma1 == 1
    assert list(load_job(saved(tmp_path, grid + FIELDS + end)).fields) == ["c", "eta"]
    assert load_job(saved(tmp_path, SMALLEST_JOB + WALLS)).walls.y_low.contact_angle == 60


def test_the_sweep_has_the_members_that_are_named(tmp_path):
    members = load_sweep(saved(tmp_path, SMALLEST_JOB + SWEEP))
    assert len(members) == 12
    assert f"`{members[0].name}`" in JOB_FILE
    assert f"`{members[-1].name}`" in JOB_FILE


def test_the_functions_and_limits_are_those_of_the_code():
    assert set(re.findall(r"`(\w+)`", part("Formulas").split("\n\n")[1])) == set(FUNCTIONS)
    assert re.findall(r"\d[\d,]*\d", part("Limits").replace("32-bit", "")) == [
        f"{limit:,}"
        for limit in (
            limits.MAX_FORMULA_LENGTH,
            limits.MAX_FORMULA_NESTING,
            limits.MAX_EXPANDED_TERMS,
            limits.MAX_EXPANDED_NESTING,
            limits.MAX_POWER,
            limits.MAX_DEFINITIONS,
            limits.MAX_FIELDS,
            limits.MAX_GRAINS,
            limits.MAX_IMAGE_PIXELS,
            limits.MAX_TABLE_BYTES // 2**20,
            limits.MAX_CELLS,
            limits.MAX_SNAPSHOTS,
            10,  # to the twelfth
            limits.MAX_MEMBERS,
        )
    ]


def test_every_command_is_listed_with_its_arguments_and_options():
    page = (REPOSITORY / "docs/commands.md").read_text(encoding="utf-8")
    listed = {
        usage: set(re.findall(r"-[\w-]+", options))
        for usage, options in re.findall(r"^\| `distpf (.*?)` \|(.*?)\|", page, re.MULTILINE)
    }
    context = click.Context(distpf_command)
    actual = {}
    for name in distpf_command.list_commands(context):
        command = distpf_command.get_command(context, name)
        usage = " ".join([name, *command.collect_usage_pieces(context)[1:]])
        options = [parameter for parameter in command.params if isinstance(parameter, click.Option)]
        actual[usage] = {flag for option in options if not option.hidden for flag in option.opts}
    assert listed == actual
