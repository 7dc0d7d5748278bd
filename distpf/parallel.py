"""Starting MPI and PETSc, and failing on all ranks together."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from distpf.errors import DistpfError, InputError

if TYPE_CHECKING:
    from mpi4py import MPI

Result = TypeVar("Result")

_ENVIRONMENT_DEFAULTS = {
    "H5PY_ALWAYS_USE_MPI": "1",  # Debian's h5py is otherwise serial under any launcher but mpiexec
    "OMPI_MCA_fs_ufs_lock_algorithm": "3",  # Open MPI before 4.1.7 can corrupt MPI-IO writes without it
    "OMPI_MCA_ess_singleton_isolated": "1",  # a lone rank needs no daemon
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANK_IDENTITY = (
    "OMPI_COMM_WORLD_SIZE",
    "MPI_LOCALNRANKS",
    "PMI_RANK",
    "PMI_SIZE",
    "PMI_FD",
    "PMIX_NAMESPACE",
)
_OF_SLURM_STEP = re.compile(r"SLURM_(STEP|PROCID)|PMIX?_(?!MCA_)")


@cache
def start() -> "MPI.Intracomm":
    """Start MPI and PETSc, once. Call it before importing h5py.

    Returns a copy of the world, on which no message of a user's can be taken for one of distpf's.
    """
    for name, value in _ENVIRONMENT_DEFAULTS.items():
        os.environ.setdefault(name, value)
    if _was_typed_in_slurm_step():  # or MPI would wait for the step's other tasks
        for name in list(filter(_OF_SLURM_STEP.match, os.environ)):
            del os.environ[name]
    try:
        import petsc4py
        from mpi4py import MPI

        petsc4py.init(["distpf", "-no_signal_handler"])
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise DistpfError(f"MPI and PETSc do not load ({error}); `distpf doctor` shows the fix") from error

    world = MPI.COMM_WORLD
    launched = launched_ranks()
    if (launched > 1 and world.size == 1) or PETSc.COMM_WORLD.getSize() != world.size:
        raise InputError(
            f"the launcher started {launched} ranks, but mpi4py sees {world.size} and PETSc "
            f"{PETSc.COMM_WORLD.getSize()}: they come from different MPI libraries. Launch with the "
            "mpiexec that they were built with; `distpf doctor` shows which"
        )
    return MPI.Intracomm(world.Dup())


def launched_ranks() -> int:
    """How many ranks the launcher says it started, or 1 without one. This does not start MPI."""
    if _was_typed_in_slurm_step():
        return 1
    return next((int(os.environ[name]) for name in _LAUNCHER_SIZES if name in os.environ), 1)


def _was_typed_in_slurm_step() -> bool:
    """Whether the shell of `srun --pty bash` started this process, with no launcher in between."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    import psutil

    try:
        task = psutil.Process(int(os.environ["SLURM_TASK_PID"]))
        # Unlike a wrapper script, a shell has nothing to run, or gives each command a process group.
        is_bare = all(word.startswith("-") for word in task.cmdline()[1:])
        is_shell = is_bare or os.getpgid(task.pid) != os.getpgrp()
        if not (is_shell and task.terminal()):  # a step that it starts has its variables, but no terminal
            return False
        of_shell = task.environ()
    except (KeyError, OSError, psutil.Error):  # out of sight, as from a container
        if os.environ.get("SLURM_PROCID", "0") != "0":
            return False
        of_shell = {}
    return all(os.environ.get(name) == of_shell.get(name) for name in _RANK_IDENTITY)


@cache
def abort_on_uncaught_exception() -> None:
    """Otherwise a program that fails on one rank leaves the others waiting for ever."""
    report = sys.excepthook

    def report_and_abort(*exception: Any) -> None:
        try:
            report(*exception)
            sys.stderr.flush()
        finally:
            start().Abort(1)

    if start().size > 1:
        sys.excepthook = report_and_abort


def on_root(comm: "MPI.Comm", function: Callable[[], Result]) -> Result:
    """Call a function on rank 0, and give every rank its result or its failure."""
    result = None
    with agreed(comm):
        if comm.rank == 0:
            result = function()
    return comm.bcast(result)


@contextmanager
def agreed(comm: "MPI.Comm") -> Iterator[None]:
    """Raise on every rank the DistpfError or OSError that any rank meets in the block.

    The block must make no collective call, since a rank that fails would miss it.
    """
    failure: Exception | None = None
    try:
        yield
    except (DistpfError, OSError) as error:
        failure = error
    for error_on_rank in comm.allgather(failure):
        if error_on_rank is not None:
            raise error_on_rank from failure


def ranks_on_this_node(comm: "MPI.Intracomm") -> int:
    """Collective."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = node.size
    node.Free()
    return int(count)
