"""Static checks of the recipes, for a machine with no container engine. tests/cluster runs them."""

import configparser
import re
import shlex
import subprocess

import pytest
import yaml
from launch import REPOSITORY

from distpf.cli import cli

DOCKER = REPOSITORY / "docker"
DOCKERFILE = (DOCKER / "Dockerfile").read_text()
(USER,) = map(int, re.findall(r"^USER (\d+)$", DOCKERFILE, re.MULTILINE))


def parse(words):
    """The arguments of a distpf command line, which must be a valid one."""
    program, name, *arguments = words
    assert program.split("/")[-1] == "distpf"
    return cli.get_command(None, name).make_context(name, arguments).params


def check_syntax(shell, text):
    subprocess.run([shell, "-n"], input=text, text=True, check=True, timeout=30)


def test_the_dockerfile_copies_what_exists_and_is_not_root():
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    sources = [source for copy in copies for source in copy.split()]
    assert "distpf" in sources
    assert [source for source in sources if not (REPOSITORY / source).exists()] == []
    assert USER != 0


@pytest.mark.parametrize(
    "script",
    ["build-with-buildah", "try-image", "install-libraries", "cluster/install-slurm", "cluster/start-node"],
)
def test_scripts_parse(script):
    check_syntax("bash", (DOCKER / script).read_text())
    assert (DOCKER / script).stat().st_mode & 0o100


def test_compose_keeps_the_queue_in_its_volume_and_waits_for_checkpoints():
    compose = yaml.safe_load((DOCKER / "compose.yaml").read_text())
    worker = compose["services"]["worker"]
    assert (DOCKER / worker["build"]["context"] / worker["build"]["dockerfile"]).exists()
    volume, mounted_at = worker["volumes"][0].split(":")
    assert volume in compose["volumes"]
    assert f"DISTPF_QUEUE={mounted_at}/" in DOCKERFILE
    assert 60 * int(worker["stop_grace_period"].removesuffix("m")) > parse(worker["command"])["grace"]


def test_the_cluster_is_closed_and_its_nodes_know_each_other():
    cluster = yaml.safe_load((DOCKER / "cluster.yaml").read_text())
    services = cluster["services"]
    assert all(network["internal"] for network in cluster["networks"].values())
    hosts = [f"{name}:{node['networks']['private']['ipv4_address']}" for name, node in services.items()]
    for name, node in services.items():
        assert (node["hostname"], node["extra_hosts"], node.get("ports")) == (name, hosts, None)
    assert f"NodeName=node[1-{len(services) - 1}] " in (DOCKER / "cluster/slurm.conf").read_text()


def test_the_systemd_unit_waits_for_checkpoints():
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(DOCKER / "distpf-worker.service")
    service = unit["Service"]
    assert service["KillMode"] == "mixed"
    assert int(service["TimeoutStopSec"]) > parse(shlex.split(service["ExecStart"]))["grace"]


def test_the_mpijob_has_a_slot_for_each_of_64_ranks():
    spec = yaml.safe_load((DOCKER / "mpijob.yaml").read_text())["spec"]
    roles = spec["mpiReplicaSpecs"]
    pods = [roles[role]["template"]["spec"] for role in ("Launcher", "Worker")]
    launch = pods[0]["containers"][0]["args"]
    assert int(launch[launch.index("-n") + 1]) == spec["slotsPerWorker"] * roles["Worker"]["replicas"] == 64
    assert str(parse(launch[-3:])["job"]) == "/data/job.toml"
    assert all(f"{launch[i + 1]}=" in DOCKERFILE for i, word in enumerate(launch) if word == "-x")
    for pod in pods:
        assert pod["securityContext"]["runAsUser"] == USER
        mounts = pod["containers"][0]["volumeMounts"]
        assert [mount["name"] for mount in mounts] == [volume["name"] for volume in pod["volumes"]]


def test_the_apptainer_definition_parses():
    header, *rest = re.split(r"^%(\w+)\n", (DOCKER / "distpf.def").read_text(), flags=re.MULTILINE)
    sections = dict(zip(rest[::2], rest[1::2], strict=True))
    assert re.findall(r"^(\w+): ", header, re.MULTILINE) == ["Bootstrap", "From"]
    assert sections.keys() == {"environment", "runscript", "test", "help"}
    for name in sections.keys() - {"help"}:
        check_syntax("sh", sections[name])
