"""One live process to a run directory, and a way for anyone to tell whether it still lives.

The kernel drops a file lock when its holder dies, which settles the matter on one machine. Shared file
systems often have no locks, or locks that other nodes cannot see. So the holder also names its machine
in the lock file and touches it regularly, and from elsewhere a recent touch counts as life.

Neither silence nor a scheduler's requeueing the holder's job is proof of death. So the file also has a
token, and a holder that no longer finds its own there has lost the directory: `files` refuses its changes.
"""

import errno
import fcntl
import json
import os
import secrets
import socket
import tempfile
import threading
import time
from contextlib import AbstractContextManager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from distpf import advice
from distpf.errors import InputError
from distpf.storage import files

FORMAT_VERSION = 1
HEARTBEAT_SECONDS = 2.0
SILENT_SECONDS_UNTIL_DEAD = 30.0


class RunLock:
    """Held from its creation until `release`, the death of the process, or a takeover."""

    def __init__(self, directory: Path) -> None:
        self.token = secrets.token_hex(8)
        self._directory = directory
        self._path = directory.absolute() / files.LOCK  # the working directory may change
        for attempt in count():
            self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                if self._acquire(trusts_inodes=attempt < 5):  # some file systems make them up
                    break
            except BaseException:
                os.close(self._descriptor)
                raise
            os.close(self._descriptor)
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def is_ours(self) -> bool:
        return _has_token(self._path, self.token)

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            if self.is_ours():
                os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)

    def _acquire(self, trusts_inodes: bool) -> bool:
        """False if the open file is no longer the directory's lock."""
        if _is_earlier_launch(_holder(self._path)):
            # It may live on, with its file lock, on a node that the scheduler has given up.
            os.ftruncate(self._descriptor, 0)
            self._path.unlink(missing_ok=True)
            return False
        for _ in range(40):  # a killed holder takes a moment to go, and `is_held` locks for an instant
            if (locked := _try_lock(self._descriptor, fcntl.LOCK_EX)) is not False:
                break
            time.sleep(0.05)
        try:
            if trusts_inodes and not os.path.samestat(self._path.stat(), os.fstat(self._descriptor)):
                return False
        except FileNotFoundError:
            return False
        holder, place = _holder(self._path), _place(self._descriptor)
        is_gone = not holder or (locked and _shares_locks(holder, place))
        if locked is False or (not is_gone and self._hears_heartbeat()):
            who = f" (process {holder.get('pid')} on {holder.get('host')})" if holder else ""
            raise InputError(
                f"{self._directory} is in use by a live run{who}; wait for it, end it with "
                f"`distpf stop`, or choose another directory with {advice.directory()}"
            )
        (self._directory / files.STOP).unlink(missing_ok=True)  # it was meant for an earlier process
        record = {"format_version": FORMAT_VERSION, "pid": os.getpid(), **place, **_launch()}
        record.update(token=self.token, locked=bool(locked))
        with files.blamed_on(self._path):
            os.ftruncate(self._descriptor, os.write(self._descriptor, json.dumps(record).encode()))
            os.fsync(self._descriptor)
        return True

    def _hears_heartbeat(self) -> bool:
        last = _touched(self._path)
        deadline = time.monotonic() + SILENT_SECONDS_UNTIL_DEAD - max(0.0, _silence(self._path))
        while time.monotonic() < deadline:
            time.sleep(0.2)
            if _touched(self._path) != last:
                return bool(_holder(self._path))  # an empty file: it has just been released
        return False

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                if self.is_ours():
                    os.utime(self._descriptor)


def guard(directory: Path, token: str) -> AbstractContextManager[None]:
    """Let this process change the directory only while the lock of this token is held."""
    return files.guarded(directory, partial(_has_token, directory.absolute() / files.LOCK, token))


def is_held(directory: Path) -> bool:
    path = directory / files.LOCK
    try:
        with path.open("rb") as file:
            free, place = _try_lock(file.fileno(), fcntl.LOCK_SH), _place(file.fileno())
        if free is False:
            return True
        holder = _holder(path)
        if not holder or (free and _shares_locks(holder, place)):
            return False
        return _silence(path) < SILENT_SECONDS_UNTIL_DEAD
    except (FileNotFoundError, NotADirectoryError):
        return False


def shows_file_lock(directory: Path) -> bool:
    with (directory / files.LOCK).open("rb") as file:
        return _try_lock(file.fileno(), fcntl.LOCK_SH) is False


def _try_lock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was taken; None if the file system has no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _holder(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


def _has_token(path: Path, token: str) -> bool:
    return _holder(path).get("token") == token


def _launch() -> dict[str, Any]:
    """The Slurm job that this process belongs to, and how often that was requeued."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return {}
    restarts = os.environ.get("SLURM_RESTART_COUNT", "")
    cluster = os.environ.get("SLURM_CLUSTER_NAME", "")
    return {"job": f"{job};{cluster}", "restarts": int(restarts) if restarts.isdecimal() else 0}


def _is_earlier_launch(holder: dict[str, Any]) -> bool:
    ours = _launch()
    return bool(ours) and holder.get("job") == ours["job"] and holder["restarts"] < ours["restarts"]


def _place(descriptor: int) -> dict[str, Any]:
    """No one of these tells where a lock is seen: hosts share names, and containers share a boot."""
    place = {"host": socket.gethostname(), "device": os.fstat(descriptor).st_dev}
    with suppress(OSError):
        place["boot"] = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return place


def _shares_locks(holder: dict[str, Any], place: dict[str, Any]) -> bool:
    """Whether a live holder's lock would show here. Older records lack some keys."""
    return all(holder.get(key, value) == value for key, value in {**place, "locked": True}.items())


def _touched(path: Path) -> float:
    with path.open("rb") as file:  # opening makes NFS ask the server instead of its cache
        return os.fstat(file.fileno()).st_mtime


def _silence(path: Path) -> float:
    """Seconds since the last touch, by the file system's clock where we may write: ours may be off."""
    try:
        with tempfile.TemporaryFile(dir=path.parent, prefix=".") as probe:
            now = os.fstat(probe.fileno()).st_mtime
    except OSError:
        now = time.time()
    return now - _touched(path)
