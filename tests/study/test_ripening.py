"""Ripening: the theory against the mean-field equations that it comes from, and the fits on real runs."""

import csv
import io
from dataclasses import replace
from math import pi

import numpy as np
import pytest
from launch import REPOSITORY
from scipy.integrate import quad
from studies import DROPS, succeed

import distpf
from distpf.grid.cells import Space
from distpf.job import dump_job, load_sweep
from distpf.study import tables, theory
from distpf.study.groups import group_by_seed
from distpf.study.growth import COUNT, DROPLETS, RADIUS, NoFit
from distpf.study.members import find_members
from distpf.study.ripening import fit_rate, kolmogorov_distance, pooled
from distpf.study.windows import cluster_window, require_clusters

TIMES = 10 ** (np.arange(10, 41) / 10)


def theory_of(equation, d, **model):
    grid = {"cells": [8] * d, "size": 1}
    model = {"equation": equation, "gamma1": 0.5, "gamma2": 1, "mobility": 3, **model}
    return theory.ripening_theory(distpf.load_job({"grid": grid, "model": model, "time": {"end": 1}}))


@pytest.mark.parametrize(("equation", "d"), [("allen-cahn", 2), ("allen-cahn", 3), ("cahn-hilliard", 3)])
def test_the_mean_field_equations_keep_each_density_and_grow_at_its_rate(equation, d):
    """dR/dt = c R^(2 − p) (1/Rc − 1/R), with the Rc that keeps the volume."""
    law = theory_of(equation, d, constraint="lagrange" if equation == "allen-cahn" else "none")
    moments = [quad(lambda u, n=n: u**n * law.density(np.array(u)), 0, 2.25)[0] for n in (0, 1)]
    assert moments == pytest.approx([1, 1], abs=1e-6)

    u, p, c = np.linspace(0, 2.25, 20001), law.power, 2 * 3 * 0.5 * (d - 1)
    radii = np.interp((np.arange(5000) + 0.5) / 5000, np.cumsum(law.density(u)) * u[1], u)
    times, means = np.linspace(0, 2 / c, 401), []
    for _ in times:
        means.append(radii.mean())
        critical = (radii ** (d - p)).sum() / (radii ** (d - p + 1)).sum()
        powers = radii**p + times[1] * p * c * (radii * critical - 1)
        radii = powers[powers > 0] ** (1 / p)
    rate, *_ = fit_rate([{"time": times, RADIUS: np.array(means)}], p, (0.5 / c, 2 / c))
    assert rate == pytest.approx(law.rate or 4 / 9 * c, rel=0.02)
    assert radii.size < 2700
    assert kolmogorov_distance(pooled([np.array([radii, np.ones_like(radii)])], (0, 1)), law.density) < 0.01


def test_the_distance_of_equal_droplets_and_where_no_theory_applies():
    wagner = theory_of("allen-cahn", 2, constraint="lagrange").density
    equal = pooled([np.array([[3.0], [2]]), np.array([[5.0], [0.5]])], (0, 1))
    assert kolmogorov_distance(equal, wagner) == pytest.approx(4 * np.exp(-2), abs=1e-6)  # the share above 1
    with pytest.raises(NoFit, match="do not ripen"):
        theory_of("allen-cahn", 2)
    assert (
        theory_of("cahn-hilliard", 2).density is theory_of("cahn-hilliard", 3, mobility="phi").density is None
    )


def test_the_interval_of_the_rate_is_students():
    rates = np.array([0.45, 0.5, 0.52, 0.57])
    rate, intercept, interval, _ = fit_rate(
        [{"time": TIMES, RADIUS: (100 + rate * TIMES) ** (1 / 3)} for rate in rates], 3, (20, 5000)
    )
    margin = 3.182446 * rates.std(ddof=1) / 2
    assert (rate, intercept, *interval) == pytest.approx((0.51, 100, 0.51 - margin, 0.51 + margin))


