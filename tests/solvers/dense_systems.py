"""Random systems of one step, solved by SolverChoice and by dense linear algebra."""

from dataclasses import dataclass, field
from functools import reduce
from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag

from distpf.grid.layout import zyx
from distpf.job import job_from_dict
from distpf.model import model_of

GAMMA1 = 0.4


@dataclass
class Spec:
    """One field. Its arrays are random."""

    conserved: bool = False
    stabilizer: float = 2.0
    mobility: float | str = 0.8  # or "varies", or "vanishes"
    terms: tuple = ()  # (u, k, s), where u is a number, "force" or "random"
    pushed: bool = False
    slips: dict = field(default_factory=dict)  # by (axis, side)
    reservoirs: tuple = ()
    in_family: bool = False


@dataclass
class Case:
    specs: list
    method: str
    cells: tuple = (6, 5)
    boundary: str | tuple = "no-flux"
    dt: float = 0.3
    slope: float = 0.0  # the size of EQ's b; 0 for SAV, whose term all fields share
    rtol: float = 1e-12
    inside: np.ndarray | None = None

    @property
    def job(self):
        grid = {
            "cells": self.cells,
            "size": np.multiply(self.cells, (1.0, 0.8, 1.3)[: len(self.cells)]).tolist(),
        }
        tables = {
            f"f{name}": {"equation": "cahn-hilliard" if spec.conserved else "allen-cahn", "gamma1": GAMMA1}
            for name, spec in zip("abcdefg", self.specs, strict=False)
        }
        return job_from_dict(
            {
                "grid": {
                    **grid,
                    "boundary": self.boundary,
                    **({} if self.inside is None else {"inside": "x"}),
                },
                "model": {"potential": " + ".join(f"{name}^2*(1 - {name})^2" for name in tables)},
                "fields": tables,
                "scheme": {"method": "eq" if self.slope else "sav"},
                "solver": {"method": self.method, "rtol": self.rtol},
                "time": {"end": self.dt, "step": self.dt},
            }
        )

    def arrays(self):
        shape, rng = zyx(self.cells, 1), np.random.default_rng(0)
        inside, fields = np.ones(shape) if self.inside is None else self.inside.reshape(shape), []
        for spec in self.specs:
            phi, force, push, slope, mobility, wall, *us = rng.random((6 + len(spec.terms), *shape))
            mobility = {"varies": 0.2 + mobility, "vanishes": (mobility - 0.3).clip(0)}.get(
                spec.mobility, spec.mobility
            )
            force, push, slope = force * inside, (push - 0.4) * inside, self.slope * slope * inside
            us = [
                {"force": force, "random": u * inside}.get(t[0], t[0])
                for u, t in zip(us, spec.terms, strict=True)
            ]
            fields.append(
                SimpleNamespace(
                    phi=phi,
                    force=force,
                    push=push,
                    slope=slope,
                    mobility=mobility,
                    wall=wall,
                    us=us,
                    offset=0.3,
                )
            )
        family = [(arrays, spec) for arrays, spec in zip(fields, self.specs, strict=True) if spec.in_family]
        for name, total in (("phi", 1), ("force", 0), ("slope", 0)) if family else ():
            excess = (sum(getattr(arrays, name) for arrays, _ in family) - total) / len(family)
            for arrays, _ in family:
                getattr(arrays, name)[...] -= excess
        for arrays, spec in family:
            arrays.offset, arrays.mobility = -2 * spec.stabilizer / len(family), family[0][0].mobility
        return inside, fields


