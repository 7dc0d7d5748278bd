"""The memory of the solvers, counted in fields: arrays of a double for each cell of a rank's block."""

import math

from distpf.grid.layout import Shape, zyx
from distpf.grid.stages import swept_axis, transform_stages
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.solvers.planning.capacity import has_ksp
from distpf.solvers.planning.likely import likely_operators
from distpf.solvers.planning.policy import WITH_KSP, Policy, need_of_ksp
from distpf.solvers.planning.rates import RESTART, ROUGH, contraction, spectrum, tolerance
from distpf.solvers.system import Operator

_NODES = 0.8  # of a shape's coarse levels, for each block; each has a volume, a parent and its edges
_GRAPH_SET_UP = 4.0  # each cell's parent, and what the allocator keeps from building the levels; a fit
_MARKS = 0.08  # of each vector that the direct solver sweeps


def solver_fields(job: Job, process_grid: Shape) -> float:
    """At the hungriest step that the job is likely to take."""
    stages = ([group for group in groups if not group.is_sparse] for groups in model_of(job).stages)
    return sum(_of_a_stage(job, groups, process_grid) for groups in stages if groups)


def _of_a_stage(job: Job, every: list[FieldGroup], process_grid: Shape) -> float:
    shape, steps = zyx(job.grid.cells, 1), likely_operators(job, every)
    by_member = [[op for op, group in zip(step, every, strict=True) for _ in group.members] for step in steps]
    methods = list(map(Policy(job, every, process_grid).method, by_member))
    if set(methods) & set(WITH_KSP) and not (need_of_ksp(job) or has_ksp(job, process_grid)):
        methods = list(map(Policy(job, every, process_grid, has_ksp=False).method, by_member))
    transposes = transpose_fields(shape, process_grid, swept_axis(shape, process_grid))
    return max(
        _solver(job, method, list(zip(every, step, strict=True)), transposes)
        for method, step in zip(methods, steps, strict=True)
    )


def _solver(job: Job, method: str, step: list[tuple[FieldGroup, Operator]], transposes: float) -> float:
    if method == "transform":
        return transposes + sum(len(g.members) * _whole_step(job, g, transposes) for g, _ in step)
    fields = sum(len(group.members) * _solves(job, group, operator) for group, operator in step)
    shared: dict[bool, float] = {}  # by the fields of each equation
    for _, operator in step:
        room = 1 + operator.conserved + _inverse(job, method, operator, transposes)
        shared[operator.conserved] = max(shared.get(operator.conserved, 0.0), room)
    is_lagged = job.scheme.method == "eq" and len(model_of(job).members) > 1 and tolerance(job) < 1e-3
    return fields + sum(shared.values()) + is_lagged


def _whole_step(job: Job, group: FieldGroup, transposes: float) -> float:
    """The coefficients of φ, the volume's slope and the push. Three vectors need room if they are moved."""
    swept = _has_volume_field(group)
    return 1 + swept + _MARKS * (3 + swept) + (3 if transposes else _is_pushed(job, group))


def _solves(job: Job, group: FieldGroup, operator: Operator) -> float:
    """The response to μ0, and those to the terms."""
    is_plain = operator.has_constant_flow and not (_has_slope(job, operator) or _has_volume_field(group))
    responses = (job.scheme.method == "sav" and tolerance(job) < 1e-3) + (
        group.constraint != "none" and not is_plain
    )
    return (1 + operator.conserved) * (1 + responses)


def _inverse(job: Job, method: str, operator: Operator, transposes: float) -> float:
    """With the equation's coefficients."""
    unknowns, rtol, varies = 1 + operator.conserved, tolerance(job), not isinstance(operator.mobility, float)
    has_slope = _has_slope(job, operator)
    coefficients = has_slope + (varies and method != "transform-cg") if unknowns == 2 else has_slope or varies
    if method == "chebyshev":
        return coefficients + 1
    direct = 1 + 2 * _MARKS + transposes
    if method == "transform-cg":
        vectors = (2 if unknowns == 2 and rtol > ROUGH else 4) + varies * (unknowns == 2)
        return coefficients + direct + vectors * (has_slope or not operator.has_constant_flow)
    basis = 3 if unknowns == 1 else _gmres_vectors(job, method, operator)
    ksp = coefficients + 1 + unknowns * basis  # with the DMDA's index map
    if method == "transform-ksp":
        return ksp + direct
    if method == "multigrid":
        halved = sum(h < 1.5 * min(job.grid.spacing) for h in job.grid.spacing)
        coarse, set_up = 3.0 * unknowns + coefficients + varies, 0.0
        if job.grid.shape_key:
            coarse, set_up = _NODES * (coarse + 2 + 2 * job.grid.ndim), _GRAPH_SET_UP
        return ksp + unknowns + set_up + coarse / (2**halved - 1)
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


def transpose_fields(shape: Shape, process_grid: Shape, swept: int | None) -> float:
    """A buffer in each layout, and the parts that travel packed."""
    grids = [grid for grid, _ in transform_stages(shape, process_grid, swept)]
    return len(grids) + sum(1 - 1 / max(grid) for grid in grids[1:]) if len(grids) > 1 else 0.0


def _has_slope(job: Job, operator: Operator) -> bool:
    return (
        operator.slope is not None
        and contraction(operator) > tolerance(job)
        and len(model_of(job).members) == 1
    )


def _has_volume_field(group: FieldGroup) -> bool:
    return group.constraint != "none" and group.volume_order > 0


def _is_pushed(job: Job, group: FieldGroup) -> bool:
    return bool(group.source or group.rates or group.is_noisy or group.wall_values("flux"))
