"""Thermal noise: a push with the covariance 2 kT Δt G / a cell's volume, by fluctuation-dissipation.

For Allen-Cahn each cell draws a number. For Cahn-Hilliard each open face does, and passes it on from one cell
to the next. A mobility that depends on φ also needs Itô's drift, kT Δt × the divergence of G / the cell's
volume, or the field would not settle into Boltzmann's distribution.

Noise of an amplitude A has the covariance of the same with A² in place of 2 kT M, and no drift.

A number is a hash of the seed, the step, the member and the cell's place in the whole grid.
"""

import math
from typing import Any, ClassVar

import numpy as np

from distpf.compiled import inlined, kernel
from distpf.expressions import Formula
from distpf.grid.halo import Halo, edge
from distpf.grid.layout import Field, zeros
from distpf.grid.stencil import Coefficient, at, stencil_sum
from distpf.kernels import formulas, passes
from distpf.solvers.system import StepSystem
from distpf.terms.part import Part, Step, Turn
from distpf.workspace.shared import Group, Workspace

Key = tuple[Any, Any]
Triple = tuple[int, ...]

_CELLS = 3  # in place of an axis


class Noise(Part):
    turn = Turn.NOISE
    NUMBERS: ClassVar = {"draws": "_draws"}

    def __init__(self, work: Workspace, group: Group) -> None:
        super().__init__(work)
        grid, mobility, amplitude = work.grid, group.settings.mobility, group.settings.amplitude
        self._group, self._seed, self.prefix, self._draws = group, group.settings.seed, group.prefix, 0.0
        self._heat = (0.5 if amplitude else group.settings.temperature) / grid.cell_volume
        self._axes = [axis for axis in range(3 - grid.ndim, 3) if group.conserved] or [_CELLS]
        self._row, self._halo = zeros((grid.local_shape[2] + 1,)), Halo(grid.layout, grid.timings)
        self._origin = tuple(side.start for side in grid.box)
        self._wraps = tuple(n + (not periodic) for n, periodic in zip(grid.shape, grid.periodic, strict=True))
        self._open = (
            {} if work.inside is None else {axis: self._faces(work.inside, axis) == 1 for axis in self._axes}
        )
        self._drifts = isinstance(mobility, Formula) and not amplitude
        self._extrapolate, self._values, self._spare = None, work.stack(), grid.field()
        if isinstance(amplitude, Formula):
            self._extrapolate = passes.extrapolation(
                work.reserve(formulas.of_one_group(work.model, amplitude, group.place))
            )
        elif isinstance(mobility, Formula) and self._drifts:
            self._extrapolate = passes.extrapolation(
                work.reserve(formulas.slope_of_mobility(work.model, mobility, group.place))
            )

    def linearise(self, step: Step) -> None:
        work, strength = self._work, self._heat * step.dt
        if self._extrapolate:  # at φⁿ, as Itô has it
            weights = (strength if self._drifts else 1.0, 0.0)
            self._extrapolate(
                self._values.rows, *self._history.last_two(), *weights, np.zeros(2), *work.at(step.middle)
            )
        for row in self._group.rows:
            system, push = step.systems[row], step.push(row, work.pushes)
            keys = np.random.SeedSequence([self._seed, int(self._draws), row]).generate_state(8, np.uint64)
            mobility = self._mobility(system, row)
            for axis in self._axes:
                variance = 2 * strength * self._on_faces(mobility, axis), self._profile(system, axis)
                _add(push, axis, *variance, tuple(keys[2 * axis :][:2]), self._origin, self._wraps, self._row)
            if self._drifts:
                push += self._drift(self._values.blocks[row])

    def accept(self) -> None:
        self._draws += 1

    def _drift(self, slope: Field) -> Field:
        if not self._group.conserved:
            return slope
        stencil_sum(
            self._spare, 0.5, self._halo.exchange(slope), None, self._grid.mesh.weights(), 0.0, 0.0, 0.0
        )
        return self._spare

    def _mobility(self, system: StepSystem, row: int) -> Coefficient:
        """Or the square of the amplitude, which stands for it."""
        amplitude = self._group.settings.amplitude
        if isinstance(amplitude, Formula):
            return np.square(self._values.blocks[row], out=self._spare)
        return amplitude**2 if amplitude else system.operator.mobility

    def _on_faces(self, mobility: Coefficient, axis: int) -> Coefficient:
        values = mobility if isinstance(mobility, float) else self._faces(mobility, axis)
        return values * self._open[axis] if self._open else values

    def _faces(self, values: Field, axis: int) -> Field:
        """The means on the faces across an axis, of which there is one more than of cells."""
        if axis == _CELLS:
            return values
        ghosts = self._halo.exchange(values)[1 + axis]
        ends = [
            values[edge(axis, end)] if self._grid.layout.neighbour(axis, end) is None else ghosts[end]
            for end in (0, 1)
        ]
        padded = np.moveaxis(
            np.concatenate([np.expand_dims(ends[0], axis), values, np.expand_dims(ends[1], axis)], axis),
            axis,
            0,
        )
        return np.ascontiguousarray(np.moveaxis(padded[1:] + padded[:-1], 0, axis)) / 2

    def _profile(self, system: StepSystem, axis: int) -> Field:
        """The stencil's weights along an axis: a wall is closed, or half a cell from a reservoir."""
        if axis == _CELLS:
            return np.ones(1)
        weights = np.full(self._grid.local_shape[axis] + 1, self._grid.spacing[axis] ** -2)
        for end in (0, 1):
            if self._grid.layout.neighbour(axis, end) is None:
                weights[-end] *= 2 * ((axis, end) in system.reservoirs)
        return weights


