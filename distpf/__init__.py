"""distpf: an MPI-distributed phase-field solver.

The public interface is `load_job`, `run`, `Simulation`, `open_run` and the errors they raise. Every
submodule is internal. Names are imported on first use, so that reading a run never starts MPI.
"""

from importlib import import_module
from typing import Any

from distpf.errors import DistpfError, InputError, NumericalError

__version__ = "0.1.0"
__all__ = ["DistpfError", "InputError", "NumericalError", "Simulation", "load_job", "open_run", "run"]

_HOMES = {
    "load_job": "distpf.job",
    "run": "distpf.runner",
    "Simulation": "distpf.simulation",
    "open_run": "distpf.storage.reader",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'distpf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
