"""A uniform stiffness: the stress of each wave follows from its misfit alone.

A shear's misfit lies in the cells and its strain on their edges. The mean over four cells is odd along both
axes, once the signs of k are in the unknowns; so a wave takes that misfit from its mirror image.
"""

import math
from typing import NamedTuple

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.grid import Grid
from distpf.grid.layout import Field, zeros
from distpf.model.elasticity import AXES, SHEARS, Elasticity
from distpf.solvers.elastic.problem import Equilibrium, Moduli, Problem, stiffness_matrix
from distpf.solvers.elastic.staggered import MEAN, Staggered
from distpf.solvers.elastic.waves import Axis, LineWaves, Waves, displacement, is_line, normal_stress

Axes = tuple[Axis, Axis, Axis]
Place = tuple[int, int, int, int]  # of a stretch of waves: its plane, its row, its start and its size

_XY, _XZ, _YZ = SHEARS
_STRETCH = 512  # of a row: the waves that are worked on together
_PITCH = _STRETCH + 8  # of their components; being constant, it shows the compiler that they do not overlap


class Patterns(NamedTuple):
    waves: Field  # with 0 for the mean
    means: Field | None  # on the rank that has that coefficient


class Uniform(Equilibrium):
    def __init__(self, grid: Grid, elasticity: Elasticity) -> None:
        self._grid, self._elasticity, self._root = grid, elasticity, math.sqrt(math.prod(grid.shape))
        self._waves = LineWaves(grid) if is_line(grid) else Waves(grid)
        self._rooms = zeros((2, len(elasticity.split_misfit.patterns), *self._waves.shape))
        self._tensor = zeros((6 * _PITCH,))

    def solve(self, problem: Problem, weights: Field) -> float:
        return self._project(problem, self._transformed(problem), -problem.tensors, weights, self._waves.axes)

    def stresses(self, problem: Problem) -> Field:
        """Across a mirror a shear is a series of sines: the central difference of one of cosines."""
        grid, stressed, patterns = self._grid, self._elasticity.stressed, self._transformed(problem)
        out, staggered, spare = zeros((len(stressed), *grid.local_shape)), Staggered(grid), grid.field()
        for c, block in zip(stressed, out, strict=True):
            mirrors = [axis for axis in self._elasticity.mirrors if c in SHEARS and axis in AXES[c]]
            x, y, z = (
                own._replace(odd=1 / np.where(own.k > 0, own.k, math.inf)) if axis in mirrors else own
                for axis, own in enumerate(self._waves.axes)
            )
            self._project(problem, patterns, np.eye(6)[[c]], block[np.newaxis], (x, y, z))
            for axis in mirrors:
                staggered.to_faces(spare, block, axis, staggered.difference(axis))
                staggered.to_cells(block, spare, axis, MEAN)
        return out

    def _transformed(self, problem: Problem) -> Patterns:
        waves, means = self._waves, None
        coefficients = waves.room(problem.quantities, self._rooms[0])
        for pattern, own in zip(problem.quantities, coefficients, strict=True):
            waves.forward(pattern, own)
        if waves.has_mean:
            means, coefficients[:, 0, 0, 0] = coefficients[:, 0, 0, 0] / self._root, 0.0
        return Patterns(coefficients, means)

    def _project(self, problem: Problem, patterns: Patterns, probes: Field, out: Field, axes: Axes) -> float:
        """Fills `out` with the product of the stress and each row of `probes`. Returns the energy."""
        answers = self._waves.room(out, self._rooms[1])
        answers.fill(0.0)
        energy = _relax(answers, probes, patterns.waves, problem.tensors, problem.moduli, axes, self._tensor)
        if patterns.means is not None:
            stress, density = self._mean(problem, patterns.means)
            answers[:, 0, 0, 0], energy = self._root * probes @ stress, energy + self._root**2 * density
        for coefficients, block in zip(answers, out, strict=True):
            self._waves.inverse(coefficients, block)
        return float(energy)

    def _mean(self, problem: Problem, patterns: Field) -> tuple[Field, float]:
        """The stress and the energy density that the means of the patterns give."""
        matrix, free = stiffness_matrix(problem.moduli), self._elasticity.free
        misfit, strain = patterns @ problem.tensors, problem.strain.copy()
        strain[free] += np.linalg.solve(
            matrix[np.ix_(free, free)], (problem.stress - matrix @ (strain - misfit))[free]
        )
        stress = matrix @ (strain - misfit)
        return stress, stress @ (strain - misfit) / 2 - problem.stress @ strain


