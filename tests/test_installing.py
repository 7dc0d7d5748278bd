"""The wheel, and the scripts' refusals. scripts/test itself exercises scripts/setup."""

import re
import subprocess
import sys
from importlib.metadata import PackageNotFoundError, metadata, requires

import pytest
from launch import ENVIRONMENT, REPOSITORY, command
from packaging.requirements import Requirement


def call(*args, cwd, **env):
    return subprocess.run(args, cwd=cwd, env=ENVIRONMENT | env, capture_output=True, text=True, timeout=600)


@pytest.mark.parametrize(
    ("args", "expected"),
    [
        (["setup", "venv", "missing.whl"], "missing.whl does not exist"),
        (["setup", "--fast"], "unknown option"),
        (["run"], "scripts/run [-n RANKS] JOB"),
        (["run", "-n", "many", "job.toml"], "scripts/run [-n RANKS] JOB"),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_a_script_refuses_bad_arguments_before_installing(tmp_path, args, expected):
    done = call(REPOSITORY / "scripts" / args[0], *args[1:], cwd=tmp_path, DISTPF_VENV=str(tmp_path / "venv"))
    assert done.returncode != 0
    assert expected in done.stderr
    assert not list(tmp_path.iterdir())


def test_the_default_install_and_the_extra_fast_hold_nothing_under_the_gpl():
    tomllib = pytest.importorskip("tomllib")
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    wanted, licences = project["dependencies"] + project["optional-dependencies"]["fast"], {}
    while wanted:
        need = Requirement(wanted.pop())
        if need.name in licences or (need.marker and not need.marker.evaluate({"extra": ""})):
            continue
        try:
            about = metadata(need.name)
        except PackageNotFoundError:  # one of the system's
            continue
        named = [about.get("License-Expression", ""), about.get("License", "").partition("\n")[0]]
        licences[need.name] = " ".join(named + about.get_all("Classifier", []))
        wanted += requires(need.name) or []
    assert {"numba", "llvmlite"} <= set(licences)
    assert [name for name, licence in licences.items() if re.search(r"\bA?GPL", licence)] == []


@pytest.mark.slow
def test_the_wheel_carries_the_examples_and_runs_one(tmp_path):
    site = tmp_path / "site"
    install = call(sys.executable, "-m", "pip", "install", "--no-deps", "-t", site, REPOSITORY, cwd=tmp_path)
    assert install.returncode == 0, install.stderr
    shipped = {path.name for path in site.glob("distpf/examples/*")}
    assert shipped == {path.name for path in REPOSITORY.glob("jobs/*") if path.suffix in (".toml", ".png")}
    for args in (command("init", "two-drops"), command("run", "two-drops.toml", ranks=2)):
        done = call(*args, cwd=tmp_path, PYTHONPATH=str(site))
        assert done.returncode == 0, done.stderr
