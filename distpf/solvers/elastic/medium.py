"""Hooke's law on the staggered grid, for a stiffness that varies.

Normal strains lie in the cells, and shears on the edges. An edge takes the mean misfit of its four cells and
the harmonic mean of their c44, so layers are exact, and a soft cell frees the surface beside it.
"""

import numpy as np

from distpf.compiled import kernel
from distpf.grid import Grid
from distpf.grid.layout import Field, zeros
from distpf.model.elasticity import AXES, NORMALS, Elasticity
from distpf.solvers.elastic.problem import Problem
from distpf.solvers.elastic.staggered import MEAN, Staggered
from distpf.solvers.elastic.waves import normal_stress
from distpf.solvers.vectors import combine


class Medium:
    """A displacement is a block for each axis in `Elasticity.displaced`, beside a mean strain."""

    def __init__(self, grid: Grid, elasticity: Elasticity, staggered: Staggered) -> None:
        self._staggered, self._components = staggered, elasticity.stressed
        self._shears, self._displaced = elasticity.stressed[3:], elasticity.displaced
        self.stress = zeros((len(self._components), *grid.local_shape))
        self._c44, self.spare = zeros((len(self._shears), *grid.local_shape)), grid.field()
        # The terms ∂uᵢ/∂xⱼ of each strain, as the place of i, and j.
        self._terms = [
            [
                (self._displaced.index(i), j)
                for i, j in dict.fromkeys([AXES[c], AXES[c][::-1]])
                if i in self._displaced and j in elasticity.long_axes
            ]
            for c in self._components
        ]

    def take(self, problem: Problem) -> None:
        self._tensors, self._patterns = problem.tensors, tuple(problem.quantities[:-3])
        self._bulk, self._tetragonal, self._shear = problem.quantities[-3:]
        compliance = np.reciprocal(self._shear, out=self.stress[0])
        for c, edges in zip(self._shears, self._c44, strict=True):
            self._staggered.mean_on_edges(edges, compliance, AXES[c], self.spare)
            _invert(edges.ravel())

    def strain_by(self, u: Field, mean: Field, with_misfit: bool) -> Field:
        """Fills in `stress`, and returns this rank's sum of each of the six components."""
        staggered, sums = self._staggered, np.zeros(6)
        for c, strain, terms in zip(self._components, self.stress, self._terms, strict=True):
            if has_misfit := with_misfit and self._tensors[:, c].any():
                combine(strain, tuple(-self._tensors[:, c]), self._patterns)
                if c not in NORMALS:
                    staggered.mean_on_edges(strain, strain, AXES[c], self.spare)
            elif not terms:
                strain.fill(0.0)
            differ = staggered.to_cells if c in NORMALS else staggered.to_faces
            for n, (i, j) in enumerate(terms):
                differ(strain, u[i], j, staggered.difference(j), adds=bool(has_misfit or n))
        normal = (block.ravel() for block in (*self.stress[:3], self._bulk, self._tetragonal))
        sums[:3] = _normal_stresses(*normal, tuple(mean[:3]))
        for c, strain, c44 in zip(self._shears, self.stress[3:], self._c44, strict=True):
            sums[c] = _shear_stress(strain.ravel(), c44.ravel(), mean[c])
        return sums

    def gradient(self, out: Field) -> None:
        """Of the energy in the displacement: minus the divergence of `stress`."""
        staggered, written = self._staggered, set()
        for c, stress, terms in zip(self._components, self.stress, self._terms, strict=True):
            differ = staggered.to_faces if c in NORMALS else staggered.to_cells
            for i, j in terms:
                differ(out[i], stress, j, staggered.difference(j, -1.0), adds=i in written)
                written.add(i)

    def weigh(self, weights: Field) -> float:
        """Fills in the derivatives of the energy in the problem's quantities, and returns the energy."""
        *of_patterns, of_bulk, of_tetragonal, of_shear = weights
        of_shear.fill(0.0)
        for c, stress in zip(self._shears, self.stress[3:], strict=True):
            np.square(stress, out=of_bulk)
            self._staggered.to_cells(self.spare, of_bulk, AXES[c][0], MEAN)
            self._staggered.to_cells(of_shear, self.spare, AXES[c][1], MEAN, adds=True)
        self.centre([c for c in self._shears if self._tensors[:, c].any()])
        for tensor, weight in zip(self._tensors, of_patterns, strict=True):
            used = np.flatnonzero(own := tensor[self._components]).tolist() or [0]
            combine(weight, tuple(-own[used]), tuple(self.stress[n] for n in used))
        blocks = (
            of_bulk,
            of_tetragonal,
            of_shear,
            *self.stress[:3],
            self._bulk,
            self._tetragonal,
            self._shear,
        )
        return float(_weigh_moduli(*(block.ravel() for block in blocks)))

    def centre(self, shears: list[int]) -> None:
        """Brings these components of `stress` from the edges to the cells."""
        for c in shears:
            stress = self.stress[self._components.index(c)]
            self._staggered.mean_in_cells(stress, stress, AXES[c], self.spare)


@kernel
def _invert(values: Field) -> None:
    """But for the 0 on a wall."""
    for i in range(values.size):
        values[i] = 1 / values[i] if values[i] else 0.0


@kernel
def _normal_stresses(
    xx: Field, yy: Field, zz: Field, bulk: Field, tetragonal: Field, mean: tuple[float, float, float]
) -> tuple[float, float, float]:
    sum_x = sum_y = sum_z = 0.0
    for i in range(xx.size):
        x, y, z = normal_stress(bulk[i], tetragonal[i], (xx[i] + mean[0], yy[i] + mean[1], zz[i] + mean[2]))
        xx[i], yy[i], zz[i], sum_x, sum_y, sum_z = x, y, z, sum_x + x, sum_y + y, sum_z + z
    return sum_x, sum_y, sum_z


@kernel
def _shear_stress(shear: Field, c44: Field, mean: float) -> float:
    total = 0.0
    for i in range(shear.size):
        shear[i] = stress = c44[i] * (shear[i] + mean)
        total += stress
    return total


@kernel
def _weigh_moduli(*rows: Field) -> float:
    """Each weight is half the square of a strain. That of c44 comes in as the mean square of the shears."""
    (of_bulk, of_tetragonal, of_shear, xx, yy, zz, bulk, tetragonal, c44), energy = rows, 0.0
    for i in range(xx.size):
        mean = (xx[i] + yy[i] + zz[i]) / 3
        swelling = 1.5 * (mean / bulk[i]) ** 2
        stretch = ((xx[i] - mean) ** 2 + (yy[i] - mean) ** 2 + (zz[i] - mean) ** 2) / (2 * tetragonal[i] ** 2)
        shear = of_shear[i] / (2 * c44[i] ** 2)
        energy += bulk[i] * swelling + tetragonal[i] * stretch + c44[i] * shear
        of_bulk[i], of_tetragonal[i], of_shear[i] = swelling, stretch, shear
    return energy
