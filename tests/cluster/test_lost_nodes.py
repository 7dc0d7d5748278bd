"""A node is killed, or cut off the network, in mid-run. One that is cut off can still write to the volume."""

import json
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from cluster_jobs import CHECKPOINT_SECONDS, LONG, assert_same_run
from containers import PROJECT, is_running, paused, podman, slowed, stored_status, wait_until

pytestmark = pytest.mark.slow

SPREAD = '--set=batch.options=["--spread-job"]'  # over both nodes while there are two
TOGETHER = "--set=batch.nodes=1"


@contextmanager
def one_writer_at_a_time(directory):
    """No launch writes the status after a later one has, and the series never has a step out of turn."""
    writers, disorder, over = [], [], threading.Event()

    def watch():
        while not over.wait(0.1):
            status = stored_status(directory)
            if (writer := (status["host"], status["pid"])) not in writers[-1:]:
                writers.append(writer)
            rows = (directory / "series.csv").read_text().split("\n")[1:-1]
            disorder.extend(row for step, row in enumerate(rows) if not row.startswith(f"{step},"))

    with ThreadPoolExecutor() as pool:
        watching = pool.submit(watch)
        try:
            yield
        finally:
            over.set()
        watching.result()
    assert len(writers) == len(set(writers)), writers
    assert not disorder


@contextmanager
def killed(cluster, node):
    podman("kill", cluster.container(node))
    yield
    podman("start", cluster.container(node))


@contextmanager
def cut_off(cluster, node):
    network, container = f"{PROJECT}_private", cluster.container(node)
    link = json.loads(podman("inspect", container).stdout)[0]["NetworkSettings"]["Networks"][network]
    podman("network", "disconnect", network, container)
    yield
    addresses = [f"--ip={link['IPAddress']}", f"--mac-address={link['MacAddress']}"]
    podman("network", "connect", *addresses, network, container)
    podman("exec", cluster.container("login"), "scontrol", "reconfigure")  # or Slurm notices minutes later


@pytest.mark.parametrize(
    ("fault", "node", "placement", "launcher"),
    [
        pytest.param(cut_off, "node1", SPREAD, "mpiexec", id="rank 0 cut off from rank 1"),
        pytest.param(cut_off, "node1", TOGETHER, "mpiexec", id="all ranks cut off and running on"),
        pytest.param(cut_off, "node2", SPREAD, "srun", id="rank 1 cut off"),
        pytest.param(killed, "node1", SPREAD, "srun", id="rank 0 and the script killed"),
        pytest.param(killed, "node2", SPREAD, "mpiexec", id="rank 1 killed"),
    ],
)
def test_a_job_outlives_a_node(cluster, fault, node, placement, launcher):
    directory = cluster.data / "runs/job"
    batch = ["--backend=slurm", "--ranks=2", placement, f"--set=batch.launcher={launcher}"]
    cluster.run("distpf", "submit", "job.toml", *batch, *LONG)
    wait_until(lambda: is_running(directory))
    assert stored_status(directory)["host"] == "node1"
    first, second = cluster.ranks("node1"), cluster.ranks("node2")
    assert len(first) == (1 if placement == SPREAD else 2) == 2 - len(second)

    with paused(first + second):
        time.sleep(CHECKPOINT_SECONDS)  # so that one is due
    wait_until(lambda: stored_status(directory)["checkpoint_step"], pause=0.02)

    with one_writer_at_a_time(directory):
        with slowed(first + second), fault(cluster, node):
            cluster.run("distpf", "run", "job.toml", *LONG, "-o", "whole")
            wait_until(lambda: cluster.logs().count("started as Slurm job") >= 2)
            cluster.wait_until_slurm_has_no_job()
            assert cluster.states() == ["finished"]
        cluster.wait_until_idle()
        wait_until(lambda: not cluster.ranks(node), pause=1.5)
    assert cluster.states() == ["finished"]
    assert re.search(r"resume +from step [1-9]", cluster.logs())
    assert_same_run(directory, cluster.data / "whole", 1e-9)
