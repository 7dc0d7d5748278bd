"""Against a real Slurm. Each test starts its own, since it takes about a second."""

import re
import shlex
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from batch_helpers import AS_LONG, ENDLESS, NEGATIVE_RADICAND, paused, results, wait_until
from launch import ENVIRONMENT, python
from slurm_cluster import running_cluster

from distpf import InputError, open_run
from distpf.batch import submission
from distpf.batch.store import open_queue
from distpf.errors import DistpfError
from distpf.storage.files import STOP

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
    settings = '[batch]\nranks = 2\ntime = "3m"\nmargin = "179s"\nretries = 0\nlauncher = "sh mpirun"'
    job = service.job(extra=settings)
    (service.folder / "mpirun").write_text('mpiexec "$@"\nexit $?')  # like Intel's, it dies of SIGUSR1
    service.direct(job, *AS_LONG, "-o", "direct", ranks=2)
    with slurm_for(service) as cluster:
        service.environment |= {"SBATCH_SIGNAL": "B:HUP@1", "SBATCH_NO_REQUEUE": "1"}
        service("submit", job, *SLURM, *AS_LONG)
        with paused(service.wait_for_steps(1)):
            # The log tells of the warning before the request is made, and the run may be about to end.
            wait_until((service.folder / "runs/job" / STOP).exists, explain=lambda: service.log(1))
        wait_until_idle(cluster, service)
        (row,) = service.rows()
        restarts = int(cluster.field(row["slurm_job"], "RestartCnt"))

    assert (row["state"], row["launches"]) == ("finished", restarts + 1), service.log(1)
    assert restarts >= 1
    assert "time limit is near" in service.log(1)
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


def test_the_batch_table_beats_the_environment_and_an_allocation_does_not_leak(service):
    settings = '[batch]\ntime = "1h"\noptions = ["-p main --comment=\'a b\'"]\nsetup = ["env", "exit"]'
    with slurm_for(service) as cluster:
        service.environment |= {
            "SBATCH_TIMELIMIT": "5",
            "SBATCH_PARTITION": "absent",
            "SBATCH_OUTPUT": "elsewhere",
            "SBATCH_ERROR": "elsewhere",
            "SBATCH_ARRAY_INX": "1-3",
            "SBATCH_WAIT": "1",
            "SBATCH_ACCOUNT": "default",
            "SLURM_JOB_ID": "999",
            "SLURM_MEM_PER_NODE": "leaked",
            "SLURM_CPU_BIND": "leaked",
            "PMI_SIZE": "leaked",
        }
        service("submit", service.job(extra=settings), *SLURM)
        wait_until_idle(cluster, service)
        names = ("TimeLimit", "Partition", "Comment", "Account", "ArrayTaskID")
        asked = [cluster.field(service.entry(1).slurm_job, name) for name in names]
    assert asked == ["1:00:00", "main", "a b", "default", "N/A"]
    assert "SLURM_CONF=" in service.log(1)
    assert "leaked" not in service.log(1)
    assert not (service.folder / "elsewhere").exists()


def test_a_final_refusal_is_told_from_a_passing_one(service, monkeypatch):
    def submit(name, *options):
        notes = []
        job = service.job(name, f'[batch]\nbackend = "slurm"\noptions = {list(options)}')
        with open_queue(service.path, create=True) as queue:
            list(submission.submit(queue, submission.plan(queue, [Path(job)], {}), notes.append))
        return "".join(notes)

    with slurm_for(service) as cluster, monkeypatch.context() as patch:
        patch.setenv("SLURM_CONF", cluster.environment["SLURM_CONF"])
        with pytest.raises(InputError, match=r"node configuration is not available. Check its \[batch\]"):
            submit("wide", "--cpus-per-task=64")

        cluster.call("scontrol", "update", "PartitionName=closed", "State=DRAIN")
        with pytest.raises(DistpfError, match="`distpf retry 1-1` hands them over"):
            submit("later", "--partition=closed")

        # With its nodes drained, Slurm's trial says of every job what it said of the impossible one.
        cluster.call("scontrol", "update", "NodeName=ALL", "State=DRAIN", "Reason=maintenance")
        assert "no nodes in service" in submit("patient")
        with pytest.raises(InputError, match="Slurm refuses job 3"):
            submit("huge", "--mem=100T")
        assert service.states() == ["stopped", "queued", "failed"]

        text = Path(cluster.environment["SLURM_CONF"]).read_text() + "MessageTimeout=1\n"
    (service.folder / "slurm.conf").write_text(text)  # of a controller that is now down
    monkeypatch.setenv("SLURM_CONF", str(service.folder / "slurm.conf"))
    with pytest.raises(DistpfError, match=r"cannot be reached.*Nothing was queued") as unreachable:
        submit("good")
    assert unreachable.value.exit_code == 1
    assert "[batch]" not in str(unreachable.value)


@pytest.mark.parametrize("mpi", ["none", pytest.param("pmix", marks=pytest.mark.slow)])
def test_a_command_typed_in_an_interactive_step_is_one_rank(service, mpi):
    # In one write, or the ranks' words would mingle.
    report = "import distpf.parallel as p; print('launched %d of %d;' % (p.launched_ranks(), {}), end='')"
    alone, asking = (shlex.join(python("-c", report.format(size))) for size in ("p.start().size", "0"))
    (service.folder / "typed").write_text(
        f"{alone}\nmpiexec -n 3 {asking} </dev/null\nsrun --overlap -n 2 {asking} </dev/null\nexit"
    )
    with slurm_for(service):
        done = subprocess.run(  # `script` gives srun a terminal
            ["script", "-qec", f"srun --mpi={mpi} -n 4 --pty bash --norc", "/dev/null"],
            env=ENVIRONMENT | service.environment | {"PROMPT_COMMAND": ". ./typed", "HISTFILE": ""},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=60,
        )
    assert re.findall(r"launched (\d of \d)", done.stdout) == ["1 of 1", *["3 of 0"] * 3, *["2 of 0"] * 2], (
        done.stdout
    )


@pytest.mark.slow
@pytest.mark.parametrize("successor", [(1, 1), (2, 0)], ids=["requeued", "retried"])
def test_a_launch_that_slurm_has_lost_gives_way_to_the_next(service, successor):
    """The script is run twice by hand, as when its first node is cut off but still reaches the disk."""
    job = service.job(extra="[batch]\nranks = 2")
    service.direct(job, *AS_LONG, "-o", "direct", ranks=2)
    with slurm_for(service):
        service("submit", job, *SLURM, *AS_LONG, "--set", "batch.partition=closed")

    def launch(number, restarts):
        environment = ENVIRONMENT | {"SLURM_JOB_ID": str(number), "SLURM_RESTART_COUNT": str(restarts)}
        with entry.log.open("a") as log:
            return subprocess.Popen(["bash", entry.script], env=environment, stdout=log, stderr=log)

    entry = service.entry(1)
    lost = launch(1, 0)
    with paused(service.wait_for_steps(1)):  # hung, with the run's lock
        assert launch(*successor).wait(240) == 0, service.log(1)
        assert lost.wait(60) != 0
    assert (entry.folder / "launches").read_text().splitlines() == [
        "started",
        "started",
        "exit 0",
        "finished",
    ]
    assert results(service.folder / "runs/job") == results(service.folder / "direct")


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
