"""All that is known of a new level of the fields, from one allreduce."""

from typing import NamedTuple

import numpy as np

from distpf.grid.layout import zeros
from distpf.grid.reduction import sum_and_max
from distpf.grid.stencil import stencil_products
from distpf.schemes import formulas, kernels
from distpf.schemes.history import Stack
from distpf.schemes.part import Step
from distpf.schemes.workspace import Workspace


class Integrals(NamedTuple):
    """Of a field, or summed over a family."""

    square: float  # ∫φ²
    square_before: float  # the same, a level earlier
    change: float  # ∫δ²
    travel: float  # ∫|δ|
    error: float  # ∫e², with e the local error of Crank-Nicolson
    missed_work: float  # (δ, f1′ at the half step − the force that the step applied)
    potential: float  # ∫f, which the first kind holds for all
    gradient_energy: float  # γ1 ∫|∇φ|²
    wall_energy: float
    wetting: float
    wetting_work: float
    auxiliary: float
    dissipation: float
    missed_push: float  # the square of what a source that follows other fields failed to supply
    # The greatest values on the grid, and at least 0:
    curvature: float  # f″, or a bound on the Hessian
    most_square: float  # φ²
    depth: float  # −f


class Level(NamedTuple):
    kinds: list[Integrals]
    volumes: tuple[float, ...]  # of each member

    @property
    def potential(self) -> float:
        return self.kinds[0].potential

    @property
    def energy(self) -> float:
        return sum(
            [own.gradient_energy + own.potential + own.wall_energy + own.wetting for own in self.kinds]
        )

    def total(self, name: str) -> float:
        return sum([getattr(own, name) for own in self.kinds])


class Meter:
    def __init__(self, work: Workspace) -> None:
        self._work, model = work, work.model
        volumes = [formulas.volume(model, kind.place) for kind in work.kinds]
        self._measure = kernels.measurement(
            work.reserve(formulas.energy(model)), work.reserve(formulas.force(model)), volumes
        )
        self._weights, self._row = work.grid.mesh.weights(), zeros((1, 1, work.grid.local_shape[2]))

    def measure(self, step: Step, force: Stack, scale: float) -> Level:
        """`scale` × `force` stood in for f1′."""
        work, history, cell = self._work, self._work.history, self._work.grid.cell_volume
        sums, maxima = (np.zeros((len(work.kinds), len(names))) for names in (kernels.SUMS, kernels.MAXIMA))
        levels = (history.new.rows, history.now.rows, history.previous.rows, history.oldest.rows)
        volumes = np.zeros(len(work.members))
        arguments = (levels, history.error_weights(step.dt), force.rows, scale, sums, maxima, volumes)
        self._measure(arguments, *work.at(step.time + step.dt), step.middle)

        local: list[float] = []
        extremes: list[float] = []
        for kind, own, most, shares in zip(
            work.kinds, (sums * cell).tolist(), maxima.tolist(), step.shares, strict=True
        ):
            own[kernels.SUMS.index("missed_work")] += shares.missed_work
            gradient = kind.group.gamma1 * cell * sum([self._squared_gradient(row) for row in kind.rows])
            local += (
                *own,
                gradient,
                shares.wall_energy,
                shares.wetting,
                shares.wetting_work,
                shares.auxiliary,
                shares.dissipation,
                shares.missed_push,
            )
            extremes += *most, shares.curvature
        totals, extremes = sum_and_max(work.grid, local + (volumes * cell).tolist(), extremes)
        size, kinds = len(local) // len(work.kinds), []
        for place in range(len(work.kinds)):
            curvature, square, depth, at_walls = extremes[4 * place : 4 * place + 4]
            summed = totals[size * place : size * (place + 1)]
            kinds.append(Integrals._make([*summed, curvature + at_walls, square, depth]))
        return Level(kinds, tuple(totals[len(local) :]))

    def _squared_gradient(self, row: int) -> float:
        """This also leaves the new level's halo in place."""
        member, phi = self._work.members[row], self._work.history.new.blocks[row]
        stencil = (1.0, member.halo.exchange(phi), None, self._weights, 0.0, 0.0, 0.0)
        return float(stencil_products(self._row, *stencil, phi, (phi, -member.kind.group.wells[0]))[1])
