"""What is installed, and whether the launcher, MPI, PETSc and HDF5 work together in a directory.

A mismatch among them can crash or hang a process, so the trials run in processes of their own:
`python -m distpf.doctor` prints its findings as JSON.
"""

import json
import os
import platform
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from distpf import __version__, parallel
from distpf.errors import DistpfError

if TYPE_CHECKING:
    from mpi4py import MPI


class Diagnosis(NamedTuple):
    name: str
    state: Literal["ok", "note", "failed"]  # note: distpf runs, but could do more
    detail: str
    fix: str = ""


_PATIENCE = 60  # seconds for a trial
_LIBRARIES = ("numpy", "numba", "scipy", "pydantic", "matplotlib")
_INSTALL_STACK = (
    "On Debian or Ubuntu run scripts/setup. Elsewhere load your MPI and build against it: "
    "pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py petsc petsc4py"
)
_INSTALL_H5PY = (
    "On Debian or Ubuntu run scripts/setup. Elsewhere load a parallel HDF5 built with your MPI, then: "
    "CC=mpicc HDF5_MPI=ON pip install --force-reinstall --no-cache-dir --no-deps --no-binary h5py h5py"
)
_INSTALL_NUMBA = "Install distpf again with pip, which chooses a numba that it supports."
_MATCH_LAUNCHER = "Launch with the mpiexec of the MPI library that mpi4py and PETSc were both built with."
# A trial needs no core of its own, and may as well run in a container as root.
_TRIAL_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def examine(directory: Path | None = None) -> list[Diagnosis]:
    """All findings. Under a launcher, the launched ranks are the trial, and only the first reports."""
    if directory is None:
        directory = Path() if os.access(".", os.W_OK) else Path(tempfile.gettempdir())
    directory = directory.absolute()
    if any(name in os.environ for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")):
        stack = _try_stack(directory, with_kernels=True)
        if not stack:
            return []
    else:
        stack = _trial([], directory)
        if all(finding.state != "failed" for finding in stack):
            stack += _try_launcher(directory)
        stack.append(_kernel_cache())
    this = Diagnosis(
        "distpf", "ok", f"{__version__} on Python {platform.python_version()} ({sys.executable})"
    )
    return [this, _libraries(), *stack]


def _libraries() -> Diagnosis:
    try:
        return Diagnosis(
            "libraries", "ok", ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
        )
    except metadata.PackageNotFoundError as error:
        return Diagnosis("libraries", "failed", f"{error.name} is not installed", f"pip install {error.name}")


def _kernel_cache() -> Diagnosis:
    try:
        from distpf.compiled import cache_directory, cache_fault

        fault = cache_fault()
    except Exception as error:
        return Diagnosis("kernels", "failed", f"numba does not work: {error}", _INSTALL_NUMBA)
    if fault is None:
        return Diagnosis("kernels", "ok", f"one was saved in {cache_directory()} and loaded again")
    fix = "Set DISTPF_CACHE to a writable folder." if isinstance(fault, OSError) else _INSTALL_NUMBA
    detail = f"cannot save in {cache_directory()}: {getattr(fault, 'strerror', None) or fault}"
    return Diagnosis("kernels", "note", detail, f"Every rank compiles the kernels that are not there. {fix}")


def _kernel_caches(world: "MPI.Comm") -> Diagnosis:
    """The worst that any host finds."""
    hosts = world.allgather(socket.gethostname())
    found = world.allgather(_kernel_cache() if hosts.index(hosts[world.rank]) == world.rank else None)
    for host, finding in zip(hosts, found, strict=True):
        if finding and finding.state != "ok":
            return finding._replace(detail=f"on {host}, {finding.detail}")
    return found[0]


def _try_launcher(directory: Path) -> list[Diagnosis]:
    launcher = shutil.which("mpiexec")
    if launcher is None:
        fix = "One rank works without it. For more, load your MPI; under Slurm try: srun -n 2 distpf doctor"
        return [Diagnosis("launcher", "note", "no mpiexec on PATH", fix)]
    findings = _trial([launcher, "-n", "2"], directory, ranks=2)
    if failures := [finding for finding in findings if finding.state == "failed"]:
        return [Diagnosis("launcher", "failed", f"{launcher} -n 2: {failures[0].detail}", failures[0].fix)]
    found = Diagnosis("launcher", "ok", f"{launcher} started 2 ranks, which wrote one file together")
    if os.geteuid() == 0 and "OMPI_ALLOW_RUN_AS_ROOT" not in os.environ:
        fix = "As root, Open MPI needs: export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"
        return [found._replace(state="note", fix=fix)]
    return [found]


def _trial(launcher: list[str], directory: Path, ranks: int = 1) -> list[Diagnosis]:
    fix = _MATCH_LAUNCHER if launcher else _INSTALL_STACK
    with subprocess.Popen(
        [*launcher, sys.executable, "-m", "distpf.doctor", str(ranks), directory],
        env={**_TRIAL_ENVIRONMENT, **os.environ},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    ) as process:
        try:
            output, errors = process.communicate(timeout=_PATIENCE)
        except subprocess.TimeoutExpired:
            process.terminate()  # unlike a kill, this lets mpiexec end its ranks
            return [Diagnosis("MPI", "failed", f"the trial did not end in {_PATIENCE} s", fix)]
    # A launcher may label the line, or add other output to it.
    if (start := output.find('[["')) >= 0:
        with suppress(json.JSONDecodeError):
            return [Diagnosis(*fields) for fields in json.JSONDecoder().raw_decode(output, start)[0]]
    lines = [line for line in errors.splitlines() if line.strip("-* ") and not line.startswith("  ")]
    said = " ".join(lines)[:300]  # a traceback's frames are indented, and its cause is not
    return [Diagnosis("MPI", "failed", f"the trial ended with code {process.returncode}: {said}", fix)]


def _try_stack(directory: Path, ranks: int | None = None, with_kernels: bool = False) -> list[Diagnosis]:
    """Collective. Ranks other than the first return nothing."""
    try:
        world = parallel.start()
    except DistpfError as error:
        if error.__cause__ is None:
            return [Diagnosis("MPI", "failed", str(error).partition(". ")[0], _MATCH_LAUNCHER)]
        return [Diagnosis("MPI", "failed", f"MPI and PETSc do not load: {error.__cause__}", _INSTALL_STACK)]
    except ValueError as error:  # how a module built for numpy 1 fails under numpy 2
        return [Diagnosis("MPI", "failed", f"petsc4py does not load: {error}", "pip install 'numpy<2'")]
    if ranks not in (None, world.size):
        return [
            Diagnosis(
                "MPI", "failed", f"{ranks} ranks were started, but MPI sees {world.size}", _MATCH_LAUNCHER
            )
        ]
    parallel.abort_on_uncaught_exception()
    findings = [*_mpi_and_petsc(world), _hdf5()]
    if world.allreduce(findings[-1].state != "failed", min):
        findings += _storage(directory, world)
    if with_kernels:
        findings.append(_kernel_caches(world))
    return findings if world.rank == 0 else []


def _mpi_and_petsc(world: "MPI.Comm") -> Iterator[Diagnosis]:
    import mpi4py
    import numpy as np
    from mpi4py import MPI
    from petsc4py import PETSc

    library = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())
    ranks = f", {world.size} ranks" if world.size > 1 else ""
    yield Diagnosis("MPI", "ok", f"{library}, mpi4py {mpi4py.__version__}{ranks}")

    scalar, index = np.dtype(PETSc.ScalarType), np.dtype(PETSc.IntType)
    detail = f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, {scalar} values, {index} indices"
    if scalar == np.float64:
        yield Diagnosis("PETSc", "ok", detail)
    else:
        fix = "Jobs that may need a KSP are refused. Point PETSC_DIR at a build with real, double values."
        yield Diagnosis("PETSc", "failed", detail, fix)


