"""Every solver takes any number of nonlocal terms, and gives what dense linear algebra does."""

import numpy as np
import pytest
from stepping import reference_job

NX, NY, DT, STABILIZER = 6, 5, 0.01, 3.0
PHI, FORCE, BUMP, RAMP = np.random.default_rng(0).random((4, 1, NY, NX))
TERMS = [(FORCE, 4.0, 0.0), (BUMP, 0.0, 0.01), (0.7, 0.5, -0.2), (RAMP, 1e-3, 0.0)]  # u, k and s


def solve(job):
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.grid.halo import Halo
    from distpf.solvers.choice import SolverChoice
    from distpf.solvers.system import Operator, StepSystem, Term

    grid, model = Grid(job.grid, parallel.start()), job.model
    phi, force, out = PHI[grid.box].copy(), FORCE[grid.box].copy(), grid.field()
    operator = Operator(DT, model.equation == "cahn-hilliard", model.gamma1, STABILIZER)
    system = StepSystem(operator, Halo(grid.layout, grid.timings).exchange(phi), phi, 0.0, out)
    system.force, system.scale = force, 2.0
    for u, k, s in TERMS:
        system.add(Term(force if u is FORCE else u if np.isscalar(u) else u[grid.box].copy(), k, s))
    solvers = SolverChoice(job, grid, lambda notice: None)
    multipliers = solvers.solve([system])[0].multipliers
    solvers.close()
    grid.close()
    return grid.box, out, multipliers


def dense_solution(job):
    """δ = −Δt G (μ0 + H δ + U a) and k a = (U, δ) + s, as one system."""
    hx, hy = job.grid.spacing
    dx, dy = np.diff(np.eye(NX), axis=0) / hx, np.diff(np.eye(NY), axis=0) / hy
    one, k2 = np.eye(NX * NY), np.kron(np.eye(NY), dx.T @ dx) + np.kron(dy.T @ dy, np.eye(NX))
    flow = DT * (k2 if job.model.equation == "cahn-hilliard" else one)
    half = STABILIZER * one + job.model.gamma1 * k2
    us, ks, ss = zip(*TERMS, strict=True)
    u = np.array([(term + 0 * PHI).ravel() for term in us]).T
    matrix = np.block([[one + flow @ half, flow @ u], [-hx * hy * u.T, np.diag(ks)]])
    solution = np.linalg.solve(matrix, [*(-flow @ (2 * half @ PHI.ravel() + 2 * FORCE.ravel())), *ss])
    return PHI + solution[: PHI.size].reshape(PHI.shape), solution[PHI.size :]


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("method", ["transform", "chebyshev"])
@pytest.mark.parametrize("scheme", ["AC-SAV", "CH-SAV"])
def test_four_terms(on_ranks, scheme, method, ranks):
    job = reference_job(scheme, grid_cells=[NX, NY], solver_method=method, solver_rtol=1e-13)
    phi, multipliers = dense_solution(job)
    for box, block, found in on_ranks(ranks, solve, job):
        assert block == pytest.approx(phi[box], abs=1e-9)
        assert found == pytest.approx(multipliers, abs=1e-8)
