"""`analyze` on real runs."""

import csv
import io
import json
import shutil

import h5py
import numpy as np
import pytest
from studies import succeed

from distpf import open_run


def test_a_sweep_is_grouped_by_seed_in_every_format(cli, sweep):
    window = ("--window", 4, 20)
    groups = json.loads(succeed(cli("analyze", sweep, *window, "--json")).stdout)["groups"]
    assert [group["group"] for group in groups] == [f"AC-L1-SAV, mobility = {m}.0" for m in (1, 2)]
    assert [[run["seed"] for run in group["runs"]] for group in groups] == [[1, 2, 3]] * 2
    fit = groups[0]["fits"]["correlation_length"]
    assert fit["low"] < fit["exponent"] < fit["high"]
    assert (fit["window_start"], fit["window_end"]) == pytest.approx((4, 20))

    rows = list(csv.DictReader(io.StringIO(succeed(cli("analyze", sweep, *window, "--csv")).stdout)))
    assert (rows[1]["length"], float(rows[1]["exponent"])) == ("correlation_length", fit["exponent"])
    assert f"{fit['low']:.3f} to {fit['high']:.3f}" in succeed(cli("analyze", sweep, *window)).stdout
    assert succeed(cli("analyze", sweep)).stdout.count("no scaling window") == 2


def test_repeated_and_unfinished_seeds_are_no_samples(tmp_path, sweep):
    from distpf.study.groups import group_by_seed
    from distpf.study.members import find_members
    from distpf.study.tables import fit_rows

    for name, seed in [("a", 1), ("b", 2), ("c", 3), ("copy", 1)]:
        shutil.copytree(sweep / f"seed-{seed}_mobility-1", tmp_path / name)
    status = tmp_path / "c/status.json"
    status.write_text(status.read_text().replace('"finished"', '"stopped"'))
    rows = fit_rows(group_by_seed(find_members([tmp_path, tmp_path / "a"]), (4, 20)))
    assert [row["seeds"] for row in rows] == [2, 2, 1, 1]
    assert f"left out {tmp_path / 'c'} (stopped)" in rows[1]["note"]
    assert rows[3]["low"] is None and "no interval" in rows[3]["note"]


def test_the_pfhub_file(cli, tmp_path, member):
    succeed(cli("analyze", member, "--pfhub", "free_energy.csv"))
    table, series = (
        np.genfromtxt(tmp_path / "free_energy.csv", delimiter=",", names=True),
        open_run(member).series,
    )
    assert table.dtype.names == ("time", "free_energy")
    assert table.tolist() == list(zip(series["time"], series["energy"], strict=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["analyze", "absent"], "absent does not exist"),
        (["plot", "."], "holds no run"),
        (["report", "{sweep}", "--window", "5", "1"], "the earlier first"),
        (["analyze", "{sweep}", "--pfhub", "f.csv"], "takes one run, not 6"),
        (["analyze", "{sweep}", "--set", "model.gamma1=2"], "only analysis.field, analysis.threshold"),
    ],
)
def test_bad_input_is_explained(cli, sweep, arguments, message):
    result = cli(*(argument.format(sweep=sweep) for argument in arguments))
    assert result.returncode == 2
    assert message in result.stderr and "Traceback" not in result.stderr


def test_newer_measures_are_refused_once_by_name(cli, tmp_path, member):
    shutil.copytree(member, tmp_path / "run")
    with h5py.File(tmp_path / "run/measures/000000.h5", "r+") as file:
        file.attrs["format_version"] = 3
    result = cli("analyze", "run", ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("000000.h5 has format version 3") == 1


def test_the_checks_notice_a_broken_law(member):
    from distpf.study.laws import check_laws

    run = open_run(member)
    series = {name: column.copy() for name, column in run.series.items()}
    series["modified_energy"][50] = 1.2 * series["modified_energy"][49]
    series["volume"][70] *= 1 + 1e-8
    series["energy"][90] += 0.1 * series["energy"][0]
    assert [check.passed for check in check_laws(run.job, series).values()] == [False] * 5 + [True]
    lenient = run.job.replace({"model.constraint": "none", "scheme.repair": "reset"})
    verdicts = [check.passed for check in check_laws(lenient, series).values()]
    assert verdicts == [None, None, False, None, False, True]
