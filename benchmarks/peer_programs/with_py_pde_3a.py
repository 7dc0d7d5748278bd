"""PFHub 3a's short dendrite with py-pde on jax:  with_py_pde_3a.py STENCIL START.npy END.npy

Forward Euler to t = 100, at 90% of the limit for diffusion; at 98% the latent heat makes it ring.
The grid is that of the start, which is p in (y, x) order.

The isotropic part of the force is a Laplacian of STENCIL points, 5 or 9, and the rest takes central
differences. With 9 it has no anisotropy of its own; py-pde has that one only on numba, which is far slower.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pde
from jax import numpy as jnp

D, STRENGTH = 10.0, 0.05


class Dendrite(pde.PDEBase):
    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        rate.data = np.array(self.make_evolution_rate(state, "jax")(jnp.asarray(state.data)))
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[..., Any]:
        laplace, gradient, divergence = (
            state.grid.make_operator(name, bc={held: 0}, backend=backend)
            for name, held in (("laplace", "derivative"), ("gradient", "derivative"), ("divergence", "value"))
        )

        def rate(fields: Any, t: float = 0) -> Any:
            (p, u), (gx, gy) = fields, gradient(fields[0])
            inverse = 1 / (gx * gx + gy * gy + 1e-100)
            cos2, sin2 = (gx * gx - gy * gy) * inverse, 2 * gx * gy * inverse
            a, well = 1 + STRENGTH * (1 - 2 * sin2 * sin2), 1 - p * p
            along, across = a * a - 1, -8 * STRENGTH * a * sin2 * cos2
            force = laplace(p) + divergence(jnp.stack((along * gx - across * gy, along * gy + across * gx)))
            if stencil == "9":
                force += jnp.diff(jnp.diff(jnp.pad(p, 1, "edge"), 2, 0), 2, 1) / (6 * spacing**2)
            speed = (force + (p - D / 0.6267 * u * well) * well) / (a * a)
            return jnp.stack((speed, D * laplace(u) + speed / 2))

        return rate


stencil, start, end = sys.argv[1:]
pde.config["backend.jax.dtype_downcasting"] = False
seed = np.load(start).T
grid, spacing = pde.CartesianGrid([(0, 120)] * 2, seed.shape), 120 / len(seed)
state = pde.FieldCollection([pde.ScalarField(grid, seed), pde.ScalarField(grid, -0.3)])
stepping = {"solver": "euler", "dt": 0.9 * spacing**2 / (4 * D), "adaptive": False}
np.save(end, Dendrite().solve(state, 100.0, tracker=None, backend="jax", **stepping).data[0].T)
