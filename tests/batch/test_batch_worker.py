"""Real workers, launching real runs."""

import re
import subprocess
from pathlib import Path

import pytest
from batch_helpers import ENDLESS, LONG, NEGATIVE_RADICAND, paused, results, wait_until

from distpf import open_run

SWEEP = f"""
[[sweep.cases]]
name = "long"
"grid.cells" = {LONG["grid.cells"]}
"time.end" = {LONG["time.end"]}
"batch.priority" = 1

[sweep]
"batch.ranks" = [2, 1]
""" + "".join(f'[[sweep.cases]]\n"initial.seed" = {seed}\n' for seed in range(1, 6))


def check_against_direct_runs(service):
    rows = service.rows()
    assert [(row["state"], row["progress"]) for row in rows] == [("finished", 1)] * 12
    for ranks in (1, 2):
        service.direct("job.toml", "--set", f"batch.ranks={ranks}", "-o", "direct", ranks=ranks)
    for row in rows:
        directory = Path(row["directory"])
        assert open_run(directory).status["ranks"] == row["ranks"]
        assert results(directory) == results(service.folder / "direct" / directory.name)
    return [row["launches"] for row in rows]


def test_a_sweep_survives_the_death_of_its_worker_and_of_a_run_and_is_shared_by_two_workers(service):
    service("submit", service.job(extra=SWEEP))
    doomed = service.start("worker", "--cores", "2")
    ranks = service.wait_for_steps(1)
    with paused(ranks):
        doomed.kill()
        doomed.wait(30)
        workers = [service.start("worker", "--cores", "2", "--until-empty") for _ in range(2)]
        wait_until(lambda: "adopted" in "".join(map(service.output, workers)))
        wait_until(lambda: "started" in "".join(map(service.output, workers)))
        ranks[-1].kill()

    assert [worker.wait(600) for worker in workers] == [0, 0]
    assert "".join(map(service.output, workers)).count("adopted") == 1
    assert all("started" in service.output(worker) for worker in workers)
    assert check_against_direct_runs(service) == [2] + [1] * 11
    assert re.search(r"resume +from step [1-9]", service.log(1))


@pytest.mark.slow
def test_an_undisturbed_sweep_equals_direct_runs(service):
    service("submit", service.job(extra=SWEEP))
    service("worker", "--cores", "2", "--until-empty")
    assert check_against_direct_runs(service) == [1] * 12


def test_priority_goes_first_and_hopeless_jobs_are_not_retried(service):
    service("submit", service.job("large"), "--ranks", "2")
    service(
        "submit", service.job("input"), "--set", "initial.kind=formula", "--set", "initial.formula=1/(x-x)"
    )
    service("submit", service.job("numerical"), "--priority", "1", *NEGATIVE_RADICAND)
    worker = service("worker", "--cores", "1", "--until-empty")

    assert re.findall(r"job (\d) \w+: started", worker.stderr) == ["3", "2"]
    assert "need a worker with --cores 2" in worker.stderr
    rows = service.rows()
    assert [(row["state"], row["launches"]) for row in rows] == [("queued", 0), ("failed", 1), ("failed", 1)]
    assert "initial.formula" in rows[1]["reason"]
    assert open_run(rows[2]["directory"]).status["failure"] == "numerical"


def test_crashes_are_retried_a_bounded_number_of_times_and_leave_no_rank_behind(service):
    service("submit", service.job(), *ENDLESS, "--set", "batch.retries=1")
    worker = service.start("worker", "--cores", "1", "--until-empty")
    ranks = service.wait_for_steps(1)
    with paused(ranks):  # so that only the worker can end them
        for launcher in set(service.processes(1)) - set(ranks):
            launcher.kill()
        wait_until(lambda: service.log(1).count("== ") == 2)
    wait_until(lambda: not set(ranks) & set(service.processes(1)))
    service.wait_for_steps(1)[0].kill()

    assert worker.wait(240) == 0
    (row,) = service.rows()
    assert (row["state"], row["launches"]) == ("failed", 2)
    assert "no retry left" in row["reason"]


def test_cancelling_retrying_and_stopping_the_worker_all_keep_the_work_done(service):
    def checkpointed_step():
        status = open_run(service.folder / "runs/job").status
        assert (status["state"], status["checkpoint_step"]) == ("stopped", status["step"])
        return status["step"]

    worker = service.start("worker", "--cores", "2")
    wait_until(lambda: "working on" in service.output(worker))
    assert service("submit", service.job(), *ENDLESS, "--ranks", "2").stderr == ""
    follower = service.start("logs", "-f", "1")
    service.wait_for_steps(1)
    row = wait_until(lambda: (row := service.rows()[0])["seconds_left"] and row)
    assert row["state"] == "running"
    assert 0 < row["progress"] < 1

    assert service("cancel", "1").stdout == "job 1 job: cancelled\n"
    first = checkpointed_step()
    assert follower.wait(60) == 0
    assert service.output(follower).endswith(service("logs", "1").stdout)

    service("retry", "1")
    service.wait_for_steps(1)
    worker.terminate()
    assert worker.wait(240) == 0
    assert f"from step {first:,}" in service.log(1)
    assert checkpointed_step() >= first
    assert service.states() == ["queued"]


def test_cancel_uses_force_on_a_run_that_hangs_and_needs_no_worker(service):
    service("submit", service.job(), *ENDLESS)
    worker = service.start("worker", "--cores", "1")
    with paused(service.wait_for_steps(1)):
        worker.kill()
        service("cancel", "1", "--grace", "0.3")
        wait_until(lambda: not service.processes(1))
    assert service.states() == ["cancelled"]


def test_a_live_run_is_seen_from_a_node_to_which_flock_does_not_reach(service):
    """Only the file system is imitated: as on GPFS, no flock stands in the other node's way."""
    source = "int flock(int descriptor, int operation) { return 0; }"
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-o", "local-flock.so", "-"]
    subprocess.run(build, input=source, text=True, check=True, timeout=120)
    service("submit", service.job(), *ENDLESS)
    service("submit", service.job("next"), *ENDLESS)
    service.start("worker", "--cores", "1")
    service.wait_for_steps(1)

    service.environment = {"LD_PRELOAD": str(service.folder / "local-flock.so")}
    listing = service("queue")
    assert (service.entry(1).state, listing.stderr) == ("running", "")  # the worker is seen too
    assert service("cancel", "1-2").stdout.count(": cancelled") == 2
    assert open_run(service.folder / "runs/job").status["state"] == "stopped"


def test_a_wall_limit_sends_a_job_round_again_but_distpf_stop_holds_it(service):
    service("submit", service.job("limited"), "--set", "time.wall_limit=1e-3", "--set", "time.end=0.02")
    service("submit", service.job("held"), *ENDLESS)
    worker = service.start("worker", "--cores", "2", "--until-empty")
    service.wait_for_steps(2)
    service("stop", "runs/held")
    assert worker.wait(240) == 0
    assert [(row["state"], row["launches"]) for row in service.rows()] == [("finished", 2), ("stopped", 1)]
