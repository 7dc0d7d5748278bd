"""One live process to a run directory, and a way for anyone to tell whether it still lives.

The kernel drops a file lock when its holder dies, which settles the matter on one machine. Shared file
systems often have no locks, or locks that other nodes cannot see. So the holder also names its machine
in the lock file and touches it regularly, and from elsewhere a recent touch counts as life.
"""

import errno
import fcntl
import json
import os
import socket
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from distpf.errors import InputError
from distpf.storage import files

FORMAT_VERSION = 1
HEARTBEAT_SECONDS = 2.0
SILENT_SECONDS_UNTIL_DEAD = 30.0


class RunLock:
    """Held from its creation until `release`, or the death of the process."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / files.LOCK
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
        except BaseException:
            os.close(self._descriptor)
            raise
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with suppress(OSError):
            os.ftruncate(self._descriptor, 0)
        os.close(self._descriptor)

    def _acquire(self) -> None:
        for _ in range(40):  # a killed holder takes a moment to go, and `is_held` locks for an instant
            if (locked := _try_lock(self._descriptor, fcntl.LOCK_EX)) is not False:
                break
            time.sleep(0.05)
        holder = _holder(self._path)
        if locked is False or (holder and not (locked and _is_here(holder)) and self._hears_heartbeat()):
            who = f" (process {holder.get('pid')} on {holder.get('host')})" if holder else ""
            raise InputError(
                f"{self._path.parent} is in use by a live run{who}; wait for it, end it with "
                "`distpf stop`, or choose another directory with -o"
            )
        (self._path.parent / files.STOP).unlink(missing_ok=True)  # it was meant for an earlier process
        record = {"format_version": FORMAT_VERSION, "pid": os.getpid(), **_machine()}
        with files.blamed_on(self._path):
            os.ftruncate(self._descriptor, os.write(self._descriptor, json.dumps(record).encode()))
            os.fsync(self._descriptor)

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
                os.utime(self._descriptor)


def is_held(directory: Path) -> bool:
    path = directory / files.LOCK
    try:
        with path.open("rb") as file:
            free = _try_lock(file.fileno(), fcntl.LOCK_SH)
        if free is False:
            return True
        holder = _holder(path)
        if not holder or (free and _is_here(holder)):
            return False
        return _silence(path) < SILENT_SECONDS_UNTIL_DEAD
    except (FileNotFoundError, NotADirectoryError):
        return False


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
    except (ValueError, TypeError):
        return {}


def _machine() -> dict[str, str]:
    """Containers on one machine have their own host names, but share its kernel and so its locks."""
    machine = {"host": socket.gethostname()}
    with suppress(OSError):
        machine["boot"] = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return machine


def _is_here(holder: dict[str, Any]) -> bool:
    return any(holder.get(key) == value for key, value in _machine().items())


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
