"""Depth-first searches that reveal an instance's structure."""

import numpy as np

from geonet.arrays import Floats, Ints, Mask
from geonet.solvers.core.blocks import depth_first_blocks
from geonet.solvers.core.graph import Graph, indices, subtree_sums
from geonet.solvers.core.jit import kernel
from geonet.solvers.trees.instance import ROOT, TreeInstance


def free_cycles(instance: TreeInstance) -> Ints:
    """Each vertex's lowest fellow in its strong component of free arcs."""
    leader = np.arange(instance.n, dtype=np.int32)
    _strong_components(instance, leader, np.zeros((5, instance.n), np.int32))
    return leader


@kernel
def _strong_components(instance: TreeInstance, leader: Ints, scratch: Ints) -> None:
    """Tarjan's algorithm, walking arcs backwards."""
    tail, _, cost, _, in_start, _, _ = instance
    rank, low, scanned, path, waiting = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    visits = pending = 0
    for origin in range(len(leader)):
        depth = 0 if rank[origin] == 0 else -1
        path[0] = origin
        while depth >= 0:
            vertex = path[depth]
            if rank[vertex] == 0:
                visits += 1
                rank[vertex] = low[vertex] = visits
                waiting[pending] = vertex
                pending += 1
            arc = in_start[vertex] + scanned[vertex]
            if arc == in_start[vertex + 1]:
                depth -= 1
                if low[vertex] == rank[vertex]:
                    first, lowest = pending - 1, vertex
                    while waiting[first] != vertex:
                        first, lowest = first - 1, min(lowest, waiting[first])
                    for at in range(first, pending):
                        leader[waiting[at]], low[waiting[at]] = lowest, len(leader) + 1
                    pending = first
            elif cost[arc] == 0 and rank[tail[arc]] == 0:
                depth += 1
                path[depth] = tail[arc]
            else:
                scanned[vertex] += 1
                if cost[arc] == 0:
                    low[vertex] = min(low[vertex], low[tail[arc]])


def reachable(instance: TreeInstance, arcs: Mask | None = None) -> Mask:
    """The vertices that the root reaches by `arcs`."""
    reached = np.zeros(instance.n, np.bool_)
    arcs = np.ones(instance.m, np.bool_) if arcs is None else arcs
    _flood(instance, arcs, reached, np.zeros(instance.n, np.int32))
    return reached


@kernel
def _flood(instance: TreeInstance, arcs: Mask, reached: Mask, stack: Ints) -> None:
    _, head, _, _, _, out_start, out_arc = instance
    reached[ROOT], size = True, 1
    while size:
        size -= 1
        vertex = stack[size]
        for at in range(out_start[vertex], out_start[vertex + 1]):
            if arcs[out_arc[at]] and not reached[head[out_arc[at]]]:
                reached[head[out_arc[at]]], stack[size] = True, head[out_arc[at]]
                size += 1


def cut_vertices(instance: TreeInstance) -> tuple[Mask, Ints, Floats, Floats]:
    """What the root reaches, with new tails, costs and prizes that exploit cut vertices.

    Nothing beyond a cut vertex leads back into it. It is required if anything beyond it is. And
    what hangs on a required vertex may as well hang on the root, which makes it a separate part.
    """
    reached = reachable(instance)
    usable = np.flatnonzero(reached[instance.tail])
    graph = Graph(instance.n, instance.tail, instance.head, instance.cost).only(usable)
    forest = depth_first_blocks(graph.adjacency(), indices([ROOT]))
    required = reached & (instance.prize == np.inf)
    beyond = subtree_sums(forest.paths, required.astype(float)) > 0
    prize = instance.prize.copy()
    prize[forest.paths.previous[beyond & forest.opens_block]] = np.inf
    prize[ROOT] = 0
    gate = forest.gate(instance.tail, instance.head)
    tail = np.where((gate == instance.tail) & (prize[gate] == np.inf), ROOT, instance.tail)
    return reached, tail, np.where(gate == instance.head, np.inf, instance.cost), prize


def parts(instance: TreeInstance) -> Ints:
    """For each vertex, the lowest vertex of its component once the root is taken away."""
    graph = Graph(instance.n, instance.tail, instance.head, instance.cost)
    return graph.only(instance.tail != ROOT).components()
