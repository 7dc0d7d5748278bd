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
            """Written out member by member, which both backends fuse best."""
            c, p, q, r, s = fields[0], fields[1], fields[2], fields[3], fields[4]
            squares, lean = p * p + q * q + r * r + s * s, 48 * (0.5 - c)

            def h(eta: Any) -> Any:
                return eta * eta * eta * (10 + eta * (6 * eta - 15))

            def flow(eta: Any) -> Any:
                well = eta * (1 - eta)
                force = well * (lean * well + 2 - 4 * eta) + 20 * eta * (squares - eta * eta)
                return 15 * laplace(eta) - 5 * force

            mu = 20 * (c - 0.3) - 8 * (h(p) + h(q) + h(r) + h(s)) - 15 * laplace(c)
            return stack((laplace(mu), flow(p), flow(q), flow(r), flow(s)))

        return rate


backend, step, duration, start, end = sys.argv[1:]
if backend == "jax":
    pde.config["backend.jax.dtype_downcasting"] = False
grid = pde.CartesianGrid([(0, 200)] * 2, 200, periodic=True)
state = pde.FieldCollection([pde.ScalarField(grid, field.T) for field in np.load(start)])
stepping = {"dt": float(step), "adaptive": False} if float(step) else {"adaptive": True}
result = Ripening().solve(state, float(duration), tracker=None, backend=backend, solver="euler", **stepping)
np.save(end, result.data.transpose(0, 2, 1))
