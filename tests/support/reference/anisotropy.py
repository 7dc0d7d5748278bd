"""The gradient energy γ1 [a² C + ⅔ ⟨a²⟩ (F − C)] of docs/anisotropy.md, and a mobility in the normal.

C and F are |∇φ|² at the corners and across the faces. Beyond a wall, a cell is its mirror image.
"""

import math
from functools import reduce
from itertools import product

import numpy as np
import sympy
from scipy import integrate, sparse

from reference.formulas import NORMAL


class Anisotropy:
    def __init__(self, mesh, formulas, a):
        self._mesh, ndim = mesh, len(mesh.axes)
        ends = [_pairs(np.arange(-1, n), np.arange(n + 1), n, is_periodic) for n, _, is_periodic in mesh.axes]
        means = [(low + high) / 2 for low, high in ends]
        self._gradients = [
            _product([*means[:axis], (high - low) / h, *means[axis + 1 :]])
            for axis, ((low, high), (_, h, _)) in enumerate(zip(ends, mesh.axes, strict=True))
        ]
        # The first and the last corner of a line have half a cell each, on a ring too.
        shares = [sparse.diags(np.r_[0.5, np.ones(n - 1), 0.5]) for n, _, _ in mesh.axes]
        self._shares = _product(shares).diagonal()[:, None]

        # From here on, the normal's symbols stand for the gradient.
        square = sum(g**2 for g in NORMAL[:ndim])
        units = [g / sympy.sqrt(square) if axis < ndim else 0 for axis, g in enumerate(NORMAL)]
        density = a.subs(dict(zip(NORMAL, units, strict=True)), simultaneous=True) ** 2 * square
        self._function = formulas.function([density, *map(density.diff, NORMAL[:ndim])])
        self._mean = _mean_over_directions(lambda n: self._function((0, 0, 0), 0, normal=n)[0], ndim)

    def energy_and_force(self, phi):
        """For γ1 = 1."""
        mesh, blend = self._mesh, 2 / 3 * self._mean
        g = [matrix @ phi for matrix in self._gradients]
        faintest = 1e-20 * np.abs(phi).max() / mesh.axes[0][1]  # still far above a complex step
        is_flat = (length := np.sqrt(sum(np.real(each) ** 2 for each in g))) <= faintest
        aside = [g[0] + 1e-15 * length, *g[1:], 0, 0][:3]  # of the poles, where atan2(ny, nx) has no slope
        with np.errstate(all="ignore"):
            density, *fluxes = self._function((0, 0, 0), 0, normal=aside)
        density = np.where(is_flat, 0, density) - blend * sum(each**2 for each in g)
        energy = mesh.integral(self._shares * density) + blend * mesh.integral((mesh.gradient @ phi) ** 2)
        force = -2 * blend * (mesh.divergence @ (mesh.gradient @ phi))
        for matrix, own, flux in zip(self._gradients, g, fluxes, strict=True):
            flux = np.where(is_flat, 2 * self._mean * own, flux)  # which only the Jacobian sees
            force = force + matrix.T @ (self._shares * (flux - 2 * blend * own))
        return energy, force


class DirectedMobility:
    """It takes the normal from central differences, and fades into its mean where φ is flat."""

    def __init__(self, mesh, function, span):
        self._mesh, self._function, self._gradients = mesh, function, []
        same = [sparse.identity(n) for n, _, _ in mesh.axes]
        for axis, (n, h, is_periodic) in enumerate(mesh.axes):
            low, high = _pairs(np.arange(n) - 1, np.arange(n) + 1, n, is_periodic)
            self._gradients.append(_product([*same[:axis], (high - low) / (2 * h), *same[axis + 1 :]]))
        self._faint = 1e-3 * span / min(h for _, h, _ in mesh.axes)
        self._directions = [n / np.linalg.norm(n) for n in product((-1, 0, 1), repeat=len(same)) if any(n)]

    def __call__(self, time, fields, phi):
        def at(normal):
            return self._function(self._mesh.place, time, fields, normal=[*normal, 0.0, 0.0][:3])[0]

        g = [matrix @ phi for matrix in self._gradients]
        square, mean = sum(each**2 for each in g), sum(map(at, self._directions)) / len(self._directions)
        with np.errstate(all="ignore"):
            excess = (at([each / np.sqrt(square) for each in g]) - mean) * square / (square + self._faint**2)
        return mean + np.where(np.real(square) > (1e-9 * self._faint) ** 2, excess, 0)


def _pairs(lows, highs, count, is_periodic):
    """The matrices that pick these cells of a line."""
    cells = sparse.identity(count, format="csr")
    return [cells[each % count if is_periodic else np.clip(each, 0, count - 1)] for each in (lows, highs)]


def _product(factors):
    """Of a matrix for each axis, x first."""
    return reduce(sparse.kron, factors[::-1]).tocsr()


def _mean_over_directions(function, ndim):
    turns = np.linspace(0, 2 * math.pi, 720 if ndim > 1 else 2, endpoint=False)

    def round_a_circle(z):
        return np.mean(
            function([math.sqrt(1 - z * z) * f(turns) for f in (np.cos, np.sin)] + [z + 0 * turns])
        )

    return integrate.quad(round_a_circle, -1, 1)[0] / 2 if ndim == 3 else round_a_circle(0.0)
