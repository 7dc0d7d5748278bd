"""The peak memory of a rank, counted in fields: arrays of a double for each cell of its block.

`benchmarks/memory.py` holds these counts against measured peaks.
"""

import math
from collections.abc import Iterator

import numpy as np

from distpf.grid.layout import NO_FLUX, Shape, largest_block, zyx
from distpf.grid.stages import swept_axis, transform_stages
from distpf.job import Job
from distpf.physics.defaults import between_phases, curvature_scale
from distpf.physics.potential import mobility
from distpf.solvers.planning.capacity import has_ksp, unknowns_a_cell
from distpf.solvers.planning.policy import WITH_KSP, Policy, has_steep_slope, need_of_ksp
from distpf.solvers.planning.rates import RESTART, ROUGH, contraction, spectrum, tolerance
from distpf.solvers.system import Operator

PROCESS_BYTES = 220 * 10**6  # the interpreter, the libraries and the buffers for output
_MESH_VALUES = 10  # for each cell along each whole axis, which matters only in one dimension
_SPECTRUM_VALUES = 36  # likewise, in its bins
_MARKS = 0.08  # of each vector that the direct solver sweeps
_MEASURES = 4.75  # two padded copies, the coefficients, the labels and their widened copy, and two masks


def rank_bytes(job: Job, process_grid: Shape) -> int:
    return PROCESS_BYTES + field_bytes(job, process_grid)


def field_bytes(job: Job, process_grid: Shape) -> int:
    """Of the rank with the largest block, at the hungriest step that the job is likely to take."""
    shape, operators = zyx(job.grid.cells, 1), list(_likely_operators(job))
    methods = list(map(Policy(job, process_grid).method, operators))
    if set(methods) & set(WITH_KSP) and not (need_of_ksp(job) or has_ksp(job, process_grid)):
        methods = list(map(Policy(job, process_grid, has_ksp=False).method, operators))
    transposes = _transposes(shape, process_grid, swept_axis(shape, process_grid))
    fields = _step(job) + max(
        _solver(job, *step, transposes) for step in zip(methods, operators, strict=True)
    )
    along_axes = _MESH_VALUES
    if job.analysis is not None:
        fields += _MEASURES + _transposes(shape, process_grid, None)
        along_axes += _SPECTRUM_VALUES
    return round(8 * (fields * math.prod(largest_block(shape, process_grid)) + along_axes * sum(shape)))


def _likely_operators(job: Job) -> Iterator[Operator]:
    """Once the phases have separated, at every size that an automatic step may have."""
    model, time, some_field = job.model, job.time, np.empty(0)
    longest = min(time.max_step or time.end, time.end)
    steps = np.geomspace(1e-12 * longest, longest, 25).tolist() if time.step == "auto" else [time.step]
    values = np.nan_to_num(mobility(model, between_phases(model))).clip(1e-30)
    scale, is_eq = curvature_scale(job), job.scheme.method == "eq"
    for dt in steps:
        yield Operator(
            dt,
            model.equation == "cahn-hilliard",
            model.gamma1,
            scale if job.scheme.stabilizer is None else job.scheme.stabilizer,
            some_field if isinstance(model.mobility, str) else model.mobility,
            (float(values.min()), float(values.max())),
            some_field if is_eq else None,
            (0.0, is_eq * scale * (1.0 if has_steep_slope(job) else 1e-3)),
            (0.0,) * 3 if "relaxing" in job.grid.boundary else NO_FLUX,
        )


def _step(job: Job) -> float:
    """Four levels of φ and the force; EQ's slope and two levels of q; the mobility; the volume's slope."""
    return 5 + 3 * (job.scheme.method == "eq") + isinstance(job.model.mobility, str) + _has_volume_field(job)


def _solver(job: Job, method: str, operator: Operator, transposes: float) -> float:
    model, unknowns, is_eq = job.model, unknowns_a_cell(job), job.scheme.method == "eq"
    if method == "transform":  # φ's coefficients; the force's fit in its next level, unless they are moved
        return (
            1 + _has_volume_field(job) + _MARKS * (3 + _has_volume_field(job)) + transposes + bool(transposes)
        )
    rtol, varies = tolerance(job), isinstance(model.mobility, str)
    has_slope = is_eq and contraction(operator) > rtol
    coefficients = has_slope + (varies and method != "transform-cg") if unknowns == 2 else has_slope or varies
    is_plain = not (coefficients or _has_volume_field(job) or "relaxing" in job.grid.boundary)
    responses = (not is_eq and rtol < 1e-3) + (model.constraint != "none" and not is_plain)
    woodbury = 1 + unknowns * (1 + responses) + coefficients
    if method == "chebyshev":
        return woodbury + 1
    direct = 1 + 2 * _MARKS + transposes
    if method == "transform-cg":
        return (
            woodbury
            + direct
            + ((2 if unknowns == 2 and rtol > ROUGH else 4) + varies * (unknowns == 2))
            * (has_slope or not operator.has_constant_flow)
        )
    basis = 3 if unknowns == 1 else _gmres_vectors(job, method, operator)
    ksp = woodbury + 1 + unknowns * basis  # with the DMDA's index map
    if method == "transform-ksp":
        return ksp + direct
    if method == "multigrid":
        halved = sum(h < 1.5 * min(job.grid.spacing) for h in job.grid.spacing)
        return ksp + unknowns + (3 * unknowns + coefficients + varies) / (2**halved - 1)
    ndim = job.grid.ndim
    matrix = (2 * ndim + 1) * (4.5 if unknowns == 1 else 22)  # with its factors, and Schwarz's copy
    assembly = 9 * (1 + 4 * ndim if unknowns == 1 else 3 + 16 * ndim)  # for each term of a cell's rows
    if coefficients or job.time.step == "auto":  # assembled again, beside the last matrix and the basis
        return ksp + matrix + assembly
    return max(ksp + matrix, ksp - unknowns * basis + assembly)


def _gmres_vectors(job: Job, method: str, operator: Operator) -> float:
    """The basis grows with the iterations, up to the restart. These are fits to measured solves."""
    if method != "assembled":
        return RESTART + 3
    stiffness = spectrum(operator, sum(2 / h**2 for h in job.grid.spacing))[1]
    return 8 + min(200, (9 * stiffness**0.25 - 4) * math.log10(tolerance(job)) / -10)


def _transposes(shape: Shape, process_grid: Shape, swept: int | None) -> float:
    """A buffer in each layout, and the parts that travel packed."""
    grids = [grid for grid, _ in transform_stages(shape, process_grid, swept)]
    return len(grids) + sum(1 - 1 / max(grid) for grid in grids[1:]) if len(grids) > 1 else 0.0


def _has_volume_field(job: Job) -> bool:
    return job.model.constraint != "none" and job.model.volume_order > 0
