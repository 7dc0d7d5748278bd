"""What `check` warns of, `run` does too, and every view of the run shows it afterwards."""

import json

import numpy as np
import pytest
from run_helpers import ONE_STEP, job_file, run, small_job

import distpf
from distpf.checks.doubts import of_the_text
from distpf.job import SweepMember
from distpf.runner.review import review
from distpf.study.laws import check_laws

STABLE = {
    "initial.kind": "random",
    "initial.mean": 0.1,
    "initial.amplitude": 0.05,
    "model.equation": "cahn-hilliard",
}
DOUBTFUL = {
    "sticks to the grid": {"model.gamma1": 0.001},
    "far outside model.wells": {"initial.formula": "127.5*(1 + sign(x - 1))"},
    "no drop covers a cell": {
        "initial.kind": "drops",
        "initial.centers": [[9, 9]],
        "initial.radius": 0.1,
        "initial.width": 0,
    },
    "has no effect": {"model.eta": 3.0},
    "will not be reached": {"output.times": [7.0]},
    "nothing will separate": STABLE,
    "has a kink": {"model.potential": "abs(phi*(1 - phi))"},
    "far from the potential": {"model.potential": "(phi^2 - 1)^2", "model.wells": [-20, 20]},
    "linear term": {"model.potential": "(phi^2 - 1)^2 + 1e6*phi", "model.constraint": "lagrange"},
    "no two phases": {"model.potential": "abs(phi - 2)^3"},
}


@pytest.mark.parametrize("doubt", DOUBTFUL)
def test_run_warns_of_what_check_does_and_keeps_it(on_ranks, tmp_path, doubt):
    job = small_job(tmp_path / "out", DOUBTFUL[doubt], {"time.step": "auto", "time.end": 1e-3})
    (checked,) = review([SweepMember("", {}, job)])
    assert any(doubt in warning for warning in checked.warnings)
    for launch in (job.replace(ONE_STEP), job, job):  # started, resumed, and found finished
        status, printed = run(on_ranks, launch, 2, quiet=True)
        assert sorted(status["warnings"]) == sorted(checked.warnings)
        assert sorted(printed.splitlines()) == sorted(f"warning: {warning}" for warning in checked.warnings)


def test_a_sound_job_has_no_warning_and_found_wells_are_named(on_ranks, tmp_path):
    job = small_job(tmp_path / "out", {"model.potential": "(phi^2 - 1)^2", "time.step": "auto"})
    status, printed = run(on_ranks, job)
    assert status["warnings"] == []
    assert "[-1.0, 1.0]" in printed
    assert any("[-1.0, 1.0]" in note for note in review([SweepMember("", {}, job)])[0].notes)
    assert distpf.open_run(tmp_path / "out").job.model.wells == (-1, 1)


def test_noise_that_reaches_well_into_the_spinodal_is_not_called_stable(tmp_path):
    job = small_job(tmp_path, STABLE, {"initial.mean": 0.205, "initial.amplitude": 0.2})
    assert review([SweepMember("", {}, job)])[0].warnings == []


def test_a_large_step_is_warned_of_once_across_launches(on_ranks, tmp_path):
    job = small_job(tmp_path / "out", {"time.step": 2.0, "time.end": 4.0, "output.every": None})
    (warning,) = run(on_ranks, job)[0]["warnings"]
    assert "too large" in warning
    assert run(on_ranks, job.replace({"time.end": 100}))[0]["warnings"] == [warning]


def test_status_queue_analyze_and_the_report_show_a_warning(cli, tmp_path):
    path = job_file(tmp_path, STABLE, {"time.step": "auto", "analysis.every": 0.05})
    environment = {"DISTPF_QUEUE": str(tmp_path / "queue.db")}
    for command in (["submit", path], ["worker", "--until-empty"], ["report", "out"]):
        assert cli(*command, env=environment).returncode == 0
    assert "nothing will separate" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    for command in (["queue"], ["status", "out"], ["status", "."], ["analyze", "out"]):
        shown = cli(*command, env=environment).stdout
        assert "nothing will separate" in shown and "longer" not in shown


def test_a_blow_up_ends_with_exit_code_1(cli, tmp_path):
    wild = {"initial.formula": "3*cos(pi*x)", "time.step": 10.0, "time.end": 1e3, "output.every": None}
    result = cli("run", job_file(tmp_path, wild, {"scheme.c0": 1e30}))
    assert result.returncode == 1 and "blown up" in result.stderr
    assert json.loads((tmp_path / "out/status.json").read_text())["failure"] == "numerical"


def failed_checks(job, energy, modified):
    steps = np.arange(len(energy), dtype=float)
    series = {
        "time": steps,
        "dt": 0 * steps + 1,
        "volume": 0 * steps + 1,
        "dissipation": -np.diff([modified[0], *modified]),
    }
    checks = check_laws(job, {**series, "energy": np.array(energy), "modified_energy": np.array(modified)})
    return [name for name, check in checks.items() if check.passed is False]


def test_the_reports_checks_pass_neither_a_thin_interface_nor_energies_that_have_parted(tmp_path):
    job, falling = small_job(tmp_path), [1e7, 1e3, 350.0]
    assert failed_checks(job, falling, falling) == []
    assert failed_checks(job, falling, [1e7, 1e3, -17_000.0]) == ["modified − true energy"]
    assert failed_checks(job.replace({"model.gamma1": 7e-4}), falling, falling) == ["cell / interface width"]


def test_a_start_from_a_stopped_run_says_how_old_its_field_is(on_ranks, tmp_path):
    first = small_job(tmp_path / "first")
    start = {"initial": {"kind": "file", "path": tmp_path / "first"}}
    run(on_ranks, first.replace(ONE_STEP))
    (warning,) = map(str, of_the_text(distpf.load_job(first.tables() | start), is_member=True))
    assert warning.startswith("warning: ")
    assert "the field at t = 0," in warning and "went on to t = 0.00833" in warning
    run(on_ranks, first)
    assert of_the_text(distpf.load_job(first.tables() | start), is_member=True) == []