def test_the_window_keeps_to_many_separate_droplets():
    seed = {"time": TIMES, COUNT: 3e4 / TIMES, "spanning_clusters": TIMES < 30, "droplets_above": TIMES > 0}
    window, doubts = cluster_window([seed], (10, 1e4), DROPLETS, narrow=True)
    assert (window, doubts) == (pytest.approx((10**1.5, 10**3.4)), [])
    window, doubts = cluster_window([seed], (10, 1e4), DROPLETS, narrow=False)
    assert sorted(doubts) == [
        "a run has under 10 droplets at t = 3.16e+03",
        "clusters span the box at t = 10",
    ]
    for change, reason in [
        ({COUNT: 500 / TIMES}, "under 10 droplets.*larger box"),
        ({"spanning_clusters": TIMES < 1000}, "clusters span the box at"),
        ({"droplets_above": np.arange(TIMES.size) // 4 % 2}, "not all of one phase"),
    ]:
        with pytest.raises(NoFit, match=reason):
            cluster_window([seed | change], (10, 1e4), DROPLETS, narrow=True)
    require_clusters([seed], (10, 1e4), DROPLETS)
    with pytest.raises(NoFit, match="more unequal mixture"):
        require_clusters([seed], (10, 50), DROPLETS)


def test_a_real_run_gives_k_the_exponents_and_the_distribution(drops):
    (group,) = group_by_seed(find_members([drops]), (4, 60))
    rows = {
        row["length"]: row for row in csv.DictReader(io.StringIO(tables.as_csv(tables.fit_rows([group]))))
    }
    assert [float(rows[name]["theory"]) for name in (RADIUS, COUNT)] == [0.5, -1]
    assert float(rows[RADIUS]["rate"]) == group.ripening.rate > 0
    assert (rows[RADIUS]["power"], float(rows[RADIUS]["rate_theory"])) == ("2", DROPS["model"]["gamma1"])
    assert "the domains feel the box" in rows[RADIUS]["note"]
    text = tables.as_text([group], with_measures=False)
    assert f"{group.ripening.distance:.3f} from Wagner" in text and "do not trust any fit" in text

    run, sizes = distpf.open_run(drops), group.ripening.sizes
    assert sizes.counts.sum() == run.measures[COUNT][run.measures["time"] >= sizes.window[0]].sum()
    assert np.average(sizes.scaled, weights=sizes.counts) == pytest.approx(1)
    area = run.measures[COUNT][-1] * pi * run.measures[RADIUS][-1] ** 2
    assert (
        group.ripening.fraction
        == (run.snapshots[-1].read() < 0.5).mean()
        == pytest.approx(area / 96**2, rel=0.2)
    )


def test_one_dimension_gets_no_exponent_even_in_a_chosen_window(drops):
    (member,) = find_members([drops])
    member.run.job = member.run.job.replace({"grid.cells": [96, 1]})
    (group,) = group_by_seed([member], (4, 60))
    assert tables.readable_fits([group]) == ([], [f"AC-L1-SAV: {group.ripening}"])
    assert "logarithm" in str(group.ripening)


def test_groups_sort_by_value(drops):
    members = []
    for mobility in (10.0, 1e-17, 0.25, 2e-18, 0.5, "1 + phi"):
        members += find_members([drops])
        members[-1].run.job = members[-1].run.job.replace({"model.mobility": mobility})
    found = [group.job.model.mobility for group in group_by_seed(members)]
    assert found == [2e-18, 1e-17, 0.25, 0.5, 10.0, "1 + phi"]


@pytest.mark.parametrize("name", ["=1+1", "+a", "-2+3", "@SUM(1)", " =1", "\t=1", 'a;=1,"b"\r=2'])
def test_names_stay_text_in_csv(drops, name):
    members = [replace(member, name=name) for member in find_members([drops])]
    text = tables.as_csv([{**row, "number": -1.5} for row in tables.measure_rows(group_by_seed(members))])
    row = next(csv.DictReader(io.StringIO(text, newline="")))
    assert (row["run"], row["number"]) == (name if name[0] == "a" else f"'{name}", "-1.5")
    assert all(line[0] in "'\"" for line in text.split("\n")[1:-1])


@pytest.mark.slow
def test_the_study_of_dilute_allen_cahn_follows_wagner(cli, tmp_path):
    job = REPOSITORY / "jobs/ripening.toml"
    for member in load_sweep(job, {"output.directory": tmp_path}):
        if member.job.model.equation == "allen-cahn":
            (tmp_path / "member.toml").write_text(dump_job(member.job))
            succeed(cli("run", "member.toml", "--quiet", timeout=900))
    (group,) = group_by_seed(find_members([tmp_path]))
    law = group.ripening
    assert law.distance < 0.05
    assert law.rate == pytest.approx(law.theory.rate, rel=0.15)
    start = pooled([member.distributions(0).droplets(Space(2)) for member in group.members], (0, 0))
    assert kolmogorov_distance(start, law.theory.density) > 0.2
