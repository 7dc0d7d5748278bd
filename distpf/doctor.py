"""What is installed, and whether the launcher, MPI, PETSc and HDF5 work together.

A mismatch among them can crash or hang a process, so the trials run in processes of their own:
`python -m distpf.doctor` prints its findings as JSON.
"""

import json
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from distpf import __version__, parallel
from distpf.errors import DistpfError

if TYPE_CHECKING:
    from mpi4py import MPI


class Finding(NamedTuple):
    name: str
    state: Literal["ok", "note", "failed"]  # note: distpf runs, but could do more
    detail: str
    fix: str = ""


_PATIENCE = 60  # seconds for a trial
_LIBRARIES = ("numpy", "numba", "scipy", "sympy", "pydantic", "matplotlib")
_INSTALL_STACK = (
    "On Debian or Ubuntu run scripts/setup. Elsewhere load your MPI and build against it: "
    "pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py petsc petsc4py"
)
_INSTALL_H5PY = (
    "On Debian or Ubuntu run scripts/setup. Elsewhere load a parallel HDF5 built with your MPI, then: "
    "CC=mpicc HDF5_MPI=ON pip install --force-reinstall --no-cache-dir --no-deps --no-binary h5py h5py"
)
_MATCH_LAUNCHER = "Launch with the mpiexec of the MPI library that mpi4py and PETSc were both built with."
# A trial needs no core of its own, and may as well run in a container as root.
_TRIAL_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def examine() -> list[Finding]:
    """All findings. Under a launcher, the launched ranks are the trial, and only the first reports."""
    if any(name in os.environ for name in ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")):
        stack = _try_stack()
        if not stack:
            return []
    else:
        stack = _trial([])
        if all(finding.state != "failed" for finding in stack):
            stack += _try_launcher()
    this = Finding("distpf", "ok", f"{__version__} on Python {platform.python_version()} ({sys.executable})")
    return [this, _libraries(), *stack, _kernel_cache(), _transforms()]


def _libraries() -> Finding:
    try:
        return Finding(
            "libraries", "ok", ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES)
        )
    except metadata.PackageNotFoundError as error:
        return Finding("libraries", "failed", f"{error.name} is not installed", f"pip install {error.name}")


def _transforms() -> Finding:
    try:
        return Finding("transforms", "ok", f"ducc0 {metadata.version('ducc0')}")
    except metadata.PackageNotFoundError:
        return Finding("transforms", "note", "scipy.fft", "For faster ones, under the GPL: pip install ducc0")


def _kernel_cache() -> Finding:
    try:
        from distpf.compiled import cache_directory
    except ImportError as error:
        return Finding("kernels", "failed", f"numba does not load: {error}", "pip install --upgrade numba")
    folder = cache_directory()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        fix = "Kernels that are not in it are compiled by every run. Set DISTPF_CACHE to a writable folder."
        return Finding("kernels", "note", f"cannot write to the cache {folder}: {error.strerror}", fix)
    return Finding("kernels", "ok", f"cached in {folder}")


def _try_launcher() -> list[Finding]:
    launcher = shutil.which("mpiexec")
    if launcher is None:
        fix = "One rank works without it. For more, load your MPI; under Slurm try: srun -n 2 distpf doctor"
        return [Finding("launcher", "note", "no mpiexec on PATH", fix)]
    failures = [finding for finding in _trial([launcher, "-n", "2"], ranks=2) if finding.state == "failed"]
    if failures:
        return [Finding("launcher", "failed", f"{launcher} -n 2: {failures[0].detail}", failures[0].fix)]
    found = Finding("launcher", "ok", f"{launcher} started 2 ranks, which MPI, PETSc and HDF5 all saw")
    if os.geteuid() == 0 and "OMPI_ALLOW_RUN_AS_ROOT" not in os.environ:
        fix = "As root, Open MPI needs: export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"
        return [found._replace(state="note", fix=fix)]
    return [found]


