"""Whether this build of PETSc can give a job a KSP. Sweeps and transforms work with any build."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from distpf.errors import InputError
from distpf.grid.layout import Shape, largest_block, zyx
from distpf.job import Job
from distpf.model import model_of
from distpf.solvers.planning.policy import is_assembled, need_of_ksp

_MOST_FOR_BLAS = 2**31 - 1  # values in a rank's vector, whatever PETSc's own indices
_USE_64_BITS = "a PETSc configured --with-64-bit-indices (on Debian, python3-petsc4py-64-real)"


class Build(NamedTuple):
    values: str = "float64"
    largest_index: int = 2**31 - 1


@cache
def installed_build() -> Build:
    """This does not start MPI. A PETSc that does not load counts as the usual one."""
    try:
        from petsc4py.lib import ImportPETSc

        module = ImportPETSc()
    except (ImportError, RuntimeError):
        return Build()
    return Build(np.dtype(module.ScalarType).name, int(np.iinfo(module.IntType).max))


def obstacle_to_ksp(job: Job, build: Build, unknowns: int = 0) -> str | None:
    """What rules a KSP out on any number of ranks, and the fix."""
    if build.values != "float64":
        return (
            f"this PETSc has {build.values} values. Point PETSC_DIR at a build with real, double-precision "
            "ones (on Debian, python3-petsc4py-real)"
        )
    if (total := math.prod(job.grid.cells) * (unknowns or unknowns_a_cell(job))) > build.largest_index:
        return (
            f"grid.cells makes {total:,} unknowns, where this PETSc's 32-bit indices reach "
            f"{build.largest_index:,}. Use fewer cells, or {_USE_64_BITS}"
        )
    return None


def obstacle_on_a_rank(job: Job, process_grid: Shape, build: Build) -> str | None:
    """What rules a KSP out on so few ranks, and the fix."""
    block, unknowns = largest_block(zyx(job.grid.cells, 1), process_grid), unknowns_a_cell(job)
    if (values := math.prod(block) * unknowns) > _MOST_FOR_BLAS:
        return f"a rank would hold {values:,} unknowns, where BLAS reaches {_MOST_FOR_BLAS:,}. Use more ranks"
    # Additive Schwarz takes in a layer of its neighbours' rows.
    rows = math.prod(size + 2 * (parts > 1) for size, parts in zip(block, process_grid, strict=True))
    entries = rows * (2 * job.grid.ndim + 1) * unknowns**2
    if is_assembled(job) and entries > build.largest_index:
        return (
            f"a rank's matrix would have {entries:,} entries, where this PETSc's 32-bit indices reach "
            f"{build.largest_index:,}. Use more ranks, or {_USE_64_BITS}"
        )
    return None


def has_ksp(job: Job, process_grid: Shape) -> bool:
    build = installed_build()
    return not (obstacle_to_ksp(job, build) or obstacle_on_a_rank(job, process_grid, build))


def require_capacity(job: Job, process_grid: Shape, each_rank: bool = True) -> None:
    """Refuse a job that may need a KSP which it cannot have."""
    elasticity = model_of(job).elasticity
    unknowns = len(elasticity.displaced) if elasticity and elasticity.varying_moduli else 0
    if unknowns and (cause := obstacle_to_ksp(job, installed_build(), unknowns)):
        raise InputError(f"a stiffness that varies calls for a KSP, but {cause}. Or make it uniform.")
    if not (need := need_of_ksp(job)):
        return
    build = installed_build()
    if obstacle := obstacle_to_ksp(job, build) or (
        each_rank and obstacle_on_a_rank(job, process_grid, build)
    ):
        raise InputError(
            f'{need} calls for a KSP, but {obstacle}. Or do without: solver.method = "transform" needs none '
            'for a constant mobility, and "chebyshev", which suits small steps, never does.'
        )


def unknowns_a_cell(job: Job) -> int:
    return max(group.equation.unknowns for group in model_of(job).groups)
