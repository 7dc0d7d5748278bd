"""The paper's names for the models and schemes."""

from typing import Any

from distpf.job import Job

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
    model = job.model
    choices = (
        model.equation,
        model.constraint,
        int(model.constraint == "lagrange" and model.volume_order > 0),
    )
    name = next(name for name, known in MODELS.items() if known == choices)
    return f"{name}-{job.scheme.method.upper()}"
