"""Other people's models, at the defaults, against the reference. `-m slow -rP` shows each one's errors."""

from pathlib import Path

import pytest
import tomllib
from comparison import Right

import distpf
from distpf.model import model_of

MODELS = sorted(Path(__file__).parent.glob("*.toml"))


def errors_and_steps(path, directory):
    job = distpf.load_job(path)
    right = Right(tomllib.loads(path.read_text(encoding="utf-8")), job.time.end)
    run = distpf.run(job.replace({"output.times": right.times, "output.directory": directory}), quiet=True)
    snapshots = [{name: one.read(field=name) for name in model_of(job).members} for one in run.snapshots[1:]]
    return right.errors(snapshots), int(run.series["step"][-1])


@pytest.mark.slow
@pytest.mark.parametrize("path", MODELS, ids=lambda path: path.stem)
def test_a_published_model_matches_the_reference(on_ranks, path, tmp_path):
    errors, steps = on_ranks(1, errors_and_steps, path, tmp_path / "run")[0]
    print(f"{steps} steps;", ", ".join(f"{name} {error:.2%}" for name, error in errors.items()))
    assert all(error < 0.02 for error in errors.values()), errors


@pytest.mark.slow
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="2.9% off; see docs/validation.md")
def test_a_narrow_solute_needs_no_wells_of_its_own(on_ranks, tmp_path):
    text = Path(__file__).with_name("nickel-copper.toml").read_text(encoding="utf-8")
    (path := tmp_path / "job.toml").write_text(text.replace("wells = [0.4, 0.6]", ""), encoding="utf-8")
    errors, _ = on_ranks(1, errors_and_steps, path, tmp_path / "run")[0]
    assert max(errors.values()) < 0.02
