"""Measures during real runs, and `analyze`, `plot` and `report` on them."""

import csv
import io
import json
import shutil
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
from launch import ENVIRONMENT, command
from PIL import Image

from distpf import open_run
from distpf.storage.measures import read_distributions

JOB = """
grid = {cells = [48, 40], size = [48, 40], boundary = "periodic"}
model = {equation = "allen-cahn", constraint = "lagrange", gamma1 = 0.5, gamma2 = 1}
initial = {kind = "random", mean = 0.5, amplitude = 0.3, seed = 1}
time = {end = 20, step = 0.1}
output = {every = 4}
"""
SWEEP = f"""{JOB}
[analysis]
[sweep]
"initial.seed" = [1, 2, 3]
"model.mobility" = [1, 2]
"""
FIGURES = ["snapshots", "length", "structure", "sizes", "energy", "volume", "dissipation", "step"]


def succeed(result):
    assert result.returncode == 0, result.stderr
    assert "Warning" not in result.stderr
    return result


def assert_same_measures(found, expected, rtol=0):
    assert list(found) == list(expected)
    for name, column in expected.items():
        np.testing.assert_allclose(np.array(found[name], float), column, rtol=rtol, err_msg=name)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Read-only for the tests. Its path has markup, and what matplotlib would take for mathematics."""
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "<i>&.toml").write_text(SWEEP)
    directory = folder / "<b>x</b> $\\frac$"
    arguments = command("run", folder / "<i>&.toml", "-o", directory, "--quiet")
    subprocess.run(arguments, env=ENVIRONMENT, check=True, timeout=300)
    return directory


@pytest.fixture(scope="module")
def member(sweep):
    return sweep / "seed-1_mobility-1"


def test_a_run_measures_the_first_step_to_reach_each_mark(member):
    run = open_run(member)
    marks = np.append(0.01 * 10 ** (np.arange(34) / 10), [0, 20])
    steps = np.unique(np.ceil(marks / 0.1 - 1e-9))
    assert run.measures["step"].tolist() == steps.tolist()
    assert run.measures["time"].tolist() == run.series["time"][run.measures["step"]].tolist()

    with h5py.File(member / "measures" / f"{len(steps) - 1:06d}.h5") as file:
        assert (file.attrs["format_version"], file.attrs["time"]) == (1, 20)
        assert file["structure_factor"].dims[0][0].name == "/wavenumber"
        volume = file["droplet_volume"][:] @ file["droplet_multiplicity"][:]
    assert volume == (run.snapshots[-1].read() > 0.5).sum()
    assert len(list((member / "measures").iterdir())) == len(steps)


def test_measures_survive_a_crash_and_a_change_of_ranks(cli, tmp_path, member):
    (tmp_path / "job.toml").write_text(f"{JOB}\n[analysis]\nfirst = 0.01")
    succeed(cli("run", "job.toml", "-o", "run", "--set", "time.end=10"))
    # What a kill leaves: rows and files from beyond the checkpoint, a torn row, and half a file.
    run = tmp_path / "run"
    (run / "measures.csv").write_text((member / "measures.csv").read_text()[:-30])
    shutil.copytree(member / "measures", run / "measures", dirs_exist_ok=True)
    shutil.copy(run / "measures/000000.h5", run / "measures/000099.h5")
    (run / "measures/.000100.h5.1.partial").write_text("half")

    succeed(cli("run", "job.toml", "-o", "run", ranks=3))
    assert_same_measures(open_run(run).measures, open_run(member).measures, rtol=1e-8)
    assert sorted(path.name for path in (run / "measures").iterdir()) == sorted(
        path.name for path in (member / "measures").iterdir()
    )


def test_snapshots_give_the_same_measures_on_any_ranks(cli, tmp_path, member):
    (tmp_path / "job.toml").write_text(JOB)
    succeed(cli("run", "job.toml", "-o", "run", "--set", "time.end=8"))
    assert "measuring 3 snapshots" in succeed(cli("analyze", "run")).stderr
    succeed(cli("run", "job.toml", "-o", "run"))
    (tmp_path / "run/snapshots/000001.h5").unlink()  # its measures must outlive it
    added = succeed(cli("analyze", "run", ranks=2))
    assert added.stderr.count("measuring 3 snapshots") == added.stdout.count("droplet_count") == 1

    run, during = open_run(tmp_path / "run"), open_run(member).measures
    assert run.measures["time"].tolist() == [0, 4, 8, 12, 16, 20]
    both = np.isin(run.measures["step"], during["step"]), np.isin(during["step"], run.measures["step"])
    assert both[0].sum() == 4
    assert_same_measures(
        {name: column[both[0]] for name, column in run.measures.items()},
        {name: column[both[1]] for name, column in during.items()},
        rtol=1e-9,
    )

    stored = (member / "measures.csv").read_bytes()
    anew = succeed(cli("analyze", member, "--set", "analysis.threshold=0.9", "--json"))
    measures = json.loads(anew.stdout)["groups"][0]["runs"][0]["measures"]
    assert measures["variance"] == pytest.approx(run.measures["variance"].tolist())
    assert measures["interface_length_scale"][0] is None  # the noise does not reach 0.9
    assert (member / "measures.csv").read_bytes() == stored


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
    from distpf.study.groups import find_members, group_by_seed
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
        (["analyze", "{sweep}", "--set", "model.gamma1=2"], "only analysis.threshold"),
    ],
)
def test_bad_input_is_explained(cli, sweep, arguments, message):
    result = cli(*(argument.format(sweep=sweep) for argument in arguments))
    assert result.returncode == 2
    assert message in result.stderr and "Traceback" not in result.stderr


def test_newer_measures_are_refused_once_by_name(cli, tmp_path, member):
    shutil.copytree(member, tmp_path / "run")
    with h5py.File(tmp_path / "run/measures/000000.h5", "r+") as file:
        file.attrs["format_version"] = 2
    result = cli("analyze", "run", ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("000000.h5 has format version 2") == 1


def test_plot_draws_every_figure_without_a_display_or_mpi(tmp_path, sweep, member):
    shutil.copytree(member, copy := tmp_path / "$\\frac$")  # a repeat, so that it is labelled by its path
    script = "import sys, distpf.cli as c; c.cli(standalone_mode=False); exit('mpi4py.MPI' in sys.modules)"
    arguments = [sys.executable, "-c", script, "plot", sweep, copy, "--window", "4", "20"]
    environment = {**ENVIRONMENT, "DISPLAY": "", "MPLBACKEND": "TkAgg"}
    succeed(
        subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    )
    for name in FIGURES:
        pixels = np.asarray(Image.open(tmp_path / f"plots/{name}.png").convert("RGB")).astype(int)
        assert (np.ptp(pixels, axis=2) > 60).sum() > 300, f"{name} has no coloured data"
        assert all((edge == 255).all() for edge in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1])), name
    assert Image.open(tmp_path / "plots/animation.gif").n_frames == 6


@pytest.mark.parametrize("cells", [[5000], [6, 1100, 4]])
def test_the_montage_reads_thinned_slices_with_the_right_axes(cli, tmp_path, cells):
    from distpf.figures.fields import montage
    from distpf.study.groups import find_members, group_by_seed

    (tmp_path / "job.toml").write_text(JOB)
    formula = "x" if len(cells) == 1 else "(x + 2*y + 4*z)/7"
    settings = [f"grid.cells={cells}", "grid.size=1", "initial.kind=formula", f"initial.formula={formula}"]
    succeed(cli("run", "job.toml", "-o", "run", *(f"--set={s}" for s in [*settings, "time.end=0.1"])))
    panels = montage(group_by_seed(find_members([tmp_path / "run"]))).axes
    if len(cells) == 1:
        x, phi = panels[0].lines[0].get_data()
        assert len(x) == 2500 and phi == pytest.approx(x)
    else:
        xy, xz, yz = (panel.images[0].get_array() for panel in panels[::2])
        assert (xy.shape, xz.shape, yz.shape) == ((367, 6), (4, 6), (4, 367))
        assert 7 * xy[0, 0] == pytest.approx(0.5 / 6 + 2 * 1.5 / 1100 + 4 * 2.5 / 4)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def test_the_report_is_self_contained_and_names_stay_text(cli, tmp_path, sweep, member):
    succeed(cli("report", sweep, "-o", "out/report.html", "--no-animation"))
    page = Page((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert not {"b", "i", "script", "link", "a"} & {tag for tag, _ in page.tags}
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert [image["alt"] for image in images] == FIGURES
    assert all(image["src"].startswith("data:image/png;base64,") for image in images)
    assert {str(sweep), str(member), "<i>&", "model.mobility", "1, 2, 3"} <= set(page.texts)
    assert any("petsc" in text for text in page.texts)
    assert sum(text.startswith("✓") for text in page.texts) >= 3 * 6  # both energy laws and the volume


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


@pytest.mark.slow
def test_measures_survive_sigkill_at_random_moments(cli, tmp_path):
    """Every step is measured, so that many of the kills fall inside a write."""
    job = JOB.replace("end = 20", "end = 300")
    (tmp_path / "job.toml").write_text(f"{job}\ncheckpoint = {{every = 0.2}}\nanalysis = {{every = 0.1}}")
    succeed(cli("run", "job.toml", "-o", "whole", timeout=600))

    table, random = tmp_path / "killed/measures.csv", np.random.default_rng(1)
    for share in np.sort(random.uniform(0.02, 0.9, 10)):
        size, deadline = share * (tmp_path / "whole/measures.csv").stat().st_size, time.monotonic() + 120
        with subprocess.Popen(
            command("run", "job.toml", "-o", "killed", "-q"), cwd=tmp_path, env=ENVIRONMENT
        ) as run:
            while time.monotonic() < deadline and not (table.exists() and table.stat().st_size > size):
                time.sleep(0.01)
            run.kill()
        assert run.returncode == -signal.SIGKILL
    succeed(cli("run", "job.toml", "-o", "killed", timeout=600))

    assert table.read_bytes() == (tmp_path / "whole/measures.csv").read_bytes()
    assert len(list((tmp_path / "killed/measures").iterdir())) == 3001
    for row in range(3001):
        for found, expected in zip(
            *(read_distributions(tmp_path / n, row) for n in ("killed", "whole")), strict=True
        ):
            assert found.tolist() == expected.tolist()
