"""The levels of a V-cycle below the cells of a shape.

A winding channel stays a long chain of nodes until one block holds all of it, and then becomes a single node.
No level sees its long waves. So a small level that collapses like that is factorised, if the step needs it.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.sparse.linalg import splu

from distpf.grid.layout import Field
from distpf.solvers.iterative.aggregates import Graph, Nodes
from distpf.solvers.iterative.equations import Coefficients, Equation, Sweeps
from distpf.solvers.iterative.multigrid import SHARED_CELLS, Cycle
from distpf.solvers.iterative.on_graphs import GraphEquation, add_from_parents, add_to_parents
from distpf.solvers.iterative.transfers import Transfer, coarsenable_axes
from distpf.timing import Timings

_MOST_PARTS = 7  # of a node, beyond the 3 × 3 (× 3) of the largest block
_FACTORISED = (10.0, 1e13)  # in stiffness: below this sweeps will do, and above it round-off wins


def shaped_cycle(equation: Equation, timings: Timings) -> Cycle:
    """All levels are made at once, while the solver's vectors hold no memory yet."""
    graph, stages = Graph.of_cells(equation.mesh, timings), list[_Stage]()
    while not stages or stages[-1].equation.reach:
        transfer, comm = Transfer(graph.mesh), graph.mesh.layout.comm
        cells, is_small = graph.blocks, comm.size == 1 and graph.size <= SHARED_CELLS
        graph, parents = graph.coarser(transfer, keeps_lone_nodes=not stages)
        if stages and is_small:
            stages[-1].collapses = (
                np.bincount(parents + 1)[1:].max() > 3**graph.mesh.layout.ndim + _MOST_PARTS
            )
        is_shared = comm.size > 1 and (
            comm.allreduce(graph.size) <= SHARED_CELLS or not coarsenable_axes(graph.mesh)
        )
        if is_shared:
            graph, start = graph.gathered()
            parents[parents >= 0] += start
        if not stages:  # the finest vectors hold the solid too
            parents, of_nodes = np.full(equation.mesh.layout.local_shape, -1, np.int32).ravel(), parents
            parents[cells] = of_nodes
        coarse = GraphEquation(graph, equation.unknowns, timings)
        stages.append(_Stage(coarse, transfer.axes, parents, comm if is_shared else None))

    cycle = Cycle(stages[-1].equation, None)
    for stage, fine in zip(
        stages[::-1], [*(stage.equation for stage in stages[-2::-1]), equation], strict=True
    ):
        cycle = Cycle(fine, partial(_Level, fine, stage, cycle, timings))
    return cycle


@dataclasses.dataclass
class _Stage:
    equation: GraphEquation
    axes: list[int]
    parents: Nodes
    sharers: MPI.Intracomm | None  # the ranks that from here on each hold the whole level
    collapses: bool = False


class _Level:
    def __init__(self, fine: Sweeps, stage: _Stage, cycle: Cycle, timings: Timings) -> None:
        self._fine = fine
        self._stage = stage
        self._cycle = cycle
        self._timings = timings
        self.axes = stage.axes
        self._b, self._x = stage.equation.vector(), stage.equation.vector()
        self._d, self._m = np.zeros((2, 1, self._b.shape[1]))

    def update(self, fine: Coefficients) -> None:
        d = fine.d if isinstance(fine.d, float) else self._sum(self._d, fine.d, 0.0, fine.d)[0]
        m = None if fine.m is None else self._sum(self._m, fine.m, 0.0, fine.m)[0]
        equation = self._stage.equation
        equation.update(dataclasses.replace(fine, d=d, m=m))
        self._solve: Callable[[Field], Field] | None = None
        if self._stage.collapses and _FACTORISED[0] < equation.stiffness < _FACTORISED[1]:
            self._solve = splu(equation.matrix()).solve
        else:
            self._cycle.update()

    def correct(self, b: Field, x: Field, spare: Field) -> None:
        self._fine.apply(x, spare)
        self._sum(self._b, b, -1.0, spare)
        if self._solve:
            self._x.ravel()[:] = self._solve(self._b.ravel())
        else:
            self._cycle(self._b, self._x)
        add_from_parents(_flat(x, len(x)), self._x, self._stage.parents)

    def _sum(self, coarse: Field, fine: Field, amount: float, other: Field) -> Field:
        coarse.fill(0.0)
        add_to_parents(
            coarse, _flat(fine, len(coarse)), amount, _flat(other, len(coarse)), self._stage.parents
        )
        if self._stage.sharers is not None:
            with self._timings("communication"):
                self._stage.sharers.Allreduce(MPI.IN_PLACE, coarse)
        return coarse


def _flat(stack: Field, unknowns: int) -> Field:
    return stack.reshape(unknowns, stack.size // unknowns)
