"""The recipes of docker/, run by Podman. Each of pytest's workers has its own names and its own subnet."""

import json
import os
import signal
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from launch import ENVIRONMENT, REPOSITORY

DOCKER = REPOSITORY / "docker"
WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
PROJECT = f"distpf-test-{WORKER}"
SUBNET = f"10.213.{100 + WORKER}"
SETTING = ENVIRONMENT | {
    "CONTAINERS_CONF": str(Path(__file__).with_name("containers.conf")),
    "DISTPF_SUBNET": SUBNET,
}


def call(*words, expect=0, text="", timeout=300):
    words = list(map(str, words))
    done = subprocess.run(words, input=text, capture_output=True, text=True, env=SETTING, timeout=timeout)
    assert expect in (None, done.returncode), f"{words}\n{done.stdout}\n{done.stderr}"
    return done


def podman(*words, **options):
    return call("podman", *words, **options)


def wait_until(condition, explain=str, timeout=300, pause=0.1):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s in vain\n{explain()}"
        time.sleep(pause)
    return value


def stored_status(directory):
    """As written. Whether the run lives is for the containers to say."""
    with suppress(FileNotFoundError):
        return json.loads((directory / "status.json").read_text())
    return {}


def is_running(directory):
    return stored_status(directory).get("state") == "running"


def wait_until_stepping(directory, explain=str):
    def stepping():
        status = stored_status(directory)
        return status.get("state") == "running" and status["step"] > status["first_step"] and status

    return wait_until(stepping, explain)


class Deployment:
    """A compose file's containers. `data` is their volume /data, as this machine sees it."""

    def __init__(self, file, front):
        self.file, self.front = file, front

    def __enter__(self):
        self.compose("down", "--volumes", "--timeout=0", expect=None)  # after a test that was killed
        try:
            self.compose("up", "--detach", "--no-build")
            self.data = Path(
                podman("volume", "inspect", "-f{{.Mountpoint}}", f"{PROJECT}_data").stdout.strip()
            )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception):
        self.compose("down", "--volumes", "--timeout=0")

    def compose(self, *words, **options):
        return call("podman-compose", "-p", PROJECT, "-f", DOCKER / self.file, *words, **options)

    def container(self, service):
        return f"{PROJECT}_{service}_1"

    def run(self, *words, **options):
        """A command of the user's, in the container that users enter."""
        return podman("exec", "--user=distpf", self.container(self.front), *words, **options)

    def rows(self):
        return json.loads(self.run("distpf", "queue", "--json").stdout)

    def states(self):
        return [row["state"] for row in self.rows()]

    def logs(self):
        return "\n".join(f"{log}:\n{log.read_text()}" for log in sorted(self.data.glob("queue.db.d/**/log")))

    def ranks(self, service):
        """The processes of `distpf run` in one container."""
        name = podman("inspect", "-f{{.Id}}", self.container(service)).stdout.strip()
        found = []
        for process in psutil.process_iter(["cmdline"]):
            words = process.info["cmdline"] or ()
            with suppress(OSError):
                if (
                    "run" in words
                    and "python" in words[0]
                    and name in Path(f"/proc/{process.pid}/cgroup").read_text()
                ):
                    found.append(process)
        return found


class Cluster(Deployment):
    def __init__(self):
        super().__init__("cluster.yaml", front="login")

    def wait_until_idle(self):
        """Both nodes are in service, with nothing to do."""
        self._wait_for_answer("2 idle\n", "sinfo", "--noheader", "--format=%D %T")

    def wait_until_slurm_has_no_job(self):
        self._wait_for_answer("", "squeue", "--noheader")

    def _wait_for_answer(self, answer, *question):
        def is_given():
            done = self.run(*question, expect=None)
            return (done.returncode, done.stdout) == (0, answer)

        wait_until(is_given, pause=1.5)


@contextmanager
def paused(processes):
    def send(number):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    send(signal.SIGSTOP)
    try:
        yield
    finally:
        send(signal.SIGCONT)


@contextmanager
def slowed(processes):
    """Lets processes run a fiftieth of the time: a short run then outlasts Slurm's timers, alive."""
    over = threading.Event()

    def throttle():
        while not over.wait(0.02):
            with paused(processes):
                over.wait(1)

    thread = threading.Thread(target=throttle)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
