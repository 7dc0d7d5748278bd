"""The coarse levels of a shape, as graphs.

Blocks of cells grow as in `transfers.py`, but a coarse node is only a connected part of a block. So no level
joins what a thin wall parts, nor loses a thin channel. Volumes are counted in cells, which makes the
conductance between two cells 1/h². Between coarse nodes, those of their parts lie in parallel, and in series
with the way to each node's centre:

    1/C = 1/Σ C of the parts + Σ over both nodes and all axes  |where the edges end − the centre| / C within

For whole blocks that is the stencil on the coarser mesh. A throat or a winding channel keeps its resistance.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from distpf.compiled import kernel
from distpf.grid.halo import Halo, edge
from distpf.grid.layout import Field
from distpf.grid.stencil import Mesh
from distpf.solvers.iterative.transfers import Transfer, whole_mesh
from distpf.timing import Timings

Nodes = NDArray[np.int32]

_TAG = 9  # lower ones belong to halos, transposes and rings
_CLINGING = 0.55  # of a node's conductance, in one edge
_RANK = 2**32  # another rank's node is named by rank × this + its number there


class Ghosts:
    """The nodes of other ranks that a rank's own touch. Their values follow those of its own."""

    def __init__(self, comm: MPI.Intracomm, own: int, names: NDArray[np.int64]) -> None:
        """The `names` are sorted and distinct."""
        self._comm, self.end = comm, own + names.size
        self.ranks, numbers = np.divmod(names, _RANK)
        cuts = np.searchsorted(self.ranks, np.arange(comm.size + 1))
        asked = comm.alltoall(np.split(numbers, cuts[1:-1]))
        self._partners = [
            (rank, sent, slice(own + cuts[rank], own + cuts[rank + 1]))
            for rank, sent in enumerate(asked)
            if sent.size  # to touch is mutual
        ]

    def fill(self, stack: Field) -> Field:
        requests, outgoing = list[MPI.Request](), []
        for rank, sent, place in self._partners:
            for values in stack:
                outgoing.append(values[sent])
                requests += (
                    self._comm.Irecv(values[place], rank, _TAG),
                    self._comm.Isend(outgoing[-1], rank, _TAG),
                )
        MPI.Request.Waitall(requests)
        return stack


class Edges(NamedTuple):
    """Each is listed once by each rank that it touches."""

    first: Nodes
    second: Nodes  # may be a ghost
    conductances: Field


class Wall(NamedTuple):
    """The nodes that touch a wall of the box."""

    nodes: Nodes
    areas: Field
    resistances: Field