@kernel
def _relax(
    answers: Field, probes: Field, patterns: Field, tensors: Field, moduli: Moduli, axes: Axes, tensor: Field
) -> float:
    """Adds the probes of each wave's stress to `answers`, and returns the waves' energy."""
    (x, y, z), energy = axes, 0.0
    for k in range(z.k.size):
        for j in range(y.k.size):
            for start in range(0, x.k.size, _STRETCH):
                size = min(_STRETCH, x.k.size - start)
                place = (k, j, start, size)
                for c in range(6):
                    for m in range(len(tensors)):
                        _take(tensor[c * _PITCH :], patterns[m], tensors[m, c], c, axes, place, m > 0)
                energy += _stress_of_misfit(tensor, moduli, x.k[start : start + size], y.k[j], z.k[k])
                for c in range(6):
                    for m in range(len(probes)):
                        _give(tensor[c * _PITCH :], answers[m], probes[m, c], c, axes, place)
    return energy


@inlined
def _source(block: Field, weight: float, c: int, axes: Axes, place: Place) -> tuple[Field, float]:
    """The row of a block that holds component c of a row of waves, and its weight but for x's share."""
    (_, y, z), (k, j, _, _) = axes, place
    if c in (_XZ, _YZ):
        weight, k = weight * z.odd[k], z.image[k]
    if c in (_XY, _YZ):
        weight, j = weight * y.odd[j], y.image[j]
    return block[k, j], weight if c < _XY else -weight


@inlined
def _take(row: Field, block: Field, weight: float, c: int, axes: Axes, place: Place, adds: bool) -> None:
    (line, weight), (_, _, start, size) = _source(block, weight, c, axes, place), place
    own, odd, image = line[start:], axes[0].odd[start:], axes[0].image[start:]
    if weight and c in (_XY, _XZ):
        for i in range(size):
            row[i] = weight * odd[i] * line[np.uintp(image[i])] + (row[i] if adds else 0.0)
    elif weight or not adds:
        for i in range(size):
            row[i] = weight * own[i] + (row[i] if adds else 0.0)


@inlined
def _give(row: Field, block: Field, weight: float, c: int, axes: Axes, place: Place) -> None:
    """The transpose of `_take`."""
    (line, weight), (_, _, start, size) = _source(block, weight, c, axes, place), place
    own, odd, image = line[start:], axes[0].odd[start:], axes[0].image[start:]
    if weight and c in (_XY, _XZ):
        for i in range(size):
            line[np.uintp(image[i])] += weight * odd[i] * row[i]
    elif weight:
        for i in range(size):
            own[i] += weight * row[i]


@inlined
def _stress_of_misfit(tensor: Field, moduli: Moduli, along_x: Field, ky: float, kz: float) -> float:
    """In place, for a row of waves. Returns their energy."""
    (bulk, tetragonal, c44), energy = moduli, 0.0
    for i in range(along_x.size):
        xx, yy, zz = tensor[i], tensor[i + _PITCH], tensor[i + 2 * _PITCH]
        xy, xz, yz, kx = tensor[i + 3 * _PITCH], tensor[i + 4 * _PITCH], tensor[i + 5 * _PITCH], along_x[i]
        sx, sy, sz = normal_stress(bulk, tetragonal, (xx, yy, zz))
        force = (
            kx * sx + c44 * (ky * xy + kz * xz),
            ky * sy + c44 * (kx * xy + kz * yz),
            kz * sz + c44 * (kx * xz + ky * yz),
        )
        ux, uy, uz = displacement(moduli, (kx, ky, kz), force)
        xx, yy, zz = kx * ux - xx, ky * uy - yy, kz * uz - zz
        xy, xz, yz = kx * uy + ky * ux - xy, kx * uz + kz * ux - xz, ky * uz + kz * uy - yz
        sx, sy, sz = normal_stress(bulk, tetragonal, (xx, yy, zz))
        tensor[i], tensor[i + _PITCH], tensor[i + 2 * _PITCH] = sx, sy, sz
        tensor[i + 3 * _PITCH], tensor[i + 4 * _PITCH], tensor[i + 5 * _PITCH] = c44 * xy, c44 * xz, c44 * yz
        energy += sx * xx + sy * yy + sz * zz + c44 * (xy * xy + xz * xz + yz * yz)
    return energy / 2
