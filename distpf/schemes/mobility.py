"""The mobility in G: a constant, or the extrapolation of a formula in φ, clipped at 0."""

import math

from distpf.errors import NumericalError
from distpf.grid.reduction import finite_range
from distpf.grid.stencil import Coefficient
from distpf.schemes.kernels import mobility_kernel
from distpf.schemes.part import Part, Workspace
from distpf.solvers.system import StepSystem


class Mobility(Part):
    def __init__(self, work: Workspace) -> None:
        super().__init__(work)
        self._given = given = work.job.model.mobility
        self._values: Coefficient = work.grid.field() if isinstance(given, str) else given

    def linearise(self, system: StepSystem, w: float) -> None:
        system.operator.mobility, system.operator.mobility_range = self._values, self.extrapolate(w)

    def extrapolate(self, w: float) -> tuple[float, float]:
        """Returns the least and the greatest value."""
        if isinstance(self._values, float):
            return self._values, self._values
        levels = self._history.last_two()
        mobility_kernel(self._given)(self._values.ravel(), *levels, 1 + w, w, self._work.constants)
        least, most = finite_range(self._grid, self._values)
        if not 0 < most < math.inf:
            fault = "is not positive anywhere" if most == 0 else "is not finite"
            raise NumericalError(
                f"model.mobility {fault} on the present field; check it against the range of phi"
            )
        return least, most
