"""The reference pages are complete and true, in whatever words and order they say it."""

import re

import click
import numpy as np
import pytest
from job_samples import refusal, saved
from launch import REPOSITORY
from run_helpers import ONE_STEP, run

from distpf.cli import cli as distpf_command
from distpf.expressions import FUNCTIONS, parser
from distpf.expressions.text import MAX_FORMULA_LENGTH, MAX_FORMULA_NESTING
from distpf.job import limits, load_job, load_sweep
from distpf.job.initial import KINDS
from distpf.job.keys import KEYS, SECTIONS, keys_of
from distpf.model.defaults import resolve
from distpf.runner.review import review

JOB_FILE, ANALYSIS = (
    (REPOSITORY / "docs" / page).read_text(encoding="utf-8") for page in ("job-file.md", "analysis.md")
)
ELSEWHERE = {"analysis": ["analysis.md"], "batch": ["batch.md", "clusters.md"]}


def tables_of(example):
    """name -> its text, with that of the tables within it"""
    tables = {}
    for text, name in re.findall(r"^(\[+(\w+).*?)(?=^\[|\Z)", example, re.MULTILINE | re.DOTALL):
        tables[name] = tables.get(name, "") + text
    return tables


EXAMPLES = re.findall(r"```toml\n(.*?)```", JOB_FILE + ANALYSIS, re.DOTALL)
SMALLEST_JOB = min(
    (text for text in EXAMPLES if tables_of(text).keys() >= {"grid", "model", "initial", "time"}), key=len
)


def completed(example):
    """The smallest job, with the example's tables in place of its own."""
    tables = tables_of(SMALLEST_JOB) | tables_of(example)
    if "fields" in tables:
        del tables["initial"]
    return "".join(tables.values())


def rows(table):
    """The key, default and meaning of each row, in the sections whose heading names the table."""
    sections = [text for text in JOB_FILE.split("\n## ") if f"[{table}]" in text.partition("\n")[0]]
    found = re.findall(r"^\| `(\w+)` \| ?(.*?) \| (.*) \|$", "".join(sections), re.MULTILINE)
    return [(key, default.strip(), meaning) for key, default, meaning in found]


def listed_keys(table):
    return {key for key, _, _ in rows(table)}


@pytest.mark.parametrize("table", [table for table in KEYS if table not in ELSEWHERE])
def test_every_key_is_listed_with_its_true_default(table, tmp_path):
    assert listed_keys(table) == set(KEYS[table])
    path = saved(tmp_path, SMALLEST_JOB + "[noise]\ntemperature = 1\n" * (table == "noise"))
    classes = KINDS.values() if table == "initial" else [SECTIONS[table]]
    fields = {key: field for section in classes for key, field in section.model_fields.items()}
    for key, default, _ in rows(table):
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
    meaning = "".join(meaning for name, _, meaning in rows(table) if name == key)
    assert set(re.findall(r'`"(.*?)"`', meaning)) == set(choices)


@pytest.mark.parametrize(("table", "pages"), ELSEWHERE.items())
def test_the_other_tables_are_covered_by_their_own_pages(table, pages):
    text = "".join((REPOSITORY / "docs" / page).read_text(encoding="utf-8") for page in pages)
    assert [
        key for key in KEYS[table] if not re.search(rf"`({table}\.)?{key}\b|^{key} =", text, re.MULTILINE)
    ] == []


def test_the_keys_of_fields_and_walls_are_listed():
    assert listed_keys("fields") | set(KEYS["model"]) >= set(keys_of(["fields", "c"]))
    assert listed_keys("walls") == set(keys_of(["walls", "solid"]))


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda text: "+".join(tables_of(text)))
def test_an_example_draws_no_warning_and_takes_a_step(example, on_ranks, tmp_path):
    for name in re.findall(r'"(\w+\.npy)"', example):
        shape = load_job(saved(tmp_path, SMALLEST_JOB)).grid.cells[::-1]
        np.save(tmp_path / name, np.random.default_rng(0).random(shape))
    members = load_sweep(saved(tmp_path, completed(example)))
    assert [warning for member in review(members) for warning in member.warnings] == []
    status, _ = run(on_ranks, members[0].job.replace({"output.directory": tmp_path / "out", **ONE_STEP}))
    assert status["step"] == 1


def test_the_members_that_are_named_are_those_of_a_sweep(tmp_path):
    names = {member.name for text in EXAMPLES for member in load_sweep(saved(tmp_path, completed(text)))}
    named = set(re.findall(r"`([\w.-]+_seed-[\w.-]+)`", JOB_FILE))
    assert named and named <= names


def test_the_functions_are_those_of_the_code():
    assert set(FUNCTIONS) in [set(re.findall(r"`(\w+)`", paragraph)) for paragraph in JOB_FILE.split("\n\n")]


def test_the_limits_are_those_of_the_code():
    expected = sorted(
        f"{limit:,}"
        for limit in (
            MAX_FORMULA_LENGTH,
            MAX_FORMULA_NESTING,
            parser.MAX_EXPANDED_TERMS,
            parser.MAX_EXPANDED_NESTING,
            parser.MAX_POWER,
            limits.MAX_DEFINITIONS,
            limits.MAX_FIELDS,
            limits.MAX_GRAINS,
            limits.MAX_GRAIN_NUMBER,
            limits.MAX_IMAGE_PIXELS,
            limits.MAX_TABLE_BYTES // 2**20,
            limits.MAX_CELLS,
            limits.MAX_SNAPSHOTS,
            10,  # to the twelfth
            limits.MAX_MEMBERS,
        )
    )
    assert expected in [sorted(re.findall(r"\d[\d,]*\d", paragraph)) for paragraph in JOB_FILE.split("\n\n")]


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
