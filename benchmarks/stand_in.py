"""The model of a step on many ranks. One process takes the step of rank 0, and stands in for all the others.

So the work is that of the real code on the real block, with its packing and its rounds. What the network adds
is assumed:

    step = the rank's own time + (messages + allreduces × log₂ ranks) × latency + bytes / bandwidth

Nothing overlaps, and nothing contends.
"""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from measuring import coarsening_job, seconds_of

from distpf import parallel
from distpf.job import Job

LATENCY = 2e-6  # seconds a message
BANDWIDTH = 1e9  # bytes a second, for each rank
TRAFFIC = ("messages", "bytes", "allreduces")


def modelled(
    step: dict[str, Any], ranks: int, latency: float = LATENCY, bandwidth: float = BANDWIDTH
) -> float:
    waits = step["messages"] + step["allreduces"] * math.log2(ranks)
    return float(step["seconds"] + waits * latency + step["bytes"] / bandwidth)


def job_of(scheme: str, cells: list[int]) -> Job:
    return coarsening_job(scheme, cells, solver_method="transform", grid_boundary="periodic")


def started(job: Job, comm: Any, is_zero: bool = False) -> Any:
    """The loop of a job on some communicator."""
    from distpf.model.defaults import resolve
    from distpf.simulation.loop import Loop
    from distpf.simulation.setup import Setup

    setup = Setup(resolve(job), comm, lambda notice: None)
    if not is_zero:
        setup.fill_initial_field()
    setup.stepper.start()
    return Loop(setup.stepper, setup.grid, job.time.end, steady=None)


def real_step(scheme: str, cells: list[int], steps: int = 1) -> dict[str, Any]:
    """On the ranks of this launch: rank 0's traffic, the most bytes that any sends, and the least time."""
    world = parallel.start()
    counts: Counter[str] = Counter()
    step = _least_step(
        started(job_of(scheme, cells), _counting(counts)(world)), counts, steps, time.perf_counter
    )
    return {**step, "most bytes": world.allreduce(step["bytes"], max)}


def stand_in_step(scheme: str, cells: list[int], ranks: int, steps: int = 1) -> dict[str, Any]:
    """The field is 0, so that all the others would send is known. The direct solver takes as long on any."""
    parallel.start()
    from mpi4py import MPI

    counts: Counter[str] = Counter()

    class StandIn(MPI.Intracomm):
        size = ranks

        def Isend(self, values: Any, *_: Any) -> Any:
            return MPI.REQUEST_NULL

        def Irecv(self, values: Any, *_: Any) -> Any:
            values.fill(0.0)
            return MPI.REQUEST_NULL

        def Allreduce(self, own: Any, total: Any, operation: Any) -> None:
            super().Allreduce(own, total, operation)
            for _ in range((ranks - 1).bit_length()):
                operation.Reduce_local(own, total)

    comm = _counting(counts, StandIn)(MPI.COMM_SELF)
    return _least_step(started(job_of(scheme, cells), comm, is_zero=True), counts, steps, time.process_time)


def _counting(counts: Counter[str], base: Any = None) -> Any:
    from mpi4py import MPI

    class Counting(base or MPI.Intracomm):
        def Isend(self, values: Any, *where: Any) -> Any:
            counts["messages"] += 1
            counts["bytes"] += values.nbytes
            return super().Isend(values, *where)

        def Allreduce(self, *arguments: Any) -> None:
            counts["allreduces"] += 1
            super().Allreduce(*arguments)

    return Counting


def _least_step(loop: Any, counts: Counter[str], steps: int, clock: Callable[[], float]) -> dict[str, Any]:
    for _ in range(4):  # to compile, and to touch every level of φ
        loop.step()
    seconds = []
    for _ in range(steps):
        counts.clear()
        seconds.append(seconds_of(loop.step, clock))
    grid = loop._grid
    return {
        "seconds": min(seconds),
        "process grid": grid.process_grid,
        **{key: counts[key] for key in TRAFFIC},
    }
