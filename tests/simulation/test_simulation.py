"""The public `Simulation`."""

import subprocess

import numpy as np
import pytest
from launch import ENVIRONMENT, python
from run_helpers import run, small_job

import distpf


def follow(job):
    seen = {"each": [], "steps": [], "times": []}
    with distpf.Simulation(job) as simulation:
        simulation.add_callback(lambda s: seen["each"].append(s.row))
        simulation.add_callback(lambda s: seen["steps"].append(s.steps), steps=5)
        simulation.add_callback(lambda s: seen["times"].append(s.time), every=0.05)
        simulation.step()
        simulation.run()
        assert simulation.finished and not simulation.phi.flags.writeable
        return seen, simulation.box, simulation.phi.copy()


def test_it_gives_the_numbers_of_a_run_and_writes_nothing(on_ranks, tmp_path):
    job = small_job(tmp_path / "out")
    results = on_ranks(2, follow, job)
    assert not (tmp_path / "out").exists()
    run(on_ranks, job, 2)
    stored = distpf.open_run(tmp_path / "out")
    for seen, box, phi in results:
        assert np.array_equal(phi, stored.snapshots[-1].read(box))
        assert (seen["steps"], seen["times"]) == ([5, 10], [0.05, 0.1])
        for name, column in stored.series.items():
            assert [row[name] for row in seen["each"]] == column[1:].tolist()


def pause_twice(job):
    simulation = distpf.Simulation(job)
    simulation.add_callback(lambda s: s.stop() if s.comm.rank == 1 else None, times=[0.0123])
    times = []
    for until in (None, 0.0777, 0.05, 5):
        simulation.run(until)
        times.append(simulation.time)
    with pytest.raises(distpf.DistpfError, match="finished"):
        simulation.step()
    return times


def test_one_rank_can_stop_all_and_the_run_can_go_on(on_ranks, tmp_path):
    assert on_ranks(2, pause_twice, small_job(tmp_path)) == [[0.0123, 0.0777, 0.0777, 0.1]] * 2


def misuse(job):
    with pytest.raises(distpf.InputError, match="load_job"):
        distpf.Simulation("job.toml")
    with distpf.Simulation(job) as simulation:
        for bad in (
            {"every": 0},
            {"every": "1"},
            {"steps": 1.5},
            {"times": [np.nan]},
            {"every": 1, "steps": 1},
        ):
            with pytest.raises(distpf.InputError):
                simulation.add_callback(print, **bad)
    with pytest.raises(distpf.DistpfError, match="closed"):
        simulation.run()


def test_misuse_is_explained(on_ranks, tmp_path):
    on_ranks(1, misuse, small_job(tmp_path))


def abandon_many(job):
    import gc
    import weakref

    fields = []
    for _ in range(4):
        simulation = distpf.Simulation(job)
        simulation.step()
        fields.append(weakref.ref(simulation.phi.base))
        del simulation
        gc.collect()
    return [field() is None for field in fields]


def test_abandoned_simulations_give_their_memory_back(on_ranks, tmp_path):
    job = small_job(tmp_path, {"solver.method": "multigrid"})
    assert [freed[:3] for freed in on_ranks(2, abandon_many, job)] == [[True] * 3] * 2


@pytest.mark.parametrize(
    ("ending", "code"), [("", 0), ("simulation.run() if simulation.comm.rank else 1/0", 1)]
)
def test_a_script_exits_without_closing_and_without_hanging(tmp_path, ending, code):
    tables = small_job(tmp_path, {"solver.method": "multigrid"}).tables()
    script = f"""
import distpf, distpf.job
simulation = distpf.Simulation(distpf.job.job_from_dict({tables}))
simulation.step()
{ending}
"""
    result = subprocess.run(python("-c", script, ranks=2), env=ENVIRONMENT, capture_output=True, timeout=120)
    assert result.returncode == code, result.stderr
    assert (b"ZeroDivisionError" in result.stderr) == bool(code)
