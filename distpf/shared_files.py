"""Files that many processes want at once, and that one of them should make.

This uses neither locks nor MPI, so it serves any file system and any subset of ranks. Whatever goes wrong,
the worst that follows is that a process makes the content for itself.
"""

import hashlib
import os
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

HEARTBEAT_SECONDS = 0.5
SILENT_SECONDS_UNTIL_DEAD = 5.0
LONGEST_WAIT_SECONDS = 300.0
_DIGEST_BYTES = 32


def read(path: Path) -> bytes | None:
    """None if the file is absent, unreadable or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == digest else None


def write(path: Path, content: bytes) -> None:
    """A sound file is never written again."""
    if read(path) is not None:
        return
    partial = path.with_name(f".{path.name}.{secrets.token_hex(8)}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def turn_to_make(path: Path) -> Iterator[None]:
    """Wait while another process makes the file. If none does, others wait for this block."""
    claims = _claim(path)
    if not claims:
        yield
        return
    done = threading.Event()

    def beat() -> None:
        with suppress(OSError), claims[-1].open("r+b", buffering=0) as claim:
            while not done.wait(HEARTBEAT_SECONDS):
                claim.write(b".")  # a size shows on other nodes sooner, and finer, than a time
                os.fsync(claim.fileno())

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield
    finally:
        done.set()
        heart.join()
        for claim in claims:
            with suppress(OSError):
                claim.unlink()


def _claim(path: Path) -> list[Path]:
    """The claims of makers that have died, then ours. None at all if there is nothing to wait for."""
    if read(path) is not None:
        return []
    claims = []
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        for number in count() if os.access(path.parent, os.W_OK) else ():
            claims.append(path.with_name(f".{path.name}.claim{number}"))
            with suppress(FileExistsError):
                claims[-1].touch(exist_ok=False)
                return claims
            # A maker that ends without a file could not save it. Nor could we, so taking turns is no use.
            if not _falls_silent(claims[-1]):
                break
    return []


def _falls_silent(claim: Path) -> bool:
    """Wait for a claim to end. False if it is given up, or is kept for longer than any making takes."""
    started = heard = time.monotonic()
    size = 0
    while (now := time.monotonic()) < started + LONGEST_WAIT_SECONDS:
        try:
            latest = len(claim.read_bytes())
        except OSError:
            return False
        if latest != size:
            size, heard = latest, now
        elif now > heard + SILENT_SECONDS_UNTIL_DEAD:
            return True
        time.sleep(min(0.02 + (now - started) / 20, HEARTBEAT_SECONDS))
    return False