def solve(case):
    """On each rank: the whole of each δ, the multipliers and dissipations, the iterations and notices."""
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.solvers.choice import SolverChoice

    job, (inside, fields), notices = case.job, case.arrays(), []
    grid = Grid(job.grid, parallel.start())
    if case.inside is not None:
        grid.cut_out(
            lambda box: (
                2.0 * inside[np.ix_(*(np.r_[part] % n for part, n in zip(box, grid.shape, strict=True)))] - 1
            )
        )
    squares = sum(arrays.slope**2 for arrays in fields)
    slopes = (float(squares.min()) * (len(fields) == 1), float(squares.max()))
    systems = [_system(case, grid, *pair, slopes) for pair in zip(case.specs, fields, strict=True)]
    solvers = SolverChoice(job, list(model_of(job).groups), grid, lambda notice: notices.append(str(notice)))
    try:
        solutions = solvers.solve(systems)
    finally:
        solvers.close()
        grid.close()
    deltas = np.zeros((len(fields), *grid.shape))
    deltas[(..., *grid.box)] = [system.out - system.phi[0] for system in systems]
    return SimpleNamespace(
        deltas=grid.sum(deltas),
        multipliers=[a for solution in solutions for a in solution.multipliers],
        dissipations=grid.sum([solution.dissipation for solution in solutions]),
        iterations=sum(solution.iterations for solution in solutions),
        notices=notices,
    )


def _system(case, grid, spec, arrays, slopes):
    from distpf.grid.halo import Halo, edge
    from distpf.solvers.system import Operator, StepSystem, Term

    def own(values):
        return values if np.isscalar(values) else values[grid.box].copy()

    bounds = float(np.min(arrays.mobility)), float(np.max(arrays.mobility))
    operator = Operator(case.dt, spec.conserved, GAMMA1, spec.stabilizer, own(arrays.mobility), bounds)
    operator.slip = tuple(spec.slips.get(divmod(wall, 2), np.inf) for wall in range(6))
    phi, wall = Halo(grid.layout, grid.timings).exchange(own(arrays.phi)), own(arrays.wall)
    for axis, side in spec.slips:
        if grid.layout.neighbour(axis, side) is None:
            phi[1 + axis][side] = wall[edge(axis, side)]
    system = StepSystem(operator, phi, phi[0], 0.0, grid.field(), scale=2.0, offset=arrays.offset)
    system.force, system.push = own(arrays.force), own(arrays.push) if spec.pushed else None
    for at in spec.reservoirs:
        system.open_to_reservoir(*at, 3 * wall[edge(*at)])
    system.family = "family" if spec.in_family else None
    if case.slope:
        operator.slope, operator.slope_squared_range = own(arrays.slope), slopes
    else:
        system.add(Term(system.force, 4 / len(case.specs), is_shared=True))
    for u, (_, k, s) in zip(arrays.us, spec.terms, strict=True):
        system.add(Term(system.force if u is arrays.force else own(u), k, s))
    return system


class Faces:
    """Differences across the open faces, and from the walls, in the cells that are inside."""

    def __init__(self, case, inside):
        settings, self._shape = case.job.grid, inside.shape
        self.cells, self._spacing = inside.ravel() > 0, zyx(settings.spacing, 1.0)
        self.volume, rows = np.prod(settings.spacing), []
        for axis, boundary in enumerate(zyx(settings.boundary, "no-flux")):
            n = self._shape[axis]
            difference = (np.roll(np.eye(n), 1, axis=1) - np.eye(n))[: n - (boundary != "periodic" or n == 1)]
            rows.append(
                reduce(np.kron, [difference if a == axis else np.eye(m) for a, m in enumerate(self._shape)])
            )
            rows[-1] = rows[-1][abs(rows[-1]) @ self.cells == 2] / self._spacing[axis]
        self.gradient = np.vstack(rows)[:, self.cells]

    def of(self, values):
        return np.broadcast_to(values, self._shape).ravel()[self.cells]

    def walls(self, slips):
        """What they add to the diagonal of −Δ."""
        weights = np.zeros(self._shape)
        for (axis, side), slip in slips.items():
            weights.swapaxes(0, axis)[-side] += 1 / (self._spacing[axis] * (self._spacing[axis] / 2 + slip))
        return self.of(weights)


