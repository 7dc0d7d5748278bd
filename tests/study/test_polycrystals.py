"""Real runs of a sparse family: their tables of grains, their fits, and the laws of grain growth."""

import json
import shutil
from math import pi

import numpy as np
import pytest
from launch import REPOSITORY
from run_helpers import run
from studies import assert_same_measures, grain_tables, succeed

from distpf import load_job, open_run, open_study
from distpf.errors import InputError
from distpf.study import theory
from distpf.study.growth import NoFit
from distpf.study.laws import check_laws
from distpf.study.topology import fit_von_neumann


def grain_fits(directory, **window):
    return next(row for row in open_study(directory, **window).fits if row["length"] == "mean_grain_radius")


def test_each_measure_has_its_table_of_grains(grown):
    stored = open_run(grown)
    for row, count in enumerate(stored.measures["grain_count"]):
        table = stored.grains(row)
        assert table["number"].size == count
        assert table["neighbours"].mean() == pytest.approx(stored.measures["mean_grain_sides"][row])
        assert np.sqrt(table["volume"] / pi).mean() == pytest.approx(
            stored.measures["mean_grain_radius"][row]
        )
    numbers, cells = np.unique(stored.snapshots[-1].read(field="eta_grain"), return_counts=True)
    np.testing.assert_equal([*stored.grains().values()][:2], [numbers[cells > 3], cells[cells > 3]])
    assert 10 < count < 0.6 * stored.measures["grain_count"][0]


def test_grains_refuses_what_it_cannot_give(grown, member):
    for row in (1000, 2.0):
        with pytest.raises(InputError, match="row must number one of the run's"):
            open_run(grown).grains(row)
    with pytest.raises(InputError, match='needs a measured family with count = "grains"'):
        open_run(member).grains()


def test_tables_are_cut_back_on_resuming_and_removed_on_overwriting(on_ranks, grown, tmp_path):
    whole = open_run(grown)
    job = whole.job.replace({"output.directory": tmp_path})
    run(on_ranks, job.replace({"time.end": 20}))
    shutil.copytree(grown / "measures", tmp_path / "measures", dirs_exist_ok=True)  # as a kill leaves it
    shutil.copy(grown / "measures.csv", tmp_path)
    (tmp_path / "measures/grains/.000100.h5.1.partial").write_text("half")
    run(on_ranks, job.replace({"time.end": 40}), ranks=3)

    resumed, rows = open_run(tmp_path), np.sum(whole.measures["time"] <= 40)
    assert len(list((tmp_path / "measures/grains").iterdir())) == len(resumed.measures["time"]) == rows
    assert resumed.grains()["number"].tolist() == whole.grains(rows - 1)["number"].tolist()
    run(on_ranks, job.replace({"time.end": 1}), overwrite=True)
    assert len(list((tmp_path / "measures/grains").iterdir())) == 2


@pytest.mark.slow
def test_snapshots_give_the_same_measures_and_tables(cli, on_ranks, grown, tmp_path):
    whole = open_run(grown)
    tables = grain_tables([96, 96], 150, 20) | {"output": {"every": 20, "directory": tmp_path / "run"}}
    run(on_ranks, load_job(tables))
    succeed(cli("analyze", "run", ranks=2))
    later, rows = open_run(tmp_path / "run"), np.flatnonzero(np.isin(whole.measures["time"], [0, 20]))
    assert_same_measures(later.measures, {name: x[rows] for name, x in whole.measures.items()}, rtol=1e-12)
    np.testing.assert_equal(later.grains(), whole.grains(rows[-1]))


def test_the_fits_of_a_small_run(grown):
    fits = grain_fits(grown, window=(20, 100))
    assert (fits["theory"], fits["power"], fits["rate_theory"], fits["slope_theory"]) == (
        0.5,
        2,
        0.25,
        pi / 3,
    )
    assert fits["sides"] == pytest.approx(6, abs=0.1)
    assert fits["slope"] == pytest.approx(pi / 3, rel=0.2)
    measures = open_run(grown).measures
    late = measures["time"] >= 20
    time, square = measures["time"][late], measures["mean_grain_radius"][late] ** 2
    line = np.polyfit(time, square, 1, w=np.gradient(np.log(time)) ** 0.5 / square)
    assert 0.25 < fits["rate"] == pytest.approx(line[0])


def test_the_energy_law_allows_for_what_renewals_drop(grown):
    stored = open_run(grown)
    checks = check_laws(stored.job, stored.series)
    unaccounted = check_laws(stored.job, stored.series | {"dropped_energy": 0.0})
    assert checks["rise of the modified energy"].passed
    assert checks["change + Δt × dissipation"].passed and not unaccounted["change + Δt × dissipation"].passed


def test_von_neumann_is_not_fitted_without_the_tables(grown, tmp_path):
    shutil.copytree(grown, tmp_path / "run", ignore=shutil.ignore_patterns("grains"))
    with pytest.raises(NoFit, match="needs the tables of grains"):
        fit_von_neumann(open_study(tmp_path / "run")._members, (50, 100))


@pytest.mark.parametrize(
    ("boundaries", "slope"),
    [
        ({"energy": 0.8, "mobility": 0.5}, 0.4 * pi / 3),
        ({"energy": "if(angle < 15, 0.7, 1)"}, None),
        ({"mobility": "1 - exp(-angle)"}, None),
    ],
)
def test_theory_is_for_boundaries_that_are_all_alike(boundaries, slope):
    tables = grain_tables([32, 32], 9)
    tables["fields"]["eta"]["boundaries"] = boundaries
    job = load_job(tables)
    assert theory.von_neumann_slope(job) == pytest.approx(slope)
    hillert = theory.ripening_theory(job)
    assert [bool(x) for x in (theory.growth_exponent(job), hillert.rate, hillert.density)] == [
        bool(slope)
    ] * 3


@pytest.mark.slow
def test_the_example_keeps_von_neumanns_law_and_grows_as_the_square_root_of_time(cli, tmp_path):
    succeed(cli("run", REPOSITORY / "jobs/grain-growth.toml", "-o", tmp_path, "--quiet", timeout=1800))
    (group,) = json.loads(succeed(cli("analyze", tmp_path, "--json")).stdout)["groups"]
    assert group["topology"]["slope"] == pytest.approx(pi / 3, rel=0.05)
    assert group["topology"]["sides"] == pytest.approx(6, abs=0.02)
    assert group["fits"]["mean_grain_radius"]["exponent"] == pytest.approx(0.5, abs=0.03)
    assert not group["fits"]["mean_grain_radius"]["note"]
    assert group["fits"]["grain_count"]["exponent"] == pytest.approx(-1, abs=0.06)


@pytest.mark.slow
def test_the_mean_number_of_faces_settles(on_ranks, tmp_path):
    tables = grain_tables([80] * 3, 1000, 100) | {"analysis": {"first": 2}}
    run(on_ranks, load_job(tables, {"output.directory": tmp_path}))
    measures = open_run(tmp_path).measures
    faces = measures["mean_grain_sides"]
    assert faces[0] > 14.9
    assert all(13.3 < late < 14.2 for late in [*faces[measures["time"] > 20], grain_fits(tmp_path)["sides"]])
