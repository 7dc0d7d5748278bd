"""Two ranks against one, measured; and a model of 64 to 4,096 ranks from counted messages and bytes.

The model's step on the busiest rank is

    its cells × the measured cost a cell  +  the measured cost of a step on a tiny grid
    +  (messages + allreduces × log₂ ranks) × LATENCY  +  bytes / BANDWIDTH

Transposes are counted from the layouts that distpf would choose, and halos and allreduces in a real step.
"""

import itertools
import math
import statistics
from collections import Counter
from types import SimpleNamespace
from typing import Any

from measuring import apart, coarsening_job, report, timed_steps

from distpf.grid.layout import Layout, choose_process_grid, even_cuts

SCHEME = "AC-L1-SAV"
LATENCY = 2e-6  # seconds a message: assumed
BANDWIDTH = 1e9  # bytes a second for each rank: assumed
RANKS = (64, 256, 1024, 4096)
GRIDS = {"8192²": ([8192] * 2, [2048] * 2), "1024³": ([1024] * 3, [256] * 3)}  # modelled, and measured


def counted_step(method: str, cells: list[int]) -> dict[str, Any]:
    """What rank 0 sends in one real step. Halo exchanges are counted by their level's coarsening factor."""
    from mpi4py import MPI
    from petsc4py import PETSc

    from distpf.grid.halo import Halo
    from distpf.physics.defaults import resolve
    from distpf.simulation.loop import Loop
    from distpf.simulation.setup import Setup

    counts: Counter[str] = Counter()
    halos: Counter[int] = Counter()

    class Counting(MPI.Intracomm):
        def Isend(self, *arguments: Any) -> Any:
            counts["messages"] += 1
            return super().Isend(*arguments)

        def Allreduce(self, *arguments: Any) -> None:
            counts["allreduces"] += 1
            super().Allreduce(*arguments)

    def exchange(halo: Halo, field: Any, exchange: Any = Halo.exchange) -> Any:
        if halo._messages:
            halos[cells[0] // field.shape[2]] += 1
        return exchange(halo, field)

    def petsc_allreduces() -> int:
        return int(PETSc.Log.Event("KSPSolve").getPerfInfo()["numReductions"])

    PETSc.Log.begin()
    Halo.exchange = exchange  # type: ignore[method-assign]
    job = resolve(coarsening_job(SCHEME, cells, solver_method=method, grid_boundary="periodic"))
    counting = Counting(MPI.COMM_WORLD)
    setup = Setup(job, counting, lambda notice: None)
    setup.grid.comm = MPI.COMM_WORLD  # PETSc takes no subclass, and keeps its own count
    setup.grid.dmda()
    setup.grid.comm = counting
    setup.fill_initial_field()
    setup.stepper.start()
    loop = Loop(setup.stepper, setup.grid, job.time.end, steady=None)
    for _ in range(4):
        counts.clear()
        halos.clear()
        counts["allreduces"] -= petsc_allreduces() if method == "multigrid" and loop.steps else 0
        loop.step()
    counts["allreduces"] += petsc_allreduces() if method == "multigrid" else 0
    return {**counts, "halos": list(halos.items())}


def traffic(method: str, cells: list[int], ranks: int, halos: list[tuple[int, int]]) -> tuple[int, float]:
    """The messages and bytes that rank 0 sends in a step on a periodic grid."""
    from distpf.grid.transform import plan

    shape = (1, 1, *cells)[-3:]
    comm: Any = SimpleNamespace(rank=0, size=ranks)
    layout = Layout(comm, even_cuts(shape, choose_process_grid(shape, ranks)), (True,) * 3, len(cells))
    sent: list[float] = []
    for factor, exchanges in halos:
        block = [max(1, size // factor) for size in layout.local_shape]
        cut = [axis for axis in range(3) if layout.process_grid[axis] > 1]
        sent += [math.prod(block) / block[axis] for axis in cut] * 2 * exchanges
    if method == "transform":
        for (source, _), (target, _) in itertools.pairwise(plan(layout)):
            for rank in range(1, ranks):
                sides = zip(source.box, target.box_of(rank), strict=True)
                if shared := math.prod(max(0, min(a.stop, b.stop) - max(a.start, b.start)) for a, b in sides):
                    sent += [shared] * 2  # there and back
    return len(sent), 8 * sum(sent)


def step_seconds(method: str, cells: list[int], ranks: int = 1, steps: int = 6) -> float:
    return float(apart(timed_steps, SCHEME, cells, {"solver_method": method}, steps, ranks=ranks)["step"])


def model(method: str, label: str, cells: list[int], measured: list[int]) -> None:
    counted = apart(counted_step, method, measured, ranks=2)
    assert traffic(method, measured, 2, counted["halos"])[0] == counted["messages"], counted
    a_cell = step_seconds(method, measured, steps=3) / math.prod(measured)
    overhead = step_seconds(method, [16] * len(cells), steps=100)
    costs = (
        f"{1e9 * a_cell:.0f} ns a cell, {1e3 * overhead:.2f} ms a step, {counted['allreduces']} allreduces"
    )
    print(f"  MODEL of {SCHEME}, {label}, {method}: {costs}")
    print("    ranks  messages        MB  ms a step  efficiency")
    for ranks in RANKS:
        messages, size = traffic(method, cells, ranks, counted["halos"])
        work = a_cell * math.prod(cells) / ranks
        waits = (messages + counted["allreduces"] * math.log2(ranks)) * LATENCY + size / BANDWIDTH
        seconds = work + overhead + waits
        print(f"{ranks:9}{messages:10}{size / 1e6:10.2f}{1e3 * seconds:11.1f}{work / seconds:12.0%}")


def main() -> None:
    for method, target in (("multigrid", "≥ 1.6"), ("transform", "≥ 1.4")):
        ratios = [step_seconds(method, [2048] * 2) / step_seconds(method, [2048] * 2, 2) for _ in range(7)]
        report(
            f"2 ranks against 1, {SCHEME}, 2048², {method}", statistics.median(ratios), "times faster", target
        )
    allreduces = apart(counted_step, "transform", [256] * 2, ranks=2)["allreduces"]
    report("allreduces in an SAV transform step", allreduces, "", "≤ 3")
    for (label, grids), method in itertools.product(GRIDS.items(), ("transform", "multigrid")):
        model(method, label, *grids)


if __name__ == "__main__":
    main()