def dense(case):
    """δ = push − Δt G μ̃ and k a = (u, δ) + s, as one system. `energy` is the rise of the modified one."""
    inside, fields = case.arrays()
    faces, count = Faces(case, inside), len(fields)
    gradient, of, size = faces.gradient, faces.of, faces.cells.sum()
    flows, halves, mu0s, pushes, parts, columns = [], [], [], [], [], []
    shared = (np.concatenate([of(arrays.force) for arrays in fields]), 4.0, 0.0)
    for place, (spec, arrays) in enumerate(zip(case.specs, fields, strict=True)):
        mobility, walls = of(arrays.mobility), faces.walls(spec.slips)
        on_faces, outlets = (
            (gradient != 0) @ mobility / 2,
            mobility * faces.walls(dict.fromkeys(spec.reservoirs, 0)),
        )
        halves.append(spec.stabilizer * np.eye(size) + GAMMA1 * (gradient.T @ gradient + np.diag(walls)))
        flows.append(
            gradient.T * on_faces @ gradient + np.diag(outlets) if spec.conserved else np.diag(mobility)
        )
        mu0s.append(
            2 * halves[-1] @ of(arrays.phi)
            - 2 * GAMMA1 * walls * of(arrays.wall)
            + 2 * of(arrays.force)
            + arrays.offset
        )
        pushes.append(spec.pushed * of(arrays.push) + case.dt * outlets * 3 * of(arrays.wall))
        parts.append((on_faces, outlets, mobility))
        columns += [
            (np.kron(np.eye(count)[place], of(u)), k, s)
            for u, (_, k, s) in zip(arrays.us, spec.terms, strict=True)
        ]
    columns = columns if case.slope else [shared, *columns]
    us = np.reshape([u for u, _, _ in columns], (len(columns), count * size)).T
    ks, ss = (np.array([column[i] for column in columns]) for i in (1, 2))
    slopes = np.vstack([np.diag(of(arrays.slope)) for arrays in fields])
    flow, half, mu0 = (
        case.dt * block_diag(*flows),
        block_diag(*halves) + slopes @ slopes.T,
        np.concatenate(mu0s),
    )
    matrix = np.block([[np.eye(mu0.size) + flow @ half, flow @ us], [-faces.volume * us.T, np.diag(ks)]])
    delta, a = np.split(np.linalg.solve(matrix, np.r_[np.concatenate(pushes) - flow @ mu0, ss]), [mu0.size])

    deltas, dissipations, multipliers = np.zeros((count, inside.size)), [], []
    deltas[:, faces.cells], own = delta.reshape(count, size), iter(a[not case.slope :])
    mus = (mu0 + half @ delta + us @ a).reshape(count, size)
    for spec, arrays, mu, (on_faces, outlets, mobility) in zip(case.specs, fields, mus, parts, strict=True):
        fluxes = on_faces @ (gradient @ mu) ** 2 + outlets @ (mu - 3 * of(arrays.wall)) ** 2
        dissipations.append(faces.volume * (fluxes if spec.conserved else mobility @ mu**2))
        multipliers += [*a[: not case.slope], *(next(own) for _ in spec.terms)]

    def energy(deltas):
        delta = deltas.reshape(count, -1)[:, faces.cells].ravel()
        moved = (faces.volume * delta @ us)[ks > 0]
        return faces.volume * delta @ (mu0 + half @ delta) + moved @ ((moved + ss[ks > 0]) / ks[ks > 0])

    return SimpleNamespace(
        deltas=deltas.reshape(count, *inside.shape),
        multipliers=multipliers,
        dissipations=dissipations,
        energy=energy,
    )


def compare(on_ranks, ranks, case):
    expected, found = dense(case), on_ranks(ranks, solve, case)[0]
    np.testing.assert_allclose(found.deltas, expected.deltas, rtol=0, atol=1e-9)
    np.testing.assert_allclose(found.multipliers, expected.multipliers, rtol=0, atol=1e-8)
    np.testing.assert_allclose(found.dissipations, expected.dissipations, rtol=1e-7)
    return found