def _hdf5() -> Diagnosis:
    try:
        import h5py

        versions = f"{h5py.version.hdf5_version}, h5py {h5py.__version__}"
    except (ImportError, ValueError, AttributeError) as error:  # Debian's can be there but empty
        return Diagnosis("HDF5", "failed", f"h5py does not load: {error}", _INSTALL_H5PY)
    if not h5py.get_config().mpi:
        return Diagnosis(
            "HDF5", "note", f"{versions}, serial: the ranks write in turn, slowly", _INSTALL_H5PY
        )
    return Diagnosis("HDF5", "ok", f"{versions}, parallel")


def _storage(directory: Path, world: "MPI.Comm") -> list[Diagnosis]:
    from distpf.storage.lock import SILENT_SECONDS_UNTIL_DEAD
    from distpf.storage.trial import try_directory

    try:
        locks = try_directory(directory, world)
    except (OSError, DistpfError) as error:
        fix = "Runs need a writable directory with free space, which all nodes share: distpf doctor DIR"
        if os.environ.get("HDF5_USE_FILE_LOCKING", "FALSE") not in ("FALSE", "0"):
            fix += ". If it has no locks, unset HDF5_USE_FILE_LOCKING."
        return [
            Diagnosis("directory", "failed", f"{directory}: {getattr(error, 'strerror', '') or error}", fix)
        ]
    hosts = len(set(world.allgather(socket.gethostname())))
    where = f" from {hosts} hosts" if hosts > 1 else ""
    found = [Diagnosis("directory", "ok", f"{directory}: locked, written and read back{where}")]

    lacks, effects = [], []
    if not locks.seen_by_all:
        lacks.append("file locks hold within a node only" if locks.of_files else "no file locks")
        effects.append(f"A killed run counts as alive for {SILENT_SECONDS_UNTIL_DEAD:g} s.")
    if not locks.of_ranges:
        lacks.append("no fcntl locks")
        effects.append("The ranks write in turn, slowly, and a queue cannot be kept here.")
    if lacks:
        return [*found, Diagnosis("locks", "note", ", ".join(lacks), " ".join(["Runs work.", *effects]))]
    return [*found, Diagnosis("locks", "ok", f"file locks and fcntl locks work{where}")]


if __name__ == "__main__":
    if report := _try_stack(Path(sys.argv[2]), int(sys.argv[1])):
        print(json.dumps(report), flush=True)