def _trial(launcher: list[str], ranks: int = 1) -> list[Finding]:
    fix = _MATCH_LAUNCHER if launcher else _INSTALL_STACK
    with subprocess.Popen(
        [*launcher, sys.executable, "-m", "distpf.doctor", str(ranks)],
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
            return [Finding("MPI", "failed", f"the trial did not end in {_PATIENCE} s", fix)]
    for line in output.splitlines():
        if line.startswith('[["'):
            return [Finding(*fields) for fields in json.loads(line)]
    lines = [line for line in errors.splitlines() if line.strip("-* ") and not line.startswith("  ")]
    said = " ".join(lines)[:300]  # a traceback's frames are indented, and its cause is not
    return [Finding("MPI", "failed", f"the trial ended with code {process.returncode}: {said}", fix)]


def _try_stack(ranks: int | None = None) -> list[Finding]:
    """Collective. Ranks other than the first return nothing."""
    try:
        world = parallel.start()
    except DistpfError as error:
        if error.__cause__ is None:
            return [Finding("MPI", "failed", str(error).partition(". ")[0], _MATCH_LAUNCHER)]
        return [Finding("MPI", "failed", f"MPI and PETSc do not load: {error.__cause__}", _INSTALL_STACK)]
    except ValueError as error:  # how a module built for numpy 1 fails under numpy 2
        return [Finding("MPI", "failed", f"petsc4py does not load: {error}", "pip install 'numpy<2'")]
    if ranks not in (None, world.size):
        return [
            Finding(
                "MPI", "failed", f"{ranks} ranks were started, but MPI sees {world.size}", _MATCH_LAUNCHER
            )
        ]
    findings = [*_mpi_and_petsc(world), _hdf5(world)]
    return findings if world.rank == 0 else []


def _mpi_and_petsc(world: "MPI.Comm") -> Iterator[Finding]:
    import mpi4py
    import numpy as np
    from mpi4py import MPI
    from petsc4py import PETSc

    library = " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split())
    ranks = f", {world.size} ranks" if world.size > 1 else ""
    yield Finding("MPI", "ok", f"{library}, mpi4py {mpi4py.__version__}{ranks}")

    scalar, index = np.dtype(PETSc.ScalarType), np.dtype(PETSc.IntType)
    detail = f"{'.'.join(map(str, PETSc.Sys.getVersion()))}, {scalar} values, {index} indices"
    if scalar == np.float64:
        yield Finding("PETSc", "ok", detail)
    else:
        yield Finding(
            "PETSc", "failed", detail, "Point PETSC_DIR at a build with real, double-precision values."
        )


def _hdf5(world: "MPI.Comm") -> Finding:
    try:
        import h5py

        versions = f"{h5py.version.hdf5_version}, h5py {h5py.__version__}"
    except (ImportError, ValueError, AttributeError) as error:  # Debian's can be there but empty
        return Finding("HDF5", "failed", f"h5py does not load: {error}", _INSTALL_H5PY)
    if not h5py.get_config().mpi:
        return Finding("HDF5", "note", f"{versions}, serial: one rank writes for all, slowly", _INSTALL_H5PY)

    # The working directory is where runs go, and unlike /tmp it is shared between nodes.
    parent = Path.cwd() if os.access(".", os.W_OK) else None
    folder = world.bcast(tempfile.mkdtemp(prefix=".distpf-doctor-", dir=parent) if world.rank == 0 else None)
    path = Path(folder, "trial.h5")
    try:
        with h5py.File(path, "w", driver="mpio", comm=world) as file:
            file.create_dataset("ranks", (world.size,), "f8")[world.rank] = world.rank + 1
        with h5py.File(path, "r", driver="mpio", comm=world) as file:
            if file["ranks"][:].tolist() != list(range(1, world.size + 1)):
                raise OSError("the ranks did not read back what they wrote")
    except (OSError, RuntimeError, ValueError) as error:
        return Finding("HDF5", "failed", f"{versions}, cannot write in parallel: {error}", _INSTALL_H5PY)
    finally:
        if world.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
    return Finding("HDF5", "ok", f"{versions}, parallel")


if __name__ == "__main__":
    print(json.dumps(_try_stack(int(sys.argv[1]))), flush=True)
