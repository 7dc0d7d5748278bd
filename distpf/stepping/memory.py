"""The peak memory of a rank. It is counted in fields: arrays of a double for each cell of its block.

`benchmarks/memory.py` holds these counts against measured peaks. Nothing here starts MPI.
"""

import math

from distpf.expressions import Formula
from distpf.grid.layout import Shape, largest_block, zyx
from distpf.job import Job
from distpf.model import FieldGroup, model_of
from distpf.model.subject import subject
from distpf.solvers.planning.memory import solver_fields, transpose_fields
from distpf.terms.energy import energy_terms

PROCESS_BYTES = 220 * 10**6  # the interpreter, the libraries and the buffers for output
_SHAPE_BYTES = 40 * 10**6  # of scipy's parts
_MESH_VALUES = 10  # for each cell along each whole axis, which matters only in one dimension
_SPECTRUM_VALUES = 36  # likewise, in its bins
_MEASURES = 4.75  # two padded copies, the coefficients, the labels and their widened copy, and two masks
_DOMINANT = 7.75  # of a measured family: the largest two, the sum, a margin as it is formed, and the owners


def rank_bytes(job: Job, process_grid: Shape) -> int:
    return PROCESS_BYTES + _SHAPE_BYTES * bool(job.grid.shape_key) + field_bytes(job, process_grid)


def field_bytes(job: Job, process_grid: Shape) -> int:
    """Of the rank with the largest block, at the hungriest step that the job is likely to take."""
    shape, model, is_eq = zyx(job.grid.cells, 1), model_of(job), job.scheme.method == "eq"
    fields = sum(len(group.members) * (_of_a_member(group) + is_eq) for group in model.groups)  # with EQ's b
    fields += 2 * is_eq + bool(job.grid.shape_key)  # q at two levels, and the mask
    fields += sum(term.fields_held(job, process_grid) for term in energy_terms(model))
    fields += solver_fields(job, process_grid)
    along_axes = _MESH_VALUES
    if job.analysis is not None:
        fields += _MEASURES + _DOMINANT * subject(job).is_family + transpose_fields(shape, process_grid, None)
        along_axes += _SPECTRUM_VALUES
    return round(8 * (fields * math.prod(largest_block(shape, process_grid)) + along_axes * sum(shape)))


def _of_a_member(group: FieldGroup) -> float:
    levels, force, push, audit = 4, 1, 1, 0 if group.is_noisy else 2.5
    mobility, volume = (
        isinstance(group.mobility, Formula),
        group.constraint != "none" and group.volume_order > 0,
    )
    return (
        levels
        + force
        + push
        + audit
        + mobility
        + volume
        + bool(group.rates)
        + (group.equation_name == "diffusion")
        + 2 * isinstance(group.amplitude, Formula)
    )
