"""The equations of `equations.py` on a graph of `aggregates.py`.

Each row is multiplied by its node's volume. So b, and d and m where they vary, are sums over the node's
cells. A vector has room for the ghosts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse

from distpf.compiled import kernel
from distpf.grid.layout import NO_FLUX, Field
from distpf.lanes import WIDTH, filled, gather, load, store
from distpf.solvers.iterative.aggregates import Graph, Nodes
from distpf.solvers.iterative.equations import Coefficients, Sweeps
from distpf.timing import Timings

_TINY = 1e-300  # degree/(degree + this) tells whether a node has a link


class _Links(NamedTuple):
    """For each eight nodes in turn: the first link of each, the second, and so on. Missing ones conduct 0."""

    starts: NDArray[np.intp]  # of each eight
    neighbours: NDArray[np.uint32]
    conductances: NDArray[np.float32]

    @classmethod
    def of(cls, graph: Graph) -> "_Links":
        first, second, conductances = map(np.concatenate, zip(*graph.edges, strict=True))
        upper = sparse.csr_array(
            (conductances.astype(np.float32), (first, second)), shape=(graph.ghosts.end + 1,) * 2
        )
        rows = upper + upper.T
        counts, end = np.diff(rows.indptr[: graph.size + 1]), rows.indptr[graph.size]
        most = np.pad(counts, (0, -graph.size % WIDTH)).reshape(-1, WIDTH).max(axis=1, initial=0)
        starts, nodes = WIDTH * np.r_[0, np.cumsum(most)].astype(np.intp), np.arange(graph.size)
        places = np.repeat(
            starts[nodes // WIDTH] + nodes % WIDTH - WIDTH * rows.indptr[nodes].astype(np.intp), counts
        )
        places += np.arange(0, WIDTH * int(end), WIDTH)
        links = cls(starts, np.zeros(starts[-1], np.uint32), np.zeros(starts[-1], np.float32))
        links.neighbours[places], links.conductances[places] = rows.indices[:end], rows.data[:end]
        return links

    def listed(self) -> tuple[np.ndarray, np.ndarray, Field]:
        """The node, the neighbour and the conductance of each."""
        places = np.flatnonzero(self.conductances)
        nodes = (np.searchsorted(self.starts, places, "right") - 1) * WIDTH + places % WIDTH
        return nodes, self.neighbours[places], self.conductances[places].astype(np.float64)


class GraphEquation(Sweeps):
    """D is the true diagonal. A sweep solves a node that touches no other outright."""

    def __init__(self, graph: Graph, unknowns: int, timings: Timings) -> None:
        self.unknowns, self.reaches, self._timings = unknowns, graph.mesh.reach(), timings
        self._volumes, self._walls, self._ghosts = graph.volumes, graph.walls, graph.ghosts
        self._comm, self._links, end = graph.mesh.layout.comm, _Links.of(graph), graph.ghosts.end
        reach = graph.degrees() / graph.volumes
        self.reach = self._comm.allreduce(float(reach.max(initial=0.0)), MPI.MAX)
        self._m, self._no_walls = np.zeros((1, end)), np.zeros(graph.size)

    def vector(self) -> Field:
        return np.zeros((self.unknowns, self._ghosts.end))

    def update(self, coefficients: Coefficients) -> None:
        self.coefficients, d, m = coefficients, coefficients.d, coefficients.m
        mass = (d, self._volumes) if isinstance(d, float) else (1.0, d)
        self._stiffness = (*mass, coefficients.c, self._to_walls(coefficients.slip))
        if m is not None:
            np.divide(m[: self._volumes.size], self._volumes, out=self._m[0, : self._volumes.size])
            self._exchange(self._m)
        mobility = self._m[0, : 0 if m is None else None]
        self._flow = (coefficients.g, mobility, self._to_walls(coefficients.flow_slip))

    @property
    def spread(self) -> float:
        return self.coefficients.spread(self.reach, self.reach)

    @property
    def stiffness(self) -> float:
        """By how much D outweighs what A does to a constant."""
        at = self.coefficients
        if self.unknowns == 1:
            return at.c * self.reach / at.d_range[0]
        return at.g * at.m_range[1] * self.reach * (at.d_range[1] + at.c * self.reach)

    def matrix(self) -> Any:
        """A, for a graph that one rank holds whole."""
        (d, mass, c, walls), (g, m, outlets), size = self._stiffness, self._flow, self._volumes.size
        nodes, (rows, neighbours, links) = np.arange(size), self._links.listed()

        def block(diagonal: Field, links: Field, row: int, column: int) -> tuple[np.ndarray, ...]:
            values = np.r_[diagonal + np.bincount(rows, links, size), -links]
            return values, row * size + np.r_[nodes, rows], column * size + np.r_[nodes, neighbours]

        blocks = [block(d * mass[:size] + c * walls, c * links, self.unknowns - 1, 0)]
        if self.unknowns == 2:
            m = m if m.size else np.ones(size)
            blocks.append(block(-g * m * outlets, -g * links * (m[rows] + m[neighbours]) / 2, 0, 1))
            blocks += [(self._volumes, nodes + first, nodes + first) for first in (0, size)]
        values, *places = map(np.concatenate, zip(*blocks, strict=True))
        return sparse.csc_matrix((values, tuple(places)), shape=(self.unknowns * size,) * 2)

    def apply(self, x: Field, out: Field) -> None:
        self._sweep(x, x, 0.0, out)

    def _first_sweep(self, b: Field, omega: float, out: Field) -> None:
        self._rows(out, omega, out[:, :0].copy(), b)

    def _sweep(self, x: Field, b: Field, omega: float, out: Field) -> None:
        self._exchange(x)
        self._rows(out, omega, x, b)

    def _rows(self, out: Field, omega: float, x: Field, b: Field) -> None:
        if self.unknowns == 1:
            _scalar_sweep(out[0], omega, x[0], b[0], *self._links, *self._stiffness)
        else:
            _mixed_sweep(out, omega, x, b, self._volumes, *self._links, *self._stiffness, *self._flow)

    def _exchange(self, stack: Field) -> None:
        if self._comm.size > 1:
            with self._timings("communication"):
                self._ghosts.fill(stack)

    def _to_walls(self, slip: tuple[float, ...]) -> Field:
        """Each node's conductance."""
        if slip == NO_FLUX:
            return self._no_walls
        conductances = np.zeros(self._volumes.size)
        for wall, length in zip(self._walls, slip, strict=True):
            if math.isfinite(length):
                conductances[wall.nodes] += 1 / (wall.resistances + length / wall.areas)
        return conductances