@dataclass
class Graph:
    mesh: Mesh  # of the blocks
    blocks: NDArray[np.integer]  # of each node, as a flat index
    volumes: Field
    edges: list[Edges]  # along each axis
    walls: list[Wall]  # at place 2 × axis + side
    ghosts: Ghosts

    @classmethod
    def of_cells(cls, mesh: Mesh, timings: Timings) -> "Graph":
        assert mesh.inside
        layout, spacing = mesh.layout, [float(width[0]) for width in mesh.widths]
        cells, numbers = np.flatnonzero(mesh.inside[0]), np.full(layout.local_shape, -1, np.int32)
        numbers.ravel()[cells] = np.arange(cells.size)
        beyond, pairs, walls = Halo(layout, timings).exchange(numbers)[1:], [], []  # type: ignore[arg-type]
        for axis, h in enumerate(spacing):
            along = numbers.swapaxes(0, axis)
            is_open = (along[:-1] >= 0) & (along[1:] >= 0)
            firsts, seconds, names = [along[:-1][is_open]], [along[1:][is_open]], [np.empty(0, np.int64)]
            for side in (0, 1):
                own, rank = numbers[edge(axis, side)], layout.neighbour(axis, side)
                nodes = own[(own >= 0) & (rank is None)]
                walls.append(Wall(nodes, _all(1 / h, nodes), _all(h * h / 2, nodes)))
                if rank is None or layout.shape[axis] == 1 or (rank == layout.comm.rank and side):
                    continue
                is_open = (own >= 0) & (beyond[axis][side] >= 0)
                firsts.append(own[is_open])
                if rank == layout.comm.rank:
                    seconds.append(beyond[axis][side][is_open].astype(np.int32))
                else:
                    names.append(rank * _RANK + beyond[axis][side][is_open].astype(np.int64))
            pairs.append((np.concatenate(firsts), np.concatenate(seconds), np.concatenate(names)))
        distinct = np.unique(np.concatenate([names for _, _, names in pairs]))
        edges = [
            Edges(
                first,
                np.r_[second, cells.size + distinct.searchsorted(names).astype(np.int32)],
                _all(h**-2, first),
            )
            for (first, second, names), h in zip(pairs, spacing, strict=True)
        ]
        ghosts = Ghosts(layout.comm, cells.size, distinct)
        return cls(mesh, cells, _all(1.0, cells), edges, walls, ghosts)

    @property
    def size(self) -> int:
        return self.volumes.size

    def coarser(self, transfer: Transfer, keeps_lone_nodes: bool) -> tuple["Graph", Nodes]:
        """And each node's parent in it. A node that touches no other can do without: it then has −1."""
        blocks, parents = self._aggregate(transfer, keeps_lone_nodes)
        volumes = _totals(parents, self.volumes, blocks.size)
        names = self.ghosts.ranks * _RANK + self.with_ghosts(parents)[self.size :].astype(np.int64)
        distinct, places = np.unique(names, return_inverse=True)
        ends = np.r_[parents, blocks.size + places.astype(np.int32)]
        ways = [self._ways(axis, ends, volumes) for axis in transfer.axes]
        edges = [_merged_edges(each, ends, ways) for each in self.edges]
        walls = [_merged_wall(wall, parents, ways) for wall in self.walls]
        ghosts = Ghosts(self.mesh.layout.comm, blocks.size, distinct)
        return Graph(transfer.mesh, blocks, volumes, edges, walls, ghosts), parents

    def gathered(self) -> tuple["Graph", int]:
        """The whole graph on every rank, and the number that this rank's first node has in it."""
        layout = self.mesh.layout
        start = sum(layout.comm.allgather(self.size)[: layout.comm.rank])
        numbers = self.with_ghosts(start + np.arange(self.size)).astype(np.int32)

        def joined(*arrays: np.ndarray) -> list[np.ndarray]:
            return [np.concatenate(parts) for parts in zip(*layout.comm.allgather(arrays), strict=True)]

        edges = []
        for first, second, conductances in self.edges:
            once = numbers[first] < numbers[second]
            edges.append(Edges(*joined(numbers[first][once], numbers[second][once], conductances[once])))
        walls = [Wall(*joined(numbers[wall.nodes], wall.areas, wall.resistances)) for wall in self.walls]
        indices = [self._spread(axis, np.r_[cells]) for axis, cells in enumerate(layout.box)]
        blocks, volumes = joined(np.ravel_multi_index(indices, layout.shape), self.volumes)
        ghosts = Ghosts(MPI.COMM_SELF, blocks.size, np.empty(0, np.int64))
        return Graph(whole_mesh(self.mesh), blocks, volumes, edges, walls, ghosts), start

    def degrees(self) -> Field:
        """The sum of each node's conductances."""
        degrees = np.zeros(self.ghosts.end)
        for first, second, conductances in self.edges:
            degrees += _totals(first, conductances, degrees.size) + _totals(
                second, conductances, degrees.size
            )
        return degrees[: self.size]

    def with_ghosts(self, values: np.ndarray) -> Field:
        stack = np.zeros((1, self.ghosts.end))
        stack[0, : self.size] = values
        return self.ghosts.fill(stack)[0]  # type: ignore[no-any-return]

    def _aggregate(self, transfer: Transfer, keeps_lone_nodes: bool) -> tuple[NDArray[np.integer], Nodes]:
        """The block of each coarse node, and the coarse node of each of these."""
        shape = transfer.mesh.layout.local_shape
        blocks = np.ravel_multi_index(np.ix_(*transfer.parents[:3]), shape).ravel()[self.blocks]
        if not keeps_lone_nodes:
            self._move_slivers(blocks, transfer.axes)
        roots, is_kept = np.arange(self.size, dtype=np.int32), np.full(self.ghosts.end, keeps_lone_nodes)
        for first, second, _ in self.edges:
            _join(roots, blocks, first, second)
            is_kept[first] = is_kept[second] = True
        while (roots != (higher := roots[roots])).any():
            roots = higher
        is_kept = is_kept[: self.size]
        is_root = is_kept & (roots == np.arange(self.size, dtype=np.int32))
        return blocks[is_root], np.where(is_kept, np.cumsum(is_root, dtype=np.int32)[roots] - 1, np.int32(-1))

    def _move_slivers(self, blocks: NDArray[np.integer], axes: list[int]) -> None:
        """To the block that they cling to. Sweeps cannot smooth along a channel that a border slits."""
        size, volumes, degrees = self.size, self.volumes, self.degrees()
        for first, second, conductances in (self.edges[axis] for axis in axes):
            own = second < size
            first, second, conductances = first[own], second[own], conductances[own]
            is_less = volumes[first] < volumes[second]
            less, more = np.where(is_less, first, second), np.where(is_less, second, first)
            clings = conductances > _CLINGING * degrees[less]
            blocks[less[clings]] = blocks[more[clings]]

    def _ways(self, axis: int, ends: Nodes, volumes: Field) -> NDArray[np.float32]:
        """The resistance from each node to its parent's centre along an axis, with a sign."""
        parents, count, (first, second, conductances) = ends[: self.size], volumes.size, self.edges[axis]
        layer = self._spread(axis, np.arange(self.mesh.layout.local_shape[axis]))
        anchors = np.zeros(count + 1)
        anchors[parents] = layer
        place = (layer - anchors[parents]).clip(-2, 2)  # a sliver may lie across a periodic edge
        place -= np.append(_totals(parents, self.volumes * place, count) / volumes, 0.0)[parents]
        has_three_layers = _totals(parents, self.volumes * place**2, count) > 0.26 * volumes
        within = _totals(ends[first], conductances * (ends[first] == ends[second]), count)
        between_layers = np.divide(1.0 + has_three_layers, within, out=np.zeros(count), where=within > 0)
        place *= np.append(between_layers, 0.0)[parents]
        return self.with_ghosts(place).astype(np.float32)

    def _spread(self, axis: int, values: np.ndarray) -> np.ndarray:
        """From the layers of blocks along an axis, to the nodes."""
        shape = self.mesh.layout.local_shape
        return values[self.blocks // math.prod(shape[axis + 1 :]) % shape[axis]]  # type: ignore[no-any-return]


def _all(value: float, like: np.ndarray) -> Field:
    return np.broadcast_to(value, like.shape)


def _totals(parents: Nodes, values: Field, count: int) -> Field:
    return np.bincount(parents + 1, values, count + 1)[1:].astype(np.float64)


def _merged_edges(edges: Edges, ends: Nodes, ways: list[NDArray[np.float32]]) -> Edges:
    kept = ends[edges.first] != ends[edges.second]
    first, second, conductances = (each[kept] for each in edges)
    is_turned = ends[first] > ends[second]
    first, second = np.where(is_turned, second, first), np.where(is_turned, first, second)
    pairs, merged = np.unique(ends[first].astype(np.int64) * ends.size + ends[second], return_inverse=True)
    resistances = _resistances(
        merged, conductances, (way[nodes] for way in ways for nodes in (first, second))
    )
    first, second = (nodes.astype(np.int32) for nodes in np.divmod(pairs, ends.size))
    return Edges(first, second, 1 / resistances)


def _merged_wall(wall: Wall, parents: Nodes, ways: list[NDArray[np.float32]]) -> Wall:
    nodes, areas, resistances = (each[parents[wall.nodes] >= 0] for each in wall)
    touching, merged = np.unique(parents[nodes], return_inverse=True)
    resistances = _resistances(merged, 1 / resistances, (way[nodes] for way in ways))
    return Wall(touching, np.bincount(merged, areas).astype(np.float64), resistances)


def _resistances(merged: NDArray[np.intp], conductances: Field, ways: Iterable[np.ndarray]) -> Field:
    """Of each set of parallel edges, with the mean of each of the ways from their ends."""
    series = sum(np.abs(np.bincount(merged, conductances * way)) for way in ways)
    return (1.0 + series) / np.bincount(merged, conductances)


@kernel
def _join(roots: Nodes, blocks: NDArray[np.intp], first: Nodes, second: Nodes) -> None:
    """Unite the ends of the edges within a block. scipy's search would double the peak memory."""
    for i in range(first.size):
        a, b = first[i], second[i]
        if b < roots.size and blocks[a] == blocks[b]:
            while roots[a] != a:
                a = roots[a]
            while roots[b] != b:
                b = roots[b]
            roots[max(a, b)] = min(a, b)
