"""What an anisotropy costs: in a step, against py-pde, and to jobs that have none. Times are the processor's.

Arguments pick comparisons by a part of their function's name.
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
from measuring import DISTPF, JOBS, REPOSITORY, apart, coarsening_job, released, report, seconds_of, warm_step
from scipy.interpolate import CubicSpline

import distpf

CUBIC = "1 + 0.05*(4*(nx^4 + ny^4 + nz^4) - 3)"
SIX_FOLD = "1 + 0.02*cos(6*(atan2(ny, nx) - 0.3))"
SQUARE, CUBE = [1024, 1024], [128, 96, 96]
# The scheme, the cells, what is changed, and the target.
STEPS = {
    "AC-SAV, 1024², four folds": ("AC-SAV", SQUARE, {"model.anisotropy": CUBIC}, "≤ 2.5"),
    "AC-SAV, 1024², six folds by atan2": ("AC-SAV", SQUARE, {"model.anisotropy": SIX_FOLD}, "≤ 2.5"),
    "CH-SAV, 1024², four folds": ("CH-SAV", SQUARE, {"model.anisotropy": CUBIC}, "≤ 2.5"),
    "AC-SAV, 128 × 96², cubic": ("AC-SAV", CUBE, {"model.anisotropy": CUBIC}, "≤ 4"),
    "CH-SAV, 128 × 96², cubic": ("CH-SAV", CUBE, {"model.anisotropy": CUBIC}, "≤ 4"),
}
TIP = 36.4  # of the short dendrite, converged
PEER_GRIDS = {5: (304, 320), 9: (150, 180, 210)}  # cells a side, for each of the peer's Laplacians
WITHOUT = "b42356b"  # the last commit before there was any anisotropy


def step_ratio(label: str) -> float:
    scheme, cells, changes, _ = STEPS[label]
    plain = coarsening_job(scheme, cells)
    with distpf.Simulation(plain) as first, distpf.Simulation(plain.replace(changes)) as second:
        steps = [warm_step(first), warm_step(second)]
        turns = [[seconds_of(step, time.process_time) for step in steps] for _ in range(15)]
    return statistics.median(other / own for own, other in turns)


def a_step(_: Path) -> None:
    for label, (*_, target) in STEPS.items():
        report(label, apart(step_ratio, label), "plain steps", target)


def error_of_tip(p: np.ndarray) -> float:
    """On the wall y = 0, about which p is even."""
    along = CubicSpline((np.arange(len(p)) + 0.5) * 120 / len(p), (9 * p[0] - p[1]) / 8)
    return float(along.roots(extrapolate=False).max() / TIP - 1)


def against_py_pde(folder: Path) -> None:
    """distpf has its defaults. The peer's grid is refined until its tip is as good."""
    peers.install(("py-pde", "jax"))
    command = [*DISTPF, "run", JOBS / "pfhub-3a.toml", "-o", folder / "run", "--overwrite"]
    command += ["--set=grid.cells=[150, 150]", "--set=grid.size=120", "--set=time.end=100"]
    ours = statistics.median(peers.processor_seconds(command)[0] for _ in range(3))
    error = error_of_tip(distpf.open_run(folder / "run").snapshots[-1].read(field="p"))
    report(f"the short dendrite, distpf (tip {error:+.2%})", ours, "s")
    for stencil, grids in PEER_GRIDS.items():
        for cells in grids:
            x = (np.arange(cells) + 0.5) * 120 / cells
            np.save(folder / "start.npy", np.tanh((8 - np.hypot(x, x[:, None])) / np.sqrt(2)))
            theirs, _, p = peers.with_peer("with_py_pde_3a.py", folder, stencil)
            report(f"py-pde, {stencil} points, {cells}² (tip {error_of_tip(p):+.2%})", theirs, "s")
            if abs(error_of_tip(p)) <= abs(error):
                report(f"against py-pde with {stencil} points", theirs / ours, "times as fast", "≥ 5")
                break


def plain_step(cells: list[int]) -> float:
    with distpf.Simulation(coarsening_job("CH-SAV", cells)) as simulation:
        step = warm_step(simulation)
        return min(seconds_of(step, time.process_time) for _ in range(50))


def without_one(_: Path) -> None:
    for cells in ([64, 64], SQUARE):
        turns = [
            [apart(plain_step, cells, source=s) for s in (released(WITHOUT), REPOSITORY)] for _ in range(3)
        ]
        before, now = np.min(turns, axis=0)
        report(f"a plain step on {cells[0]}², against {WITHOUT}", now / before, "times as long", "1")


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        for comparison in (a_step, against_py_pde, without_one):
            if not sys.argv[1:] or any(word in comparison.__name__ for word in sys.argv[1:]):
                comparison(Path(name))
