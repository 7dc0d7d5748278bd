"""Locked files as signs of life. Unlike a process id, a lock cannot outlive its holders or be reused.

A holder takes both kinds of lock. flock passes to child processes, but some file systems, such as GPFS,
keep it to one node. An fcntl lock reaches every node on which the queue's database works, but it is one
process's own, and that process loses it by calling `is_held` on the same file.
"""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path
from typing import TextIO


def hold(path: Path) -> TextIO:
    """Lock `path` for as long as this file, or a child's copy of it, stays open."""
    file = path.open("a")
    with suppress(OSError):  # a file system may have only the other kind
        fcntl.flock(file, fcntl.LOCK_EX)
    show_to_other_nodes(file)
    return file


def show_to_other_nodes(file: TextIO) -> None:
    """A child calls this on its copy of a held file. Each process locks a byte of its own."""
    with suppress(BlockingIOError, PermissionError):  # on NFS the flock is such a lock already
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, os.getpid())


def is_held(path: Path) -> bool:
    with suppress(FileNotFoundError), path.open() as file:
        for probe in (
            lambda: os.lockf(file.fileno(), os.F_TEST, 0),
            lambda: fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB),
        ):
            try:
                probe()
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    return True
    return False
