"""The matrix-free multigrid solve, against assembled CG with PETSc's default PCMG."""

import statistics

import numpy as np
from measuring import apart, coarsening_job, report, seconds_of

import distpf

CELLS, STIFFNESS, RTOL = 1024, 30.0, 1e-10


def both_solves() -> dict[str, tuple[float, int]]:
    """(I − cΔ) x = b with c/h² = 30. Set-up is not timed. PCMG gets its best number of levels."""
    from distpf import parallel
    from distpf.grid import Grid
    from distpf.grid.layout import NO_FLUX
    from distpf.grid.stencil import Mesh
    from distpf.solvers.iterative.assembled import Assembled
    from distpf.solvers.iterative.equations import Aim, Coefficients, ScalarEquation
    from distpf.solvers.iterative.krylov import MatrixFree
    from distpf.solvers.iterative.multigrid import box_cycle
    from distpf.solvers.system import Operator

    grid = Grid(coarsening_job("AC-SAV", [CELLS, CELLS]).grid, parallel.start())
    equation = ScalarEquation(Mesh.uniform(grid.layout, grid.spacing), grid.timings)
    operator = Operator(1.0, False, STIFFNESS, 0.0, 1.0, (1.0, 1.0))
    equation.update(Coefficients(1.0, (1.0, 1.0), STIFFNESS, NO_FLUX))
    b, x, product = (equation.vector() for _ in range(3))
    b[...] = np.random.default_rng(0).random(b.shape)

    def timed(solver: MatrixFree | Assembled) -> tuple[float, int]:
        solver.update(operator)
        iterations = solver.solve(b, x, Aim(RTOL))
        equation.apply(x, product)
        assert np.linalg.norm(product - b) < 2 * RTOL * np.linalg.norm(b)
        seconds = statistics.median(seconds_of(lambda: solver.solve(b, x, Aim(RTOL))) for _ in range(3))
        solver.close()
        return seconds, iterations

    options = "-pc_type mg -pc_mg_galerkin -pc_mg_levels {}"
    results = {
        "matrix-free": timed(MatrixFree(grid, equation, box_cycle(equation, grid.timings), "")),
        "assembled": min(timed(Assembled(grid, equation, options.format(levels))) for levels in (4, 6, 8)),
    }
    grid.close()
    return results


def iterations(scheme: str, cells: int) -> float:
    """One box and one step on finer and finer grids. EQ makes one solve, with a variable coefficient."""
    job = coarsening_job(scheme, [cells, cells], grid_size=[256, 256], solver_method="multigrid")
    with distpf.Simulation(job) as simulation:
        simulation.step()
        return simulation.row["iterations"]


def main() -> None:
    results = apart(both_solves)
    for name, (seconds, count) in results.items():
        report(f"{name}, 1024², {count} iterations", 1e9 * seconds / CELLS**2, "ns a cell")
    report(
        "matrix-free against assembled",
        results["assembled"][0] / results["matrix-free"][0],
        "times faster",
        "≥ 8",
    )
    for scheme in ("AC-EQ", "CH-EQ"):
        counts = [apart(iterations, scheme, cells) for cells in (128, 256, 512, 1024, 2048)]
        report(f"{scheme}, iterations from 128² to 2048²", " ".join(map(str, counts)))


if __name__ == "__main__":
    main()
