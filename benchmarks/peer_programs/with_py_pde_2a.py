"""PFHub 2a with py-pde:  with_py_pde_2a.py BACKEND STEP END START.npy END.npy

Forward Euler; a STEP of 0 is adaptive. The fields are stacked as c, eta1 to eta4, each in (y, x) order.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pde


class Ripening(pde.PDEBase):
    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = self.make_evolution_rate(state, "numba")(state.data)
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[..., Any]:
        laplace = state.grid.make_operator("laplace", bc="periodic", backend=backend)
        if "jax" in str(getattr(backend, "name", backend)):
            from jax import numpy as arrays
        else:
            arrays = np  # type: ignore[assignment]
        stack = arrays.stack

        def rate(fields: Any, t: float = 0) -> Any:
            c, eta = fields[0], fields[1:]
            h, squares = (eta**3 * (6 * eta**2 - 15 * eta + 10)).sum(axis=0), (eta**2).sum(axis=0)
            mu = 4 * (c - 0.3) - 1.6 * h - 3 * laplace(c)
            well = eta * (1 - eta)
            force = 48 * (0.5 - c) * well**2 + 2 * well * (1 - 2 * eta) + 20 * eta * (squares - eta**2)
            first, second = 3 * laplace(eta[0]) - force[0], 3 * laplace(eta[1]) - force[1]
            third, fourth = 3 * laplace(eta[2]) - force[2], 3 * laplace(eta[3]) - force[3]
            return 5 * stack((laplace(mu), first, second, third, fourth))

        return rate


backend, step, duration, start, end = sys.argv[1:]
if backend == "jax":
    pde.config["backend.jax.dtype_downcasting"] = False
grid = pde.CartesianGrid([(0, 200)] * 2, 200, periodic=True)
state = pde.FieldCollection([pde.ScalarField(grid, field.T) for field in np.load(start)])
stepping = {"dt": float(step), "adaptive": False} if float(step) else {"adaptive": True}
result = Ripening().solve(state, float(duration), tracker=None, backend=backend, solver="euler", **stepping)
np.save(end, result.data.transpose(0, 2, 1))
