"""What elasticity adds to a step and to the memory, and how many iterations a varying stiffness takes.

Each job takes its steps in turn with a plain one, in one process. Arguments pick cases by a part of their
label.
"""

import statistics
import sys
import time
from typing import Any

from measuring import REPOSITORY, apart, coarsening_job, released, report, seconds_of, warm_step
from memory import TOLERANCE, peak_and_estimate

import distpf

GRIDS = {"1024²": [1024, 1024], "128³": [128, 128, 128]}
WITHOUT = "b42356b"  # the last commit without elasticity
_H = "phi^3*(6*phi^2 - 15*phi + 10)"


def elastic(contrast: float, **misfit: str) -> dict[str, Any]:
    """A cubic medium whose elastic energy is about the barrier's."""
    factor = f"*(1 + {contrast - 1}*{_H})" if contrast != 1 else ""
    stiffness = {f"elasticity_{key}": f"{c}{factor}" for key, c in (("c11", 250), ("c12", 150), ("c44", 100))}
    return stiffness | {"elasticity_misfit": misfit or f"0.02*{_H}", "grid_boundary": "periodic"}


# The settings, and the target.
CASES = {
    "uniform": (elastic(1), 3),
    "uniform with a shear": (elastic(1, xx=f"0.02*{_H}", xy=f"0.02*{_H}"), 3),
    "a contrast of 1.5": (elastic(1.5), 20),
}


def ratio(cells: list[int], settings: dict[str, Any]) -> float:
    plain = coarsening_job("CH-SAV", cells, grid_boundary="periodic")
    with (
        distpf.Simulation(plain) as first,
        distpf.Simulation(coarsening_job("CH-SAV", cells, **settings)) as second,
    ):
        for simulation in (first, second) * 4:
            simulation.step()

        def two(simulation: distpf.Simulation) -> float:
            return seconds_of(lambda: (simulation.step(), simulation.step()), time.process_time)

        return statistics.median(two(second) / two(first) for _ in range(5))


def plain_step(cells: list[int]) -> float:
    with distpf.Simulation(coarsening_job("CH-SAV", cells)) as simulation:
        step = warm_step(simulation)
        return min(seconds_of(step, time.process_time) for _ in range(15))


def iterations(edge: int, ndim: int) -> tuple[int, float]:
    """Of the first solve, which goes to round-off; and the mean of steps 4 to 9. The box stays the same."""
    job = coarsening_job("CH-SAV", [edge] * ndim, grid_size=[128] * ndim, **elastic(1.5))
    with distpf.Simulation(job) as simulation:
        (solver,) = (term.equilibrium for part in simulation._setup.stepper._parts for term in part.inner)
        counts = [solver.iterations]
        for _ in range(9):
            simulation.step()
            counts.append(solver.iterations)
    return counts[0], statistics.mean(counts[4:])


if __name__ == "__main__":

    def is_asked(label: str) -> bool:
        return not sys.argv[1:] or any(word in label for word in sys.argv[1:])

    for grid, cells in GRIDS.items():
        for case, (settings, target) in CASES.items():
            if is_asked(label := f"step, {grid}, {case}"):
                report(label, apart(ratio, cells, settings), "times a step", f"≤ {target}")
        if is_asked(label := f"without elasticity, {grid}, against {WITHOUT}"):
            turns = [apart(plain_step, cells, source=one) for one in (REPOSITORY, released(WITHOUT)) * 2]
            report(label, min(turns[::2]) / min(turns[1::2]), "times a step", "≤ 1")
    for ndim, edge in ((2, 64), (2, 256), (2, 1024), (3, 32), (3, 64), (3, 128)):
        if is_asked(label := f"iterations, {edge} cells a side in {ndim}D"):
            first, later = apart(iterations, edge, ndim)
            report(label, later, f"a step, {first} at first")
    for grid, cells in GRIDS.items():
        for case in ("uniform", "a contrast of 1.5"):
            if is_asked(label := f"memory, {grid}, {case}"):
                settings = CASES[case][0] | {"time_end": 21, "output_stress": True}
                peak, estimate = apart(peak_and_estimate, "CH-SAV", cells, settings)
                off = f"{estimate / peak - 1:+.0%}"
                report(label, off, f"of {peak / 1e6:,.0f} MB", f"within {TOLERANCE:.0%}")
