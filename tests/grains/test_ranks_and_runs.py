"""A sparse family on any number of ranks, in a run directory, and from Python."""

import shutil

import h5py
import numpy as np
import pytest
from polycrystals import READ_SHOCKLEY, grow, polycrystal, write_orientations
from stepping import whole_and_resumed

import distpf
from distpf.job.loading import dump_job

SOLUTE = {
    "model.potential": polycrystal().model.potential + " + 2*c^2 - c*(sum(eta^2)^2 - sum(eta^4))",
    "fields.c": {
        "equation": "cahn-hilliard",
        "gamma1": 0.2,
        "initial": {"kind": "random", "mean": 0.2, "amplitude": 0.01},
    },
    "fields.eta.gamma1": 1.0,
}
TEXTURED = {"fields.eta.boundaries": READ_SHOCKLEY, "fields.eta.initial.texture": {"spread": 10.0}}
JOBS = {
    "plain": polycrystal((43, 30), 14, 15.0),
    "cut along x": polycrystal((45, 3), 5, 15.0),  # so that ranks share strips
    "textured": polycrystal((21, 19), 8, 10.0, {**TEXTURED, "grid.boundary": ["no-flux", "periodic"]}),
    "long": polycrystal((2999, 3), 300, 2.0),  # and their blocks of cells begin within strips
    "3D": polycrystal((19, 13, 11), 9, 5.0),
    "1D": polycrystal((70,), 6, 15.0),
    "solute in a shape": polycrystal(
        (29, 22), 6, 5.0, {**SOLUTE, "grid.inside": "(x - 12)^2 + (y - 9)^2 - 20"}
    ),
}
FEW = {("plain", 2), ("plain", 3), ("cut along x", 4), ("textured", 3)}


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        pytest.param(name, ranks, marks=[] if (name, ranks) in FEW else pytest.mark.slow)
        for name in JOBS
        for ranks in (2, 3, 4)
    ],
)
def test_ranks_agree(on_ranks, name, ranks):
    job = JOBS[name].replace({"time.step": 0.05, "solver.rtol": 1e-12})
    one, several = (on_ranks(n, grow, job, 14)[0] for n in (1, ranks))
    assert np.array_equal(one.entries_per_cell, several.entries_per_cell)
    assert several.energy == pytest.approx(one.energy, rel=1e-11)
    for field, values in one.last.items():
        np.testing.assert_allclose(several.last[field], values, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", ["plain", "cut along x"])
def test_ranks_choose_the_same_steps(on_ranks, name):
    one, four = (on_ranks(n, grow, JOBS[name])[0] for n in (1, 4))
    assert four.time == pytest.approx(one.time, rel=1e-5) and four.energy == pytest.approx(
        one.energy, rel=1e-6
    )


def stopped_and_whole(job):
    """The series of a run that is stopped in the thick of it, and of one that is not."""
    whole, job = (
        distpf.run(job, quiet=True),
        job.replace({"output.directory": job.output.directory / "stopped"}),
    )
    for end in job.output.times:
        distpf.run(job.replace({"time.end": end}), quiet=True)
    return dict(whole.series), dict(distpf.run(job, quiet=True).series)


@pytest.mark.parametrize(
    ("name", "ranks"),
    [("textured", 1), ("cut along x", 2), pytest.param("solute in a shape", 2, marks=pytest.mark.slow)],
)
def test_resuming_is_bit_for_bit(on_ranks, tmp_path, name, ranks):
    job = JOBS[name].replace({"output.times": [0.5, 2.0, 4.0], "time.max_step": 0.5})
    for place, trial in enumerate((whole_and_resumed, stopped_and_whole)):
        whole, resumed = on_ranks(ranks, trial, job.replace({"output.directory": tmp_path / str(place)}))[0]
        assert all(np.array_equal(whole[column], resumed[column]) for column in whole)


def run_quietly(job, initial=None):
    return distpf.run(job, initial=initial, quiet=True).series["energy"][-1]


@pytest.mark.parametrize(
    ("name", "first", "then"), [("plain", 2, 3), ("cut along x", 3, 1), ("cut along x", 1, 4)]
)
def test_a_run_goes_on_with_other_ranks(on_ranks, tmp_path, name, first, then):
    job = JOBS[name].replace({"time.step": 0.1, "solver.rtol": 1e-12, "output.directory": tmp_path})
    on_ranks(first, run_quietly, job.replace({"time.end": 5.0}))
    on_ranks(then, run_quietly, job)
    whole, series = on_ranks(1, grow, job)[0], distpf.open_run(tmp_path).series
    assert np.array_equal(series["entries_per_cell"], whole.entries_per_cell)
    assert series["energy"] == pytest.approx(whole.energy, rel=1e-11)


def test_a_run_from_a_map_keeps_its_numbers_and_stands_alone(cli, tmp_path):
    numbers = np.repeat(np.repeat([[0, 7, 2**31 - 1], [12, 900, 5]], 12, axis=0), 9, axis=1)
    numbers[0, 0] = -1
    np.save(tmp_path / "map.npy", numbers)
    table = "".join(f"{n};{7 * k},5;3;{k}\n" for k, n in enumerate(np.unique(numbers)[1:]))
    (tmp_path / "euler.csv").write_text(table)
    start = {"path": tmp_path / "map.npy", "orientations": tmp_path / "euler.csv"}
    job = polycrystal((27, 24), 1, 2.0, {"fields.eta.initial": start, "fields.eta.boundaries": READ_SHOCKLEY})
    (tmp_path / "job.toml").write_text(dump_job(job.replace({"output.directory": "first"})))
    assert "grains on 27 x 24 cells" in cli("check", "job.toml").stdout
    assert cli("run", "job.toml").returncode == 0

    (tmp_path / "euler.csv").write_text(table.replace(";3;", ";4;"))
    assert "orientations holds another table" in cli("run", "job.toml", "--set", "time.end=3").stderr
    for name in ("map.npy", "euler.csv"):
        (tmp_path / name).unlink()
    shutil.move(tmp_path / "first", tmp_path / "moved")
    assert cli("run", "moved/job.toml", "--set", "time.end=3", ranks=2).returncode == 0

    run = distpf.open_run(tmp_path / "moved")
    first, last = run.snapshots[0], run.snapshots[-1]
    assert last.fields == ("eta_grain", "eta_square_sum") and last.time == 3
    assert np.array_equal(first.read(field="eta_grain"), numbers)
    assert set(last.read(field="eta_grain").flat) == set(numbers.flat) - {-1}
    assert all(f":/{name}<" in (run.directory / "run.xdmf").read_text() for name in last.fields)
    with h5py.File(max((run.directory / "checkpoints").iterdir())) as file:
        assert file["fields/eta:phi"].size == 8 * file["fields/eta:grain"].size


def test_a_run_starts_from_an_array_of_numbers(on_ranks, tmp_path):
    numbers = np.arange(6).reshape(2, 3).repeat(10, axis=0).repeat(9, axis=1)
    job = polycrystal((27, 20), 1, 2.0, {**TEXTURED, "output.directory": tmp_path})
    energy = on_ranks(2, run_quietly, job, numbers)[0]
    assert energy == pytest.approx(on_ranks(1, grow, job, initial=numbers)[0].energy[-1], rel=1e-6)
    assert on_ranks(1, run_quietly, job.replace({"time.end": 3.0}), numbers)[0] < energy
    with pytest.raises(AssertionError, match=r"InputError: .*another eta"):
        on_ranks(1, run_quietly, job.replace({"time.end": 4.0}), numbers[::-1])


def updated(job, settings):
    with distpf.Simulation(job) as simulation:
        simulation.run(until=5.0)
        before = simulation.fields["eta_square_sum"].copy()
        simulation.update(settings)
        assert np.array_equal(simulation.fields["eta_square_sum"], before)
        simulation.run()
        return simulation.row["energy"]


@pytest.mark.parametrize("settings", [{"time.end": 25.0}, {"fields.eta.mobility": 2.0}])
def test_a_simulation_is_updated(on_ranks, settings):
    """Twice the mobility for the last ten units of time is as good as ten units more."""
    longer = on_ranks(1, grow, JOBS["plain"].replace({"time.end": 25.0}))[0]
    assert on_ranks(2, updated, JOBS["plain"], settings)[0] == pytest.approx(longer.energy[-1], rel=3e-4)


def test_it_comes_to_rest(on_ranks):
    result = on_ranks(1, grow, polycrystal((20, 20), 3, 1e5, {"time.steady": 1e-6}))[0]
    assert result.time[-1] < 1e4 and result.dissipation[-1] < 1e-9 and len(result.time) < 1500


def test_a_sweep_goes_through_the_queue(cli, tmp_path):
    angles = write_orientations(tmp_path / "euler.csv", 9.0 * np.arange(24).reshape(8, 3))
    job = polycrystal((21, 19), 8, 2.0, {"fields.eta.initial.orientations": angles})
    sweep = '\n[sweep]\n"fields.eta.boundaries.mobility" = [1, "angle/100"]\n'
    (tmp_path / "job.toml").write_text(dump_job(job) + sweep)
    queue = {"DISTPF_QUEUE": str(tmp_path / "queue")}
    assert cli("submit", "job.toml", env=queue).returncode == 0
    (tmp_path / "euler.csv").unlink()
    assert cli("worker", "--until-empty", env=queue).returncode == 0
    runs = [distpf.open_run(path.parent) for path in sorted(tmp_path.glob("runs/*/*/job.toml"))]
    assert [run.status["state"] for run in runs] == ["finished"] * 2
    assert runs[0].series["energy"][-1] < runs[1].series["energy"][-1]
