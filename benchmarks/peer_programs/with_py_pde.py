"""PFHub 1b or the two drops with py-pde:  with_py_pde.py PROBLEM BACKEND SOLVER STEP START.npy END.npy

A STEP of 0 is adaptive. The fields are distpf's φ, in its (y, x) order.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pde


class ConservedAllenCahn(pde.PDEBase):
    """jobs/two-drops.toml:  φ_t = −(μ − mean μ),  μ = −0.01 Δφ + 200 φ (1 − φ)(1 − 2φ)."""

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        mu = 200 * state * (1 - state) * (1 - 2 * state) - 0.01 * state.laplace("auto_periodic_neumann")
        return mu.average - mu

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[..., Any]:
        laplace = state.grid.make_operator("laplace", bc="auto_periodic_neumann", backend=backend)

        def rate(phi: Any, t: float = 0) -> Any:
            mu = 200 * phi * (1 - phi) * (1 - 2 * phi) - 0.01 * laplace(phi, args={"t": t})
            return mu.mean() - mu

        return rate


problem, backend, solver, step, start, end = sys.argv[1:]
phi = np.load(start).T
if problem == "pfhub-1b":  # in u = (φ − 0.5)/0.2 and τ = 4t, this is py-pde's own equation
    equation, size, duration, middle, half, pace = pde.CahnHilliardPDE(2.5), 200, 1000, 0.5, 0.2, 4
else:
    equation, size, duration, middle, half, pace = ConservedAllenCahn(), 1, 4, 0.0, 1.0, 1
if backend == "jax":
    pde.config["backend.jax.dtype_downcasting"] = False
field = pde.ScalarField(pde.CartesianGrid([(0, size)] * 2, phi.shape), (phi - middle) / half)
stepping = {"dt": pace * float(step), "adaptive": False} if float(step) else {"adaptive": True}
result = equation.solve(field, pace * duration, tracker=None, backend=backend, solver=solver, **stepping)
np.save(end, middle + half * result.data.T)