@kernel
def _scalar_sweep(
    out: Field,
    omega: float,
    x: Field,
    b: Field,
    starts: Nodes,
    neighbours: Nodes,
    conductances: Field,
    d: float,
    mass: Field,
    c: float,
    walls: Field,
) -> None:
    """With ω = 0, out = A x. An empty x stands for 0."""
    for eight, i in enumerate(range(0, walls.size, WIDTH)):
        count = walls.size - i
        here, outflow, degree = load(x, i, min(count, x.size)), filled(0.0), filled(0.0)
        for link in range(starts[eight], starts[eight + 1], WIDTH):
            conductance = load(conductances, link, WIDTH)
            degree += conductance
            if x.size:
                outflow += conductance * (here - gather(x, neighbours, link))
        own = d * load(mass, i, count) + c * load(walls, i, count)
        value = own * here + c * outflow
        if omega:
            share = 1.0 + (omega - 1.0) * (degree / (degree + _TINY))
            value = here + share * (load(b, i, count) - value) / (own + c * degree)
        store(out, i, count, value)


@kernel
def _mixed_sweep(
    out: Field,
    omega: float,
    x: Field,
    b: Field,
    volumes: Field,
    starts: Nodes,
    neighbours: Nodes,
    conductances: Field,
    d: float,
    mass: Field,
    c: float,
    walls: Field,
    g: float,
    m: Field,
    outlets: Field,
) -> None:
    """Likewise. An empty m stands for 1."""
    for eight, i in enumerate(range(0, walls.size, WIDTH)):
        count = walls.size - i
        here, nu = load(x[0], i, min(count, x.size)), load(x[1], i, min(count, x.size))
        mobility = load(m, i, count) if m.size else filled(1.0)
        outflow = degree = flux = flow = filled(0.0)
        for link in range(starts[eight], starts[eight + 1], WIDTH):
            conductance = load(conductances, link, WIDTH)
            mobile = 0.5 * conductance * (mobility + gather(m, neighbours, link)) if m.size else conductance
            degree, flow = degree + conductance, flow + mobile
            if x.size:
                outflow += conductance * (here - gather(x[0], neighbours, link))
                flux += mobile * (nu - gather(x[1], neighbours, link))
        volume, outlet = load(volumes, i, count), load(outlets, i, count) * mobility
        own = d * load(mass, i, count) + c * load(walls, i, count)
        first, second = volume * here - g * (flux + outlet * nu), own * here + c * outflow + volume * nu
        if omega:
            first, second = load(b[0], i, count) - first, load(b[1], i, count) - second
            stiffness, flow = own + c * degree, g * (flow + outlet)
            share = (1.0 + (omega - 1.0) * (degree / (degree + _TINY))) / (volume * volume + flow * stiffness)
            first, second = (
                here + share * (volume * first + flow * second),
                nu + share * (volume * second - stiffness * first),
            )
        store(out[0], i, count, first)
        store(out[1], i, count, second)


@kernel
def add_to_parents(coarse: Field, fine: Field, amount: float, other: Field, parents: Nodes) -> None:
    """Add the stack fine + amount × other."""
    for unknown in range(len(coarse)):
        sums, first, second = coarse[unknown], fine[unknown], other[unknown]
        for i in range(parents.size):
            if parents[i] >= 0:
                sums[parents[i]] += first[i] + amount * second[i]


@kernel
def add_from_parents(fine: Field, coarse: Field, parents: Nodes) -> None:
    for unknown in range(len(coarse)):
        values, source = fine[unknown], coarse[unknown]
        for i in range(parents.size):
            if parents[i] >= 0:
                values[i] += source[parents[i]]