@kernel
def _add(
    push: Field,
    axis: int,
    variance: Coefficient,
    profile: Field,
    key: Key,
    origin: Triple,
    wraps: Triple,
    row: Field,
) -> None:
    """A face takes the place of the cell above it, so both its ranks draw the same number."""
    nz, ny, nx = push.shape
    for k in range(nz + (axis == 0)):
        for j in range(ny + (axis == 1)):
            first = ((origin[0] + k) % wraps[0] * wraps[1] + (origin[1] + j) % wraps[1]) * wraps[2]
            weight = profile[k if axis == 0 else j if axis == 1 else 0]
            for i in range(nx + (axis == 2)):
                row[i] = _normal(
                    first + origin[2] + i, key, at(variance, k, j, i) * (profile[i] if axis == 2 else weight)
                )
            if axis == 2:
                if origin[2] + nx == wraps[2]:
                    row[nx] = _normal(first, key, at(variance, k, j, nx) * profile[nx])
                above = row[1:]
                for i in range(nx):
                    push[k, j, i] += row[i] - above[i]
                continue
            if k < nz and j < ny:
                for i in range(nx):
                    push[k, j, i] += row[i]
            if (axis == 0 and k > 0) or (axis == 1 and j > 0):
                below = push[k - (axis == 0), j - (axis == 1)]
                for i in range(nx):
                    below[i] -= row[i]


@inlined
def _mixed(bits: Any) -> Any:
    """SplitMix64's finaliser."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _normal(place: int, key: Key, variance: float) -> float:
    """By Box and Muller, out to 7.5 deviations.

    Series, good to 1e-7, stand in for log and sin: they vectorise.
    """
    bits = _mixed(_mixed(np.uint64(place) + key[0]) ^ key[1])
    uniform = np.float64(np.int64(bits >> np.uint64(24)) + 0.5).view(np.int64)  # times 2⁴⁰
    exponent = (uniform - 0x3FE6A09E667F3BCD) >> 52  # which leaves a mantissa within √2 of 1
    mantissa = np.int64(uniform - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    logarithm = (exponent - 40) * math.log(2) + 2 * s * (1 + s * s * (1 / 3 + s * s * (1 / 5 + s * s / 7)))
    angle = (np.int64(bits & np.uint64(2**24 - 1)) + 0.5 - 2**23) * (math.pi / 2**24)
    a = angle * angle
    sine = angle * (1 - a / 6 * (1 - a / 20 * (1 - a / 42 * (1 - a / 72 * (1 - a / 110)))))
    return float(math.sqrt(-2 * logarithm * variance) * sine)
