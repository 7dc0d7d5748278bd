"""The paper's names for the models and schemes."""

from typing import Any

from distpf.job import Job
from distpf.model.description import FieldGroup, model_of

_KEYS = ("model.equation", "model.constraint", "model.volume_order")
MODELS = {
    "AC": ("allen-cahn", "none", 0),
    "AC-P": ("allen-cahn", "penalty", 0),
    "AC-L1": ("allen-cahn", "lagrange", 0),
    "AC-L2": ("allen-cahn", "lagrange", 1),
    "CH": ("cahn-hilliard", "none", 0),
}
SCHEMES: dict[str, dict[str, Any]] = {
    f"{name}-{method.upper()}": {**dict(zip(_KEYS, choices, strict=True)), "scheme.method": method}
    for method in ("eq", "sav")
    for name, choices in MODELS.items()
}


def scheme_name(job: Job) -> str:
    """With several fields, as in CH + 4 AC-SAV."""

    def model_name(group: FieldGroup) -> str:
        suffixes = {"none": "", "penalty": "-P", "lagrange": "-L2" if group.volume_order else "-L1"}
        name = group.equation.abbreviation + suffixes[group.constraint]
        return f"grains {name}" if group.is_sparse else f"{group.count} {name}" if group.count else name

    return f"{' + '.join(map(model_name, model_of(job).groups))}-{job.scheme.method.upper()}"
