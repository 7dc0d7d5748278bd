"""The image alone, under compose.yaml, and started as mpijob.yaml has Kubeflow's MPI Operator start it."""

import shutil

import pytest
import yaml
from cluster_jobs import BOTH_SOLVERS, ENDLESS, JOB, assert_one_rank_answer
from containers import (
    DOCKER,
    PROJECT,
    SUBNET,
    Deployment,
    call,
    podman,
    stored_status,
    wait_until_stepping,
)

pytestmark = pytest.mark.slow

PODS = {"launcher": f"{SUBNET}.10", "worker-0": f"{SUBNET}.11", "worker-1": f"{SUBNET}.12"}


def test_the_image_passes_its_own_check():
    check = (DOCKER / "try-image").read_text()
    assert (
        "the image works"
        in podman("run", "--rm", "-i", "--network=none", "distpf", "bash", "-s", text=check).stdout
    )


def test_the_composed_worker_runs_jobs_and_resumes_them_in_a_new_container():
    with Deployment("compose.yaml", front="worker") as worker:
        worker.compose("exec", "-T", "worker", "distpf", "submit", "/jobs/two-drops.toml")
        assert "finished at t = 4" in worker.run("distpf", "logs", "-f", "1").stdout

        (worker.data / "job.toml").write_text(JOB)
        directory = worker.data / "runs/job"
        worker.run("distpf", "submit", "job.toml", *ENDLESS)
        wait_until_stepping(directory, worker.logs)
        worker.compose("down")
        stopped = stored_status(directory)
        assert (stopped["state"], stopped["checkpoint_step"]) == ("stopped", stopped["step"])

        worker.compose("up", "--detach", "--no-build")
        assert wait_until_stepping(directory, worker.logs)["first_step"] == stopped["step"]
        assert worker.states() == ["finished", "running"]


@pytest.fixture
def pod(tmp_path):
    """Starts a role of mpijob.yaml, with what the operator adds: root's keys, a host file and names."""
    spec = yaml.safe_load((DOCKER / "mpijob.yaml").read_text())["spec"]
    keys, data, network = tmp_path / "keys", tmp_path / "data", f"{PROJECT}-pods"
    keys.mkdir()
    data.mkdir()
    shutil.chown(data, 1000)
    call("ssh-keygen", "-q", "-t", "ecdsa", "-N", "", "-f", keys / "id_rsa")
    shutil.copy(keys / "id_rsa.pub", keys / "authorized_keys")
    (keys / "id_rsa").chmod(0o644)
    (tmp_path / "hostfile").write_text("worker-0 slots=2\nworker-1 slots=2\n")
    options = [
        *(f"--add-host={name}:{address}" for name, address in PODS.items()),
        f"--network={network}",
        "--dns=127.0.0.1",
        f"--volume={keys}:{spec['sshAuthMountPath']}:ro",
        f"--volume={data}:/data",
        f"--volume={tmp_path}/hostfile:/etc/mpi/hostfile:ro",
        "--env=OMPI_MCA_orte_default_hostfile=/etc/mpi/hostfile",
        "--env=OMPI_MCA_mpi_yield_when_idle=1",  # these pods share their cores
        "--env=OMPI_MCA_hwloc_base_binding_policy=none",
    ]

    def start(name, *more):
        template = spec["mpiReplicaSpecs"][name.split("-")[0].title()]["template"]["spec"]
        (container,) = template["containers"]
        words = ["4" if word == "64" else word for word in container["args"]]
        own = [f"--name={network}-{name}", f"--hostname={name}", f"--ip={PODS[name]}"]
        user = f"--user={template['securityContext']['runAsUser']}"
        podman("run", "--detach", "--replace", *options, *own, user, container["image"], *words, *more)
        return f"{network}-{name}"

    remove = ("network", "rm", "--force", "--time=0", network)  # and its containers
    podman(*remove, expect=None)
    podman("network", "create", "--internal", "--disable-dns", f"--subnet={SUBNET}.0/24", network)
    yield start
    podman(*remove)


def test_the_mpijob_gives_the_one_rank_answer_and_stops_at_a_checkpoint(pod, tmp_path):
    data = tmp_path / "data"
    (data / "job.toml").write_text(JOB + BOTH_SOLVERS)
    alone = ["distpf", "run", "job.toml", "-o", "alone"]
    podman("run", "--rm", "--network=none", f"--volume={data}:/data", "distpf", *alone)
    workers = [pod("worker-0"), pod("worker-1")]

    def log():
        return podman("logs", launcher).stderr

    launcher = pod("launcher")
    assert podman("wait", launcher).stdout == "0\n", log()
    assert_one_rank_answer(data / "runs/job", data / "alone", ranks=4)
    for worker in workers:
        assert "Accepted publickey for distpf" in podman("logs", worker).stderr
        assert ".nbc" not in podman("diff", worker).stdout  # it compiled no kernel

    (data / "job.toml").write_text(JOB)
    launcher = pod("launcher", "-o", "endless", *ENDLESS)
    wait_until_stepping(data / "endless", log)
    podman("stop", "--time=120", launcher)
    status = stored_status(data / "endless")
    assert podman("wait", launcher).stdout == "75\n", log()
    assert (status["state"], status["checkpoint_step"]) == ("stopped", status["step"])
