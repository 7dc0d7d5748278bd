"""What the parts of a step share."""

from dataclasses import dataclass

from distpf.grid import Grid
from distpf.schemes.history import History
from distpf.schemes.kernels import Constants, Kernels


@dataclass(slots=True)
class Workspace:
    grid: Grid
    history: History
    kernels: Kernels
    constants: Constants  # replaced between steps, where S and C0 follow the field
