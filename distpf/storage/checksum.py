"""A checksum of every byte of a file, computed by any number of ranks and kept in the file's first bytes.

The rest of the file is cut into segments of 1 MiB, whatever the number of ranks. The checksum is the sum
of (2k + 1) · CRC-32 of segment k, modulo 2⁶⁴, so the ranks can share the segments among them.
"""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import TYPE_CHECKING

from distpf.parallel import agreed

if TYPE_CHECKING:
    from mpi4py import MPI

HEADER_BYTES = 512  # HDF5's user block, which the library leaves alone
_SEGMENT_BYTES = 2**20


def seal(path: Path, comm: MPI.Comm) -> None:
    header = _header(path, comm)
    with agreed(comm):
        if comm.rank == 0:
            with path.open("r+b") as file:
                file.write(header)


def is_intact(path: Path, comm: MPI.Comm) -> bool:
    expected, found = _header(path, comm), b""
    with agreed(comm):
        if comm.rank == 0:
            with path.open("rb") as file:
                found = file.read(HEADER_BYTES)
    return bool(comm.bcast(found == expected))


def _header(path: Path, comm: MPI.Comm) -> bytes:
    with agreed(comm), path.open("rb") as file:
        size = file.seek(0, 2)
        starts = range(HEADER_BYTES, size, _SEGMENT_BYTES)
        total = 0
        for k in range(len(starts) * comm.rank // comm.size, len(starts) * (comm.rank + 1) // comm.size):
            file.seek(starts[k])
            total += (2 * k + 1) * zlib.crc32(file.read(_SEGMENT_BYTES))
    text = f"distpf checkpoint: {size} bytes, checksum {comm.allreduce(total) % 2**64:016x}\n"
    return text.encode().ljust(HEADER_BYTES, b"\0")
