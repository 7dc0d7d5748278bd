"""How fast the iterations converge, from the operator's bounds alone."""

import math

from distpf.grid.layout import NO_FLUX
from distpf.job import Job
from distpf.model.defaults import TOLERANCE
from distpf.solvers.system import Operator

RESTART = 4  # of GMRES: a good preconditioner needs no longer memory, and each vector costs two fields
MARGIN = 4  # for a method that stops at the error itself, not at a last change, which is larger
SINGLE = 1e-5  # a correction in single precision serves any tolerance above this
ROUGH = 1e-4  # a tolerance above this takes only a few iterations
_USUAL = 3e-3  # at the default time.tolerance, which aims at a speed within 1%
_ROUGHEST_FIXED = 1e-3
_WIDEST_SPECTRUM = 1e-60  # a bound may overflow, where a mobility is sampled far from the field's values


def roughest(job: Job) -> float:
    """The largest error in δ, as a share of δ, that the step's own accuracy allows."""
    if job.time.step != "auto":
        return _ROUGHEST_FIXED
    # It falls faster than the step's error, which goes as the power ⅔, so that refining shows second order.
    return min(_USUAL * (job.time.tolerance or TOLERANCE) / TOLERANCE, 1e-2)


def tolerance(job: Job) -> float:
    """The one that the solves are held to."""
    is_open = job.time.step == "auto" and "rtol" not in job.solver.model_fields_set
    return roughest(job) if is_open else min(job.solver.rtol, roughest(job))


def contraction(operator: Operator) -> float:
    """At most this share of δ is missed if b² is taken to be constant; 0 for SAV."""
    low, high = operator.slope_squared_range
    return (high - low) / 2 * operator.norm_bound


def mismatch(operator: Operator) -> float:
    """At worst, the contraction of conjugate gradients that the direct solver preconditions."""
    least, most = operator.mobility_range
    if least <= 0 or not operator.slip == operator.flow_slip == NO_FLUX:
        return 1.0
    root = math.sqrt(most / least * (1 + 2 * contraction(operator)))
    return (root - 1) / (root + 1)


def stiffness(operator: Operator) -> float:
    """Δt G H on a wave as long as an interface."""
    reach = operator.dt * operator.mobility_range[1] * operator.stabilizer
    return reach * operator.stabilizer / operator.gamma1 if operator.conserved else reach


def is_direct(operator: Operator) -> bool:
    """Whether the direct solver inverts it exactly."""
    return operator.has_constant_flow and operator.slope is None


def has_symmetric_preconditioner(operator: Operator) -> bool:
    """Cahn-Hilliard's is symmetric only as far as H has constant coefficients."""
    is_closed = operator.slip == operator.flow_slip == NO_FLUX
    return not operator.conserved or (is_closed and contraction(operator) <= 0.1)


def spectrum(operator: Operator, reach: float) -> tuple[float, float]:
    """Bounds on the eigenvalues of what Chebyshev sweeps on, given those of −Δ lie in [0, 2 × reach]."""
    rate, coupling = operator.dt * operator.mobility_range[1], operator.gamma1 * reach
    low, high = (operator.stabilizer + b2 for b2 in operator.slope_squared_range)
    if operator.conserved:
        return 1.0, 1 + 2 * reach * rate * (high + 2 * coupling)
    diagonal = 1 / rate + low
    return diagonal / (diagonal + coupling), (diagonal + 2 * coupling) / (diagonal + coupling)


def sweeps_needed(low: float, high: float, rtol: float) -> int:
    if high <= low or rtol >= 1:
        return 1
    return math.ceil(
        math.acosh(MARGIN / rtol) / (2 * math.atanh(math.sqrt(max(low / high, _WIDEST_SPECTRUM))))
    )
