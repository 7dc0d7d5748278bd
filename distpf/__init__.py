"""distpf: an MPI-distributed phase-field solver.

The public interface is `__all__`, and every submodule is internal. Names are imported on first use, so that
reading a run never starts MPI.
"""

from importlib import import_module
from typing import Any

from distpf.errors import DistpfError, InputError, NumericalError

__version__ = "0.3.0.dev0"
__all__ = [
    "DistpfError",
    "InputError",
    "NumericalError",
    "Simulation",
    "load_job",
    "load_jobs",
    "measure",
    "open_run",
    "open_study",
    "plot",
    "run",
    "stability",
]

_HOMES = {
    "load_job": "distpf.job",
    "load_jobs": "distpf.job.single",
    "stability": "distpf.checks.stability",
    "measure": "distpf.measures.of_simulation",
    "run": "distpf.runner",
    "Simulation": "distpf.simulation",
    "open_run": "distpf.storage.reader",
    "open_study": "distpf.study.opened",
    "plot": "distpf.figures.one_line",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'distpf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
