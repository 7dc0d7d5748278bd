"""Locked files as signs of life. Unlike a process id, a lock cannot outlive its holders or be reused."""

import fcntl
from pathlib import Path
from typing import TextIO


def hold(path: Path) -> TextIO:
    """Lock `path` for as long as this file, or a child's copy of it, stays open."""
    file = path.open("a")
    fcntl.flock(file, fcntl.LOCK_EX)
    return file


def is_held(path: Path) -> bool:
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False
