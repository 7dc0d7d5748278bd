"""The worker: it keeps its cores filled with the queue's local jobs."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distpf.batch import control, local, locks
from distpf.batch.entry import Entry
from distpf.batch.handover import is_in_use
from distpf.batch.scheduling import choose
from distpf.batch.store import Queue
from distpf.errors import DistpfError


class Worker:
    def __init__(self, queue: Queue, cores: int | None, grace: float, notify: Callable[[str], None]) -> None:
        self.queue = queue
        self.cores = cores or _available_cores()
        self._grace = grace
        self._notify = notify
        self._token = secrets.token_hex(8)
        self._runs: dict[int, Entry] = {}
        self._children: list[subprocess.Popen[bytes]] = []
        self._noted: set[str] = set()
        self._signals = 0

    def work(self, until_empty: bool) -> None:
        """Run jobs until a signal comes, or until none is left. Stopped runs go back in the queue."""
        if not shutil.which("mpiexec"):
            raise DistpfError("mpiexec is not on the PATH. Load your MPI module; `distpf doctor` checks it.")
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            signal.signal(number, self._count_signal)
        with self._registered():
            self._notify(f"working on {self.queue.path} with {self.cores} cores")
            self._note_oversized()
            while not self._signals:
                self._tend_runs()
                self._fill_cores()
                if until_empty and self._is_idle():
                    self._tend_runs()
                    self._note_oversized()
                    self._notify("nothing left to run")
                    return
                time.sleep(control.POLL)
            self._wind_down()

    def _count_signal(self, *_: object) -> None:
        self._signals += 1

    @contextmanager
    def _registered(self) -> Iterator[None]:
        folder = _workers_folder(self.queue)
        folder.mkdir(parents=True, exist_ok=True)
        with self.queue.transaction():  # so that a worker which is starting is not taken for a dead one
            for other in folder.iterdir():
                if not locks.is_held(other):
                    other.unlink(missing_ok=True)
            lock = locks.hold(folder / self._token)
            print(self.cores, file=lock, flush=True)
        with lock:
            yield
            (folder / self._token).unlink(missing_ok=True)

    def _tend_runs(self) -> None:
        self._children = [child for child in self._children if child.poll() is None]
        local.refresh(self.queue)
        for entry in self.queue.having("running", "local"):
            if entry.id not in self._runs and self._adopt(entry):
                self._runs[entry.id] = entry
                self._report(entry, "adopted")
        for number in list(self._runs):
            entry = self._runs[number] = self.queue.get(number)
            if entry.worker != self._token:
                del self._runs[number]
                self._report(entry, f"{entry.state} ({entry.reason})" if entry.reason else entry.state)
            elif entry.stop_as:
                control.press_stop(entry)

    def _adopt(self, entry: Entry) -> bool:
        """Take over a run on this machine whose worker has died."""
        if self._signals or entry.host != socket.gethostname():
            return False
        if locks.is_held(_workers_folder(self.queue) / str(entry.worker)):
            return False
        with self.queue.transaction():
            if adopted := self.queue.get(entry.id) == entry:
                self.queue.update(entry, worker=self._token)
        return adopted

    def _fill_cores(self) -> None:
        while not self._signals and (free := self.cores - sum(run.ranks for run in self._runs.values())) > 0:
            if (choice := choose(self.queue.waiting(self.cores), free, self._is_ready)) is None:
                return
            if child := local.launch(self.queue, choice, self._token):
                self._children.append(child)
                self._runs[choice.entry.id] = choice.entry
                self._report(choice.entry, "started")

    def _is_ready(self, entry: Entry) -> bool:
        if not is_in_use(entry.directory):
            return True
        self._note_once(f"job {entry.id} {entry.name}: waits for another run to leave {entry.directory}")
        return False

    def _is_idle(self) -> bool:
        with self.queue.transaction():  # a crashed run passes from one list to the other
            return not (self.queue.having("running", "local") or self.queue.waiting(self.cores))

    def _wind_down(self) -> None:
        if self._runs:
            self._notify("stopping runs at a checkpoint; a second signal kills them")
        control.ask_to_stop(self.queue, self._runs.values(), "queued", self._grace)
        while self._runs:
            if self._signals > 1:
                control.ask_to_stop(self.queue, self._runs.values(), "queued", 0)
            self._tend_runs()
            time.sleep(control.POLL)

    def _note_oversized(self) -> None:
        if ranks := [e.ranks for e in self.queue.having("queued", "local") if e.ranks > self.cores]:
            self._note_once(f"warning: {len(ranks)} waiting job(s) need a worker with --cores {max(ranks)}")

    def _note_once(self, message: str) -> None:
        if message not in self._noted:
            self._noted.add(message)
            self._notify(message)

    def _report(self, entry: Entry, event: str) -> None:
        self._notify(f"job {entry.id} {entry.name}: {event}")


def live_workers(queue: Queue) -> list[int]:
    """The cores of each worker that is running."""
    cores = []
    for path in _workers_folder(queue).glob("*"):
        with suppress(FileNotFoundError, ValueError):  # one that is leaving, or arriving
            if locks.is_held(path):
                cores.append(int(path.read_text()))
    return cores


def _workers_folder(queue: Queue) -> Path:
    return queue.folder / "workers"


def _available_cores() -> int:
    """Physical cores, since a second hardware thread adds no memory bandwidth."""
    import psutil

    physical = psutil.cpu_count(logical=False) or os.cpu_count() or 1
    return min(physical, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else physical
