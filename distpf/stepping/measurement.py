"""All that is known of a new level of the fields, from one allreduce."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from distpf.grid.layout import zeros
from distpf.grid.reduction import sum_and_max
from distpf.grid.stencil import stencil_products
from distpf.kernels import formulas, passes
from distpf.terms.part import Step
from distpf.workspace.shared import Workspace


class Integrals(SimpleNamespace):
    """Of a field, or summed over a family. It also has whatever a part has named in `Workspace.sums`."""

    square: float  # ∫φ²
    square_before: float  # the same, a level earlier
    change: float  # ∫δ²
    travel: float  # ∫|δ|
    error: float  # ∫e², with e the local error of Crank-Nicolson
    missed_work: float  # (δ, f1′ at the half step − the force that the step applied)
    missed_push: float  # ∫ of the square of what a source failed to supply
    dissipation: float
    potential: float  # ∫f, which the first group holds for all
    gradient_energy: float  # γ1 ∫|∇φ|²
    wall_energy: float  # of the values on walls, which the step takes exactly
    terms_energy: float  # of the energy terms, which join f1
    terms_work: float  # what their extrapolated force did in the step
    # The greatest values on the grid, and at least 0:
    curvature: float  # f″, or a bound on the Hessian; with the energy terms'
    most_square: float  # φ²
    depth: float  # −f


class Reading(NamedTuple):
    groups: list[Integrals]
    volumes: tuple[float, ...]  # of each member
    is_finite: bool

    @property
    def potential(self) -> float:
        return self.groups[0].potential

    @property
    def energy(self) -> float:
        return sum([g.gradient_energy + g.potential + g.wall_energy + g.terms_energy for g in self.groups])

    def total(self, name: str) -> float:
        return sum([getattr(own, name) for own in self.groups])


class Meter:
    def __init__(self, work: Workspace) -> None:
        self._work, model = work, work.model
        volumes = [formulas.volume(model, group.place) for group in work.groups]
        self._measure = passes.measurement(
            work.reserve(formulas.energy(model)), work.reserve(formulas.force(model)), volumes
        )
        self._weights, self._row = work.grid.mesh.weights(), zeros((1, 1, work.grid.local_shape[2]))
        work.sums += [name for name in Integrals.__annotations__ if name not in passes.MAXIMA]

    def measure(self, step: Step) -> Reading:
        work, history, cell = self._work, self._work.history, self._work.grid.cell_volume
        sums, maxima = (np.zeros((len(work.groups), len(names))) for names in (passes.SUMS, passes.MAXIMA))
        levels = (history.new.rows, history.now.rows, history.previous.rows, history.oldest.rows)
        volumes, applied = np.zeros(len(work.members)), (work.force.rows, step.force_scale)
        arguments = (levels, history.error_weights(step.dt), *applied, sums, maxima, volumes)
        self._measure(arguments, *work.at(step.time + step.dt), step.middle)

        local = (volumes * cell).tolist()
        for group, own, of_cells in zip(work.groups, step.sums, (sums * cell).tolist(), strict=True):
            for name, value in zip(passes.SUMS, of_cells, strict=True):
                own[name] += value
            own["gradient_energy"] = group.gamma1 * cell * sum(map(self._squared_gradient, group.rows))
            local += own.values()
        totals, extremes = sum_and_max(work.grid, local, step.curvatures + maxima.ravel().tolist())

        count, groups = len(work.members), []
        summed, greatest = iter(totals[count:]), iter(extremes[count:])
        for group in work.groups:
            values = dict(zip(work.sums, summed, strict=False)) | dict(
                zip(passes.MAXIMA, greatest, strict=False)
            )
            values["curvature"] += max(extremes[group.rows.start : group.rows.stop])
            groups.append(Integrals(**values))
        return Reading(groups, tuple(totals[:count]), bool(np.isfinite(sum(totals))))

    def _squared_gradient(self, row: int) -> float:
        """This also leaves the new level's halo in place."""
        member, phi = self._work.members[row], self._work.history.new.blocks[row]
        if self._work.grains and member.group.settings.is_sparse:
            return self._work.grains.patches.squared_gradient(phi.ravel())
        stencil = (1.0, member.halo.exchange(phi), None, self._weights, 0.0, 0.0, 0.0)
        return float(stencil_products(self._row, *stencil, phi, (phi, -member.group.settings.wells[0]))[1])
