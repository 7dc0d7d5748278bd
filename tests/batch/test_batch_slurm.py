"""Against a real Slurm. Each test starts its own, since it takes about a second."""

import re
from contextlib import contextmanager

import pytest
from batch_helpers import AS_LONG, ENDLESS, NEGATIVE_RADICAND, paused, results, wait_until
from slurm_cluster import running_cluster

from distpf import open_run

SLURM = ("--backend", "slurm")
AWKWARD = """a 'b' "c" $(touch oops) `touch oops`; #é %j"""


@contextmanager
def slurm_for(service):
    with running_cluster() as cluster:
        service.environment |= cluster.environment
        yield cluster


def wait_until_idle(cluster, service):
    wait_until(lambda: not cluster.call("squeue", "--noheader"), explain=lambda: service.log(1))


def test_a_run_is_warned_of_its_limit_and_finishes_in_a_new_allocation(service):
    # Slurm sends warnings every 30 s from its own start. With this margin the first one is due.
    job = service.job(extra='[batch]\nranks = 2\ntime = "3m"\nmargin = "179s"\nretries = 0')
    service.direct(job, *AS_LONG, "-o", "direct", ranks=2)
    with slurm_for(service) as cluster:
        service("submit", job, *SLURM, *AS_LONG)
        with paused(service.wait_for_steps(1)):
            wait_until(lambda: "time limit is near" in service.log(1), explain=lambda: service.log(1))
        wait_until_idle(cluster, service)
        (row,) = service.rows()
        restarts = int(cluster.field(row["slurm_job"], "RestartCnt"))

    assert (row["state"], row["launches"]) == ("finished", restarts + 1), service.log(1)
    assert restarts >= 1
    assert "stopped by SIGUSR1" in service.log(1)
    assert re.search(r"resume +from step [1-9]", service.log(1))
    assert results(service.folder / "runs/job") == results(service.folder / "direct")


def test_submit_queue_logs_cancel_and_retry(service):
    service.path = service.folder / AWKWARD / "queue.db"
    settings = '[batch]\nbackend = "slurm"\nnodes = 1\ntime = "1h30m"\nsetup = ["echo set up in $PWD"]\n'
    with slurm_for(service) as cluster:
        refusal = service("submit", service.job(), *SLURM, "--set", "batch.partition=absent", expect=2)
        assert "invalid partition" in refusal.stderr
        assert service.rows() == []

        service("submit", service.job(AWKWARD, settings + 'account = "lab"'), *ENDLESS)
        service("submit", service.job("waits", settings + 'partition = "closed"'))
        service("submit", service.job("breaks", settings), *NEGATIVE_RADICAND)
        service.wait_for_steps(1)
        wait_until(lambda: service.states() == ["running", "queued", "failed"], explain=service.rows)
        running, waiting, failed = service.rows()
        asked = [cluster.field(running["slurm_job"], name) for name in ("Name", "TimeLimit", "Account")]
        assert asked == [AWKWARD, "1:30:00", "lab"]
        assert (running["progress"] > 0, waiting["reason"]) == (True, "Slurm: PartitionDown")
        assert failed["launches"] == 1
        assert f"set up in {service.folder}\n" in service("logs", "1").stdout

        service("cancel", "1", "2")
        assert service.states() == ["cancelled", "cancelled", "failed"]
        wait_until_idle(cluster, service)
        status = open_run(running["directory"]).status
        assert (status["state"], status["checkpoint_step"]) == ("stopped", status["step"])

        service("retry", "1")
        service.wait_for_steps(1)
        assert f"from step {status['step']:,}" in service.log(1)
        cluster.call("scancel", service.entry(1).slurm_job)  # behind the queue's back
        wait_until_idle(cluster, service)
        assert service.states()[0] == "cancelled"
    assert not list(service.folder.rglob("oops"))


@pytest.mark.slow
def test_a_crash_is_retried_and_the_outcome_outlives_slurms_memory(service):
    with slurm_for(service) as cluster:
        service("submit", service.job(), *SLURM, *AS_LONG)
        service.wait_for_steps(1)[0].kill()
        wait_until_idle(cluster, service)
    (service.folder / "runs").rename(service.folder / "archive")
    with slurm_for(service):  # one that has never heard of the job
        assert [(row["state"], row["launches"]) for row in service.rows()] == [("finished", 2)]


@pytest.mark.slow
def test_the_warning_reaches_ranks_that_srun_started(service):
    with slurm_for(service) as cluster:
        service(
            "submit", service.job(extra='[batch]\nranks = 2\nlauncher = "srun --mpi=pmix"'), *SLURM, *ENDLESS
        )
        service.wait_for_steps(1)
        cluster.call("scancel", "--batch", "--signal=USR1", service.entry(1).slurm_job)
        wait_until(
            lambda: re.search(r"resume +from step [1-9]", service.log(1)), explain=lambda: service.log(1)
        )
        service("cancel", "1")
    assert "stopped by SIGUSR1" in service.log(1)
    assert [(row["state"], row["launches"]) for row in service.rows()] == [("cancelled", 2)]


def test_a_dry_run_prints_the_script_and_queues_nothing(service):
    settings = """
[batch]
ranks = 64
nodes = 2
time = "2-00:00:00"
options = ["--qos=long"]
launcher = "srun --mpi=pmix"
image = "my images/distpf.sif"
"""
    script = service("submit", service.job(extra=settings), *SLURM, "--dry-run").stdout
    options = set(re.findall(r"^#SBATCH (.*)", script, re.MULTILINE))
    assert options >= {"--ntasks=64", "--nodes=2", "--time=48:00:00", "--signal=B:USR1@300", "--qos=long"}
    assert re.search(r"\nsrun --mpi=pmix -n 64 apptainer exec .* 'my images/distpf.sif' distpf run ", script)
    assert [path.name for path in service.folder.iterdir()] == ["job.toml"]
