"""How much memory a job's fields take."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distpf.job import Job


def bytes_per_cell(job: "Job") -> int:
    """An estimate of the peak, from the grid-sized arrays of the step and of its likeliest solver."""
    model, is_eq = job.model, job.scheme.method == "eq"
    varies = isinstance(model.mobility, str)
    unknowns = 2 if model.equation == "cahn-hilliard" else 1
    has_volume_field = model.constraint != "none" and model.volume_order > 0
    fields = 5 + 3 * is_eq + varies + has_volume_field  # four levels of φ and the force come first
    responses = (not is_eq) + (model.constraint != "none")
    sweeping = unknowns * (3 + responses) + (is_eq or varies)
    krylov = sweeping + (5 if unknowns == 1 else 2 * 24)  # CG's vectors, or a typical GMRES basis

    method = job.solver.method
    if method == "assembled":
        fields += krylov + (12 * job.grid.ndim + 8) * unknowns**2
    elif method != "chebyshev" and (method == "multigrid" or varies or "relaxing" in job.grid.boundary):
        fields += krylov + 2 * unknowns
    else:
        fields += max(sweeping, 3 + is_eq + has_volume_field + job.grid.ndim)
    return 8 * fields
