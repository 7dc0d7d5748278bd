"""docker/cluster.yaml, with every node in good health."""

import json
import re
from contextlib import ExitStack

import pytest
from cluster_jobs import BOTH_SOLVERS, ENDLESS, JOB, LONG, assert_one_rank_answer, assert_same_run
from containers import PROJECT, is_running, podman, slowed, stored_status, wait_until, wait_until_stepping

pytestmark = pytest.mark.slow

LAUNCHERS = {
    "ssh": ["mpiexec", "--hostfile", "hosts", "-n", "4"],
    "srun": ["srun", "--nodes=2", "--ntasks=4"],
    "salloc": ["salloc", "--quiet", "--nodes=2", "--ntasks=4", "mpiexec"],
}


def set_time_limits(cluster, minutes):
    jobs = ",".join(cluster.run("squeue", "-h", "-o%i").stdout.split())
    podman("exec", cluster.container("login"), "scontrol", "update", f"JobId={jobs}", f"TimeLimit={minutes}")


def test_a_sweep_runs_on_both_nodes_past_its_time_limit_and_is_followed_from_the_login_node(cluster):
    limited = '[batch]\nbackend = "slurm"\nranks = 2\nnodes = 1\ntime = "1h"\nmargin = "3m"\nretries = 0\n'
    (cluster.data / "sweep.toml").write_text(JOB + limited + '[sweep]\n"initial.seed" = [1, 2]\n')
    members = [cluster.data / f"runs/sweep/seed-{seed}" for seed in (1, 2)]
    cluster.run("distpf", "submit", "sweep.toml", *LONG)

    with ExitStack() as held_back:
        starting = list(members)
        while starting:
            member = wait_until(lambda: next(filter(is_running, starting), None))
            held_back.enter_context(slowed(cluster.ranks(stored_status(member)["host"])))
            starting.remove(member)
        assert {stored_status(member)["host"] for member in members} == {"node1", "node2"}
        assert cluster.states() == ["running", "running"]
        assert cluster.run("distpf", "status", "runs/sweep").stdout.count("running at t =") == 2
        set_time_limits(cluster, minutes=3)  # within the margin, so Slurm's next round sends its warning
        wait_until(lambda: cluster.logs().count("the time limit is near") == 2)
        set_time_limits(cluster, minutes=60)

    cluster.run("distpf", "logs", "-f", "1")
    log = cluster.run("distpf", "logs", "-f", "2").stdout
    assert re.search(r"resume +from step [1-9].*finished at t =", log, re.DOTALL)
    assert [(row["state"], row["launches"]) for row in cluster.rows()] == [("finished", 2)] * 2
    assert cluster.run("distpf", "status", "runs/sweep").stdout.count("finished at t =") == 2
    cluster.run("distpf", "run", "sweep.toml", *LONG, "-o", "whole")
    for member in members:
        assert_same_run(member, cluster.data / "whole" / member.name, 1e-9)


@pytest.mark.parametrize("launcher", ["mpiexec", "srun"])
def test_cancel_on_the_login_node_stops_both_nodes_at_a_checkpoint(cluster, launcher):
    directory = cluster.data / "runs/job"
    spread = ["--backend=slurm", "--ranks=2", "--set=batch.nodes=2", f"--set=batch.launcher={launcher}"]
    cluster.run("distpf", "submit", "job.toml", *spread, *ENDLESS)
    wait_until_stepping(directory)
    assert len(cluster.ranks("node1")) == len(cluster.ranks("node2")) == 1

    cluster.run("distpf", "cancel", "1")
    status = stored_status(directory)
    assert (status["state"], status["checkpoint_step"]) == ("stopped", status["step"])
    cluster.wait_until_slurm_has_no_job()
    assert cluster.states() == ["cancelled"]
    assert cluster.ranks("node1") == cluster.ranks("node2") == []


def test_each_launcher_gives_the_one_rank_answer_on_two_nodes(cluster):
    (cluster.data / "hosts").write_text("node1 slots=2\nnode2 slots=2\n")
    (cluster.data / "solvers.toml").write_text(JOB + BOTH_SOLVERS)
    cluster.run("distpf", "run", "solvers.toml", "-o", "alone")
    for name, launcher in LAUNCHERS.items():
        assert sorted(cluster.run(*launcher, "hostname").stdout.split()) == 2 * ["node1"] + 2 * ["node2"]
        findings = cluster.run(*launcher, "distpf", "doctor", "/data").stdout
        print(findings)
        assert re.search(r"ok +HDF5 .*parallel", findings)
        assert re.search(r"ok +directory .*from 2 hosts", findings)
        assert "serial" not in cluster.run(*launcher, "distpf", "run", "solvers.toml", "-o", name).stderr
        assert_one_rank_answer(cluster.data / name, cluster.data / "alone", ranks=4)


def test_the_cluster_is_closed_and_its_keys_are_not_in_the_image(cluster):
    for node in ("login", "node1", "node2"):
        (about,) = json.loads(podman("inspect", cluster.container(node)).stdout)
        assert not about["HostConfig"]["PortBindings"]
        assert list(about["NetworkSettings"]["Networks"]) == [f"{PROJECT}_private"]
        _, *routes = podman("exec", cluster.container(node), "cat", "/proc/net/route").stdout.splitlines()
        assert [route.split()[2] for route in routes] == ["00000000"]  # its own subnet, with no gateway
    assert "Permission denied" in cluster.run("ls", "/keys", expect=2).stderr

    search = [
        "find",
        "/etc",
        "/home",
        "/root",
        "-name",
        "munge.key",
        "-o",
        "-name",
        "ssh_host_*",
        "-o",
        "-name",
        "id_*",
    ]
    assert podman("exec", cluster.container("node1"), *search).stdout
    assert not podman("run", "--rm", "--network=none", "distpf-node", *search).stdout
