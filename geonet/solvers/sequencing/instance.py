"""An expanding search problem, and the best order on a given tree."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from geonet.arrays import Floats, Ints
from geonet.errors import UnreachableError
from geonet.solvers.core.density import density_order
from geonet.solvers.core.graph import Graph, shortest_paths, subtree_sums
from geonet.solvers.core.matrices import EdgeMatrix

ROOT = 0


class Order(NamedTuple):
    """`edges` are built in turn, each reaching one of `vertices`."""

    cost: float
    vertices: Ints
    edges: Ints


@dataclass
class SequencingInstance:
    """A connected graph without loops or parallel edges. Vertex 0 is the root, and weighs nothing."""

    graph: Graph
    weight: Floats

    @property
    def n(self) -> int:
        return self.graph.n

    @cached_property
    def edges(self) -> EdgeMatrix:
        return EdgeMatrix(self.graph)

    @cached_property
    def closure(self) -> tuple[Floats, Ints]:
        """All distances, and each vertex's predecessor on the way from each other."""
        return csgraph.dijkstra(self.edges.lengths, return_predecessors=True)

    @cached_property
    def lengths(self) -> Floats:
        """The dense matrix of the edges worth building, with inf for the rest."""
        arcs, matrix = self.graph.both_ways(), np.full((self.n, self.n), np.inf)
        matrix[arcs.tail, arcs.head] = arcs.cost
        # A shorter way round reaches its other vertices too, so it is never worse.
        matrix[matrix > self.closure[0] * (1 + 1e-12)] = matrix[:, ROOT] = np.inf
        return matrix

    def best_on(self, edges: Ints) -> Order:
        """The optimal order on a tree of `edges`, without what leads to no weight."""
        tree = self.graph.only(edges)
        paths = shortest_paths(tree.adjacency(), tree.cost, [ROOT])
        parent = np.where(subtree_sums(paths, self.weight) > 0, paths.previous, -1)
        length = np.append(tree.cost, 0)[paths.edge]
        vertices = density_order(parent, length, self.weight, ROOT)
        cost = float(self.weight[vertices] @ np.cumsum(length[vertices]))
        return Order(cost, vertices, edges[paths.edge[vertices]])

    def following(self, vertices: Ints) -> Order:
        """An order at least as good as reaching `vertices` in turn, each by the shortest way."""
        distance, previous = self.closure
        nearest, gap = np.zeros(self.n, int), distance[ROOT].copy()
        reached, tails, heads = np.arange(self.n) == ROOT, [], []
        for target in vertices:
            start, vertex = nearest[target], target
            while not reached[vertex]:
                reached[vertex] = True
                tails.append(previous[start, vertex])
                heads.append(vertex)
                nearest[distance[vertex] < gap] = vertex
                gap, vertex = np.minimum(gap, distance[vertex]), tails[-1]
        return self.best_on(self.edges.between(tails, heads))


def simplified(graph: Graph, weight: Floats, root: int) -> tuple[SequencingInstance, Ints, Ints]:
    """What the root reaches, without loops or parallel edges; and its vertices' and edges' origins."""
    piece = graph.components()
    reached = piece == piece[root]
    if (weight[~reached] > 0).any():
        raise UnreachableError(np.flatnonzero(~reached & (weight > 0)).tolist())
    vertices = np.append(root, np.flatnonzero(reached & (np.arange(graph.n) != root)))
    number = np.zeros(graph.n, np.int64)
    number[vertices] = np.arange(len(vertices))
    edges = np.flatnonzero(reached[graph.tail] & (graph.tail != graph.head))
    edges = edges[np.argsort(graph.cost[edges], kind="stable")]
    low, high = np.sort([number[graph.tail[edges]], number[graph.head[edges]]], axis=0)
    first = np.unique(low * graph.n + high, return_index=True)[1]
    simple = Graph.of(len(vertices), low[first], high[first], graph.cost[edges[first]])
    return SequencingInstance(simple, np.append(0.0, weight[vertices[1:]])), vertices, edges[first]
